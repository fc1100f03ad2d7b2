"""The steady states that `auto` remembers: a bounded table, with one row for each."""

from typing import Self

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray, as_array

# Rows nearer than this share of the box can be averaged: the gap hardly bends between them.
_SAME_PLACE = 0.02
# Enough for any sensor, and half the size of full precision in the journal.
_DIGITS = 9


class Memory(Stored):
    """Oldest first. Every field is a matrix with a row for each steady state."""

    places: StoredArray
    """The inputs, scaled to [0, 1]."""
    shifts: StoredArray
    """The parameters that can affect a gap, less their nominal values."""
    modelled: StoredArray
    """The model's value of each measurement."""
    gaps: StoredArray
    """The plant's value less the model's."""
    variances: StoredArray
    """The squared standard errors that came with the measurements; zero if none did."""
    counts: StoredArray
    """How many observations the row averages."""
    ages: StoredArray
    """In cycles."""
    doubts: StoredArray
    """The variance of the plant's sudden changes since, relative to each measurement's spread."""

    def __len__(self) -> int:
        return len(self.places)

    def joined(self, newer: Self) -> Self:
        """With ``newer`` rows added, and the present ones older by as many cycles."""
        older = self.model_copy(update={"ages": self.ages + len(newer)})
        rows = {name: np.vstack([table, getattr(newer, name)]) for name, table in older}
        return self.model_copy(update=rows)

    def doubted(self, variance: float, since: int) -> Self:
        """After a sudden change, all but the last ``since`` rows are of a different plant."""
        older = np.arange(len(self))[:, None] < len(self) - since
        return self.model_copy(update={"doubts": rounded(self.doubts + variance * older)})

    def trimmed(self, size: int, coordinates: Array) -> Self:
        """At most ``size`` rows. Repeats are averaged before anything is forgotten."""
        memory = self
        while len(memory) > size:
            memory, row = memory._without_one(coordinates)
            coordinates = np.delete(coordinates, row, axis=0)
        return memory

    def _without_one(self, coordinates: Array) -> tuple[Self, int]:
        distance = np.linalg.norm(coordinates[:, None] - coordinates, axis=2)
        # Ages count by their ratio, so the recent past stays detailed enough to show a drift.
        age = np.log1p(self.ages)
        cost = distance / _SAME_PLACE + np.abs(age - age.T)
        cost[(self.doubts != self.doubts.T) | np.tri(len(self), dtype=bool)] = np.inf
        cost[distance > _SAME_PLACE] = np.inf
        old, new = divmod(int(cost.argmin()), len(self))
        tables = {name: table.copy() for name, table in self}
        if self.doubts[0, 0] >= 1 or not np.isfinite(cost[old, new]):
            old = 0
        else:
            pair = [old, new]
            count = self.counts[pair].sum()
            shares = self.counts[pair, 0] / count
            for name in ("places", "shifts", "modelled", "gaps", "ages"):
                tables[name][new] = rounded(shares @ tables[name][pair])
            tables["variances"][new] = rounded(shares**2 @ self.variances[pair])
            tables["counts"][new] = count
        rows = {name: np.delete(table, old, axis=0) for name, table in tables.items()}
        return self.model_copy(update=rows), old


def rounded(values: Array) -> Array:
    return as_array([float(f"{v:.{_DIGITS}g}") for v in values.flat]).reshape(values.shape)


def one_row(place: Array, shift: Array, modelled: Array, gap: Array, errors: Array) -> Memory:
    return Memory(
        places=rounded(place[None]),
        shifts=rounded(shift[None]),
        modelled=rounded(modelled[None]),
        gaps=rounded(gap[None]),
        variances=rounded(np.nan_to_num(errors[None], posinf=0.0) ** 2),
        counts=np.ones((1, 1)),
        ages=np.zeros((1, 1)),
        doubts=np.zeros((1, 1)),
    )
