"""How far `auto` keeps from each limit under ``when: continuous``. All sizes are in spreads."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, stdtrit

from trimtab.arrays import Array, as_array
from trimtab.estimate.belief import Belief
from trimtab.methods.auto.corrections import Corrections
from trimtab.methods.auto.outlook import CAUTION, Outlook, Prospect
from trimtab.methods.auto.search import shift

# A back-off is as many standard deviations as this share of the cost's spread will buy.
_AFFORDABLE = 0.016
# But it is at least `CAUTION` of those that the estimate expects, and at most this many.
_MOST_CAUTION = 6.0
# And it is between these many of the misses that have been seen.
_CAUTION_SEEN = (3.3, 5.0)


class Backoffs:
    """``prices`` are the limits' at the last step, by name and in engineering units."""

    def __init__(
        self, outlook: Outlook[Corrections], belief: Belief, prices: Mapping[str, float]
    ) -> None:
        problem, here, scales = outlook.problem, outlook.here, outlook.scales
        self._here = here
        self.sigma = np.sqrt(here.sigma[1:] ** 2 + belief.limits_ahead / scales[1:] ** 2)
        """Each limit's standard deviation here."""
        priced = as_array([prices.get(limit.name, 0.0) for limit in problem.limits])
        affordable = _AFFORDABLE * scales[0] / (np.abs(priced) * scales[1:] + 1e-100)
        # Student's t, as the size of the plant's wander rests on about one sight of it a window.
        least = min(float(stdtrit(max(belief.windows, 1.0), float(ndtr(CAUTION)))), _MOST_CAUTION)
        self._caution = np.clip(affordable / (self.sigma + 1e-100), least, _MOST_CAUTION)
        missed_by = np.sqrt(belief.shortfall) / scales[1:]
        seen = (np.clip(affordable, *np.outer(_CAUTION_SEEN, missed_by)) / self._caution) ** 2
        self._unforeseen = np.maximum(seen, self.sigma**2) - here.sigma[1:] ** 2
        self._caution[problem.equality] = 0.0
        # A back-off beyond all that the inputs could buy protects nothing, as for a quantity that
        # its own loop holds. What a move adds to the doubt still counts.
        buys = np.abs(here.slope[1:]).sum(axis=1)
        self._futile = np.maximum(self._wanted(here)[0] - buys, 0)

    def _wanted(self, at: Prospect) -> tuple[Array, Array]:
        sigma, slope = at.uncertainty(self._here.by_gap, np.append(0.0, self._caution))
        total = np.sqrt(sigma[1:] ** 2 + np.maximum(self._unforeseen, 0))
        backoff, by_total = shift(self._caution, total)
        return backoff, (by_total * sigma[1:] / total)[:, None] * slope[1:]

    def __call__(self, at: Prospect) -> tuple[Array, Array]:
        """Each limit's back-off there, and its slope."""
        backoff, slope = self._wanted(at)
        return np.maximum(backoff - self._futile, 0), slope
