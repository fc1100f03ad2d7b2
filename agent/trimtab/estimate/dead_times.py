"""Each measurement's dead time, by multiple-model estimation (Magill 1965).

Under a dead time d, the reading at time t belongs to the block at t - d. So the hypotheses share
one covariance, and differ only in which reading each row is given. Each new reading adds the log
density of its innovation to every hypothesis. This dead time is what all inputs have in common;
where one input is later than another, the Laguerre functions take up the difference.
"""

from collections.abc import Callable

import numpy as np

from trimtab.arrays import Array, Packed, Stored, as_array

# In blocks, up to two windows, and no more than a quarter apart.
_CANDIDATES = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20)
# The prior log odds against a dead time that nobody has stated, and for each window of its length.
_UNSTATED = 3.0
_BY_LENGTH = 1.0
# Likelihood tempering, because the errors of neighbouring blocks are correlated.
_TEMPER = 0.5
# Student's t, so that an upset, which surprises every hypothesis, decides nothing.
_DEGREES_OF_FREEDOM = 4.0
# No hypothesis falls further behind than these log odds, so that a plant may change.
_MOST_ODDS = 30.0
# Another hypothesis takes over at these log odds, 7 to 1.
_SWITCH = 2.0
# The readings of at most a window count at once: further back, the rows are no longer side by side.
_MOST_NEW = 10


class DeadTimes(Stored):
    candidates: Packed
    """In blocks."""
    odds: Packed
    """(measurements, candidates), as logs."""
    chosen: list[int]
    until: float
    """The readings up to this time have been counted."""

    @classmethod
    def before_data(cls, count: int, stated: int, per_window: float, time: float) -> "DeadTimes":
        candidates = np.unique([*_CANDIDATES, stated])
        odds = -_UNSTATED * (candidates > 0) - _BY_LENGTH * candidates / per_window
        first = int(np.searchsorted(candidates, stated))
        odds[first] = 0.0
        return cls(
            candidates=candidates,
            odds=np.tile(odds, (count, 1)),
            chosen=[first] * count,
            until=time,
        )

    @property
    def blocks(self) -> Array:
        return as_array(self.candidates[self.chosen])

    def weighed(self, innovations: Callable[[int, int], Array], times: Array) -> "DeadTimes":
        """With the readings of the rows at those ``times`` that have not been counted.

        For a measurement and its chosen candidate, ``innovations`` gives (2, rows, candidates): the
        innovations in their standard deviations, and those. A reading counts only if every
        candidate has one for it.
        """
        shifts, new = self.candidates.astype(int), np.flatnonzero(times > self.until)
        if not (new := new[new >= shifts[-1]][-_MOST_NEW:]).size:
            return self
        found = as_array([innovations(i, chosen) for i, chosen in enumerate(self.chosen)])
        z, deviations = found[..., new[:, None] - shifts, np.arange(len(shifts))].swapaxes(0, 1)
        nu = _DEGREES_OF_FREEDOM
        logs = -(nu + 1) / 2 * np.log1p(z**2 / nu) - np.log(deviations)
        logs = np.where(np.isfinite(logs).all(axis=2, keepdims=True), logs, 0.0)
        odds = self.odds + _TEMPER * logs.sum(axis=1)
        odds = np.maximum(odds - odds.max(axis=1, keepdims=True), -_MOST_ODDS)
        beaten = odds[np.arange(len(odds)), self.chosen] < -_SWITCH
        chosen = np.where(beaten, odds.argmax(axis=1), self.chosen).tolist()
        return self.model_copy(update={"odds": odds, "chosen": chosen, "until": times[-1]})
