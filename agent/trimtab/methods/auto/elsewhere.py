"""Looking for a better optimum than the nearest, by multistart on the corrected model."""

from contextlib import suppress

import numpy as np

from trimtab.arrays import Array
from trimtab.errors import SolveError
from trimtab.methods.auto.corrections import Corrections
from trimtab.methods.auto.outlook import CAUTION, Outlook, Prospect
from trimtab.model import nlp

# So many places are drawn, and the search starts from the best that lies beyond a ridge.
_DRAWS = 6
# The way there is checked at so many points.
_POINTS = 8
# In spreads: the least gain, and the least ridge, that count. Below it the local search suffices.
_WORTH = 0.01
# A crossing must pay for itself within this many windows, as a probe under `steady` must.
_PAYBACK = 25
_TOLERANCE = 1e-4


class Elsewhere:
    """``nearest`` is the optimum that the local search has found. Bounds are places."""

    def __init__(self, outlook: Outlook[Corrections], nearest: Prospect) -> None:
        self._outlook, self._nearest, self._problem = outlook, nearest, outlook.problem

    def _merit(self, at: Prospect) -> float:
        return float(at.q[0] + nlp.violations(at.q[1:], self._problem.equality).sum())

    def start(self, bounds: tuple[Array, Array], random: np.random.Generator) -> Array | None:
        """A place that may lie in another valley. A convex plant has none."""
        found = []
        for place in random.uniform(*bounds, (_DRAWS, len(bounds[0]))):
            with suppress(SolveError):
                at, half = (self._outlook.at(x) for x in (place, (place + self._nearest.place) / 2))
                chord = (self._merit(at) + self._merit(self._nearest)) / 2
                if self._merit(half) > chord + _WORTH:
                    found.append(at)
        return min(found, key=self._merit).place if found else None

    def better(self, start: Array, bounds: tuple[Array, Array]) -> Prospect | None:
        """The optimum below ``start``, if it is surely better and lies beyond a ridge."""

        def evaluate(place: Array) -> tuple[Array, Array]:
            at = self._outlook.at(place)
            return at.q, at.slope

        try:
            found = nlp.local(evaluate, start, *bounds, self._problem.equality, _TOLERANCE)
            there, nearest = self._outlook.at(found.x), self._nearest
            gain = nearest.q[0] - there.q[0] - CAUTION * self._outlook.gain(there)[1]
            if not found.feasible or gain < _WORTH:
                return None
            ridge = max(map(self._merit, self._way(there))) - self._merit(nearest)
        except SolveError:
            return None
        return there if ridge > 0 else None

    def _way(self, there: Prospect) -> list[Prospect]:
        places = np.linspace(self._nearest.place, there.place, _POINTS + 2)[1:-1]
        return [self._outlook.at(place) for place in places]

    def obstacle(self, there: Prospect) -> str:
        """What rules out going straight there, if anything does."""
        problem, way, nearest = self._problem, self._way(there), self._nearest
        missed = np.max([nlp.violations(at.q[1:], problem.equality) for at in way], axis=0)
        if np.any(missed > _WORTH):
            return f"the way there crosses the limit {problem.limits[missed.argmax()].name}"
        losses = np.maximum([at.q[0] - nearest.q[0] for at in way], 0)
        most = problem.max_probe_cost
        if most is not None and losses.max() * self._outlook.scales[0] > most:
            return "the way there costs more than max_probe_cost"
        windows = np.max(np.abs(there.place - nearest.place) * problem.span / problem.max_move)
        if losses.mean() * max(windows, 1) > _PAYBACK * (nearest.q[0] - there.q[0]):
            return "the way there costs more than it would soon gain"
        return ""

    def describe(self, there: Prospect, obstacle: str) -> str:
        where = self._problem.describe(self._problem.inputs_at(there.place))
        if not obstacle:
            return f"Crossing over to a better optimum, near {where}."
        gain = (self._nearest.q[0] - there.q[0]) * self._outlook.scales[0]
        return f"An optimum that is better by {gain:.3g} seems to lie near {where}, but {obstacle}."
