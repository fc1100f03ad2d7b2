"""The steady states that the benefit rests on. They hold no model, so a new one can use them."""

from typing import Self

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray, as_array

UNSTATED_NOISE = 0.01
"""In spreads: what a reading's noise is taken for while it is not known."""

_MOST = 36
# In boxes: a move this short leaves the plant at the same place.
_SAME_PLACE = 0.003
# A gap in time that reaches to either end is as much worth filling as this many boxes of distance.
_OF_TIME = 1.0


class Observations(Stored):
    """One row each, oldest first. A reading that was missing has an infinite variance.

    ``stepped`` is the variance of all the sudden changes in each measurement up to then.
    """

    times: StoredArray
    inputs: StoredArray
    parameters: StoredArray
    """The measured ones."""
    readings: StoredArray
    variances: StoredArray
    stepped: StoredArray

    @classmethod
    def one(cls, time: float, inputs: Array, parameters: Array, y: Array, variance: Array) -> Self:
        known = np.isfinite(y + variance)
        y, variance = np.where(known, y, 0.0), np.where(known, variance, np.inf)
        row = (time, inputs, parameters, y, variance, 0 * y)
        return cls(**{name: [part] for name, part in zip(cls.model_fields, row, strict=True)})

    def rows(self, kept: list[int]) -> Self:
        return self.model_copy(update={name: part[kept] for name, part in self})

    def followed_by(self, new: Self) -> Self:
        new = new.model_copy(update={"stepped": np.maximum(self.stepped[-1:], new.stepped)})
        joined = {name: np.concatenate([part, getattr(new, name)]) for name, part in self}
        return self.model_copy(update=joined)

    def worth_keeping(self, span: Array) -> list[int]:
        """The rows that stay once a new one has come.

        What a move did shows in the rows on either side of it, since the plant drifts in between.
        So those stay longest, and of the rest ever fewer the further they are from both ends.
        """
        kept, times = list(range(len(self.times))), self.times
        moves = np.linalg.norm(np.diff(self.inputs, axis=0) / span, axis=1)
        if len(kept) > 2 and moves[-1] < _SAME_PLACE:
            before, after = self.variances[-2:]
            if np.all(before >= after) and np.any(before > 4 * after):  # it had not yet settled
                return [*kept[:-2], kept[-1]]
        if len(kept) > _MOST:
            to_an_end = np.minimum(times[-1] - times[:-2], times[2:] - times[0])
            gaps = (times[2:] - times[:-2]) / (to_an_end + 1e-9)
            del kept[1 + int(np.argmin(as_array(moves[1:] + moves[:-1]) + _OF_TIME * gaps))]
        return kept
