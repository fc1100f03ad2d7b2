"""The block means that the estimate rests on: all of the latest, and ever fewer of the older."""

from typing import Self

import numpy as np

from trimtab.arrays import Array, Mask, Packed, Rounded, Stored, as_array
from trimtab.estimate.dead_times import DeadTimes
from trimtab.estimate.motion import Motion

# The work grows with the cube of this. It holds 15 windows whole, and a longer run thinned.
MOST = 150
# The latest blocks stay side by side, since only neighbours tell noise from a coloured disturbance.
_RECENT = 40


class Blocks(Stored):
    """One row each, oldest first, for the time at which the plant was sampled."""

    times: Packed
    lagged: Rounded
    moves: Rounded
    own: Rounded
    """(rows, measurements, factors). It and the two before it are as `motion.regressors` takes."""
    residuals: Rounded
    """(rows, measurements, dead times): the readings that came so much later, less the model at
    this row. NaN where there was none."""
    variances: Packed

    @classmethod
    def unread(cls, times: Array, motion: Motion, own: Array, dead_times: DeadTimes) -> Self:
        parts = (motion.lagged, motion.moves, own, np.nan * dead_times.odds, np.zeros(len(own)))
        rows = (times, *(np.repeat(part[None], len(times), axis=0) for part in parts))
        return cls(**dict(zip(cls.model_fields, rows, strict=True)))

    def read(self, times: Array, length: float, readings: Array, variances: Array) -> Self:
        """Gives each reading to the row at each of its ``times``, (measurements, dead times)."""
        residuals, noise = self.residuals.copy(), self.variances.copy()
        apart = np.abs(self.times - times[..., None])
        i, k = np.nonzero((apart.min(axis=2) < length) & np.isfinite(readings)[:, None])
        rows = apart[i, k].argmin(axis=1)
        residuals[rows, i, k] = readings[i] - self.own[rows, i, 0]
        noise[rows, i] = np.where(noise[rows, i] > 0, noise[rows, i], variances[i])
        return self.model_copy(update={"residuals": residuals, "variances": noise})

    def __len__(self) -> int:
        return len(self.times)

    def rows(self, kept: Mask) -> Self:
        return self.model_copy(update={name: part[kept] for name, part in self})

    def followed_by(self, new: Self) -> Self:
        joined = {name: np.concatenate([part, getattr(new, name)]) for name, part in self}
        return self.model_copy(update=joined)

    def under(self, chosen: list[int]) -> Array:
        """The residuals, (measurements, rows), for one dead time each."""
        return as_array(self.residuals[:, np.arange(len(chosen)), chosen].T)

    def thinned(self, waiting: int, chosen: list[int]) -> Self:
        """Drops the row whose loss leaves the smallest gap for any of its measurements: in time,
        as a share of its age, and in the coordinates.

        The last ``waiting`` rows may yet get a late reading."""
        count, recent = len(self), max(_RECENT, waiting)
        seen = np.isfinite(self.under(chosen)).T
        if not (useful := seen.any(axis=1) | (np.arange(count) >= count - recent)).all():
            return self.rows(useful)
        if count <= MOST + recent - _RECENT:
            return self
        worth = np.zeros(count)
        place = self.lagged[:, 1 : 1 + self.moves.shape[1]]
        for pattern in {column.tobytes(): column for column in seen.T}.values():
            rows = np.flatnonzero(pattern)
            before, after = rows[:-2], rows[2:]
            age = self.times[-1] - self.times[before]
            gaps = (self.times[after] - self.times[before]) / age
            gaps += np.linalg.norm(place[after] - place[before], axis=1)
            worth[rows] = np.maximum(worth[rows], as_array([np.inf, *gaps, np.inf])[: len(rows)])
        return self.rows(np.arange(count) != np.argmin(worth[:-recent]))
