"""Searches within one move of the present place, all on the corrected model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.errors import SolveError
from trimtab.methods.auto.gaps import SteadyAccount
from trimtab.methods.auto.outlook import CAUTION, Outlook, Prospect
from trimtab.model import nlp

GRAZE = 0.008
"""The margin guards against missing a limit by more than this share of its spread.

So it vanishes once the plant is known that well, and the limit itself is then the target.
"""
BLIND_REACH = 0.25
"""Without a model, nothing is known about what lies further off than this share of the box."""
# How sharply the margin bends to zero. A true corner would trip the optimizer.
_SHARP = 5
# As a share of the cost's spread, this is far below any gain that is worth a move.
_TOLERANCE = 4e-6
# An optimistic optimum only gives a probe its direction.
_ROUGH = 4e-5

Objective = Callable[[Prospect, Array, Array], tuple[float, Array]]
"""From a forecast, its shifted quantities and their slopes: the value to minimize and its slope."""


@dataclass(frozen=True)
class Found:
    """``prices`` are the scaled multipliers of the limits."""

    forecast: Prospect
    prices: Array
    feasible: bool


def shift(caution: Array, sigma: Array) -> tuple[Array, Array]:
    """What is added to each quantity, and its slope by sigma. Negative caution is optimism."""
    plain = caution * sigma
    rounded = (np.abs(plain) ** _SHARP + GRAZE**_SHARP) ** (1 / _SHARP)  # a smooth maximum
    wary = caution > 0
    slope = caution * np.where(wary, plain / rounded, 1) ** (_SHARP - 1)
    return np.where(wary, rounded - GRAZE, plain), slope


class Search:
    """``caution`` has the number of standard deviations to add to the cost and to each limit."""

    def __init__(self, outlook: Outlook[SteadyAccount], lower: Array, upper: Array) -> None:
        self.outlook, self.lower, self.upper = outlook, lower, upper
        self.equality = outlook.problem.equality
        self.careful = np.append(0.0, np.where(self.equality, 0.0, CAUTION))

    def missed(self, at: Prospect, caution: Array | None = None) -> Array:
        """By how much each limit is missed, counting its margin."""
        caution = self.careful if caution is None else caution
        margins = shift(caution, at.uncertainty(at.by_gap, caution)[0])[0]
        return nlp.violations((at.q + margins)[1:], self.equality)

    def cheapest(self, start: Array, caution: Array | None = None) -> Found:
        return self._solve(lambda _, q, slope: (q[0], slope[0]), start, caution)

    def nearest(self, target: Array, start: Array) -> Found:
        """The safe place nearest to ``target``."""
        size = max(float(np.sum((target - start) ** 2)) ** 0.5, 1e-3)

        def distance(at: Prospect, _q: Array, _slope: Array) -> tuple[float, Array]:
            apart = at.place - target
            return float(apart @ apart / size / 2), apart / size

        return self._solve(distance, start, None)

    def least_missed(self, start: Array, broken: Mask, caution: Array) -> Found:
        """Mends the ``broken`` limits as far as possible, without breaking the others."""
        size = max(float(np.linalg.norm(self.missed(self.outlook.here))), 1e-3)

        def missed(_: Prospect, q: Array, slope: Array) -> tuple[float, Array]:
            excess = broken * np.where(self.equality, q[1:], np.maximum(q[1:], 0))
            return float(excess @ excess / size), 2 * excess @ slope[1:] / size

        return self._solve(missed, start, caution, ~broken)

    def _solve(
        self, objective: Objective, start: Array, caution: Array | None, kept: Mask | None = None
    ) -> Found:
        """A search that fails comes back as not feasible, at the present place."""
        outlook = self.outlook
        sigmas = self.careful if caution is None else caution
        kept = np.ones_like(self.equality) if kept is None else kept
        rows, prices = np.append(True, kept), np.zeros(len(kept))

        tolerance = _TOLERANCE if sigmas[0] >= 0 else _ROUGH

        def evaluate(place: Array) -> tuple[Array, Array]:
            at = outlook.at(place)
            sigma, sigma_slope = at.uncertainty(by_gap, sigmas)
            added, by_sigma = shift(sigmas, sigma)
            q, slope = at.q + added, at.slope + by_sigma[:, None] * sigma_slope
            q[0], slope[0] = objective(at, q, slope)
            return q[rows], slope[rows]

        try:
            at = outlook.at(np.clip(start, self.lower, self.upper))
            # Holding by_gap keeps the slopes exact. If it proves to have changed, solve again.
            for _ in range(3):
                by_gap = at.by_gap
                solution = nlp.minimize(
                    evaluate, at.place, self.lower, self.upper, self.equality[kept], tolerance
                )
                at = outlook.at(solution.x)
                if np.allclose(at.uncertainty(by_gap)[0][1:], at.sigma[1:], rtol=0.1, atol=1e-4):
                    break
        except SolveError:
            return Found(outlook.here, prices, False)
        prices[kept] = solution.multipliers
        return Found(at, prices, solution.feasible)
