"""A plant's global optimum as its parameters move."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from trimtab.arrays import Array
from trimtab.errors import SolveError
from trimtab.model.nlp import violations
from trimtab.model.optimum import Optimum, Tracker, optimize
from trimtab.model.problem import Problem

_SAME = 1e-5
_NEAR = 0.05
_FOLLOWED = 4


class Optima:
    """Searches from many starts, and for nearby parameters follows the best few that it found."""

    def __init__(self, problem: Problem, held: Mapping[int, float] | None = None) -> None:
        """``held`` has the value of each input that is not the agent's to choose."""
        self._problem, self._box = problem, (problem.lower.copy(), problem.upper.copy())
        for k, value in (held or {}).items():
            self._box[0][k] = self._box[1][k] = value
        self._known: dict[bytes, Optimum] = {}
        self._searches: list[tuple[Array, list[Optimum]]] = []

    def at(self, p: Array, reach: Array | float = 0.0) -> Optimum:
        """The optimum or, if no point is feasible, the least violation. Raises SolveError.

        A search serves for parameters within 5% of its own, or within ``reach``.
        """
        if (key := p.tobytes()) not in self._known:
            self._known[key] = self._follow(p, reach) or self._search(p)
        return self._known[key]

    def _follow(self, p: Array, reach: Array | float) -> Optimum | None:
        for origin, optima in reversed(self._searches):
            if np.all(np.abs(p - origin) <= np.maximum(_NEAR * np.abs(origin), reach)):
                found = self._descend(p, (optimum.u for optimum in optima))
                best = min(found, key=self._rank, default=None)
                if best and (best.feasible or not optima[0].feasible):
                    return best
        return None

    def _search(self, p: Array) -> Optimum:
        """Stops by the rule of Boender and Rinnooy Kan (1987), or when the starts run out.

        After n descents have ended in w places, w (n - 1) / (n - w - 2) are expected to exist.
        """
        distinct: list[Optimum] = []
        for n, found in enumerate(self._descend(p, self._starts(p)), start=1):
            if all(
                np.abs(np.subtract(self._rank(found), self._rank(o))).max() > _SAME
                for o in distinct
            ):
                distinct.append(found)
            w = len(distinct)
            if w * (n - 1) < (w + 0.5) * (n - w - 2):
                break
        if not distinct:
            raise SolveError("the plant has no steady state from which to seek its optimum")
        distinct.sort(key=self._rank)
        self._searches.append((p, distinct[:_FOLLOWED]))
        return distinct[0]

    def _starts(self, p: Array) -> Iterator[Array]:
        """Points over the box: in turn the most promising that is left, and any other."""
        problem, merits = self._problem, {}
        for k, nominal in enumerate(problem.survey):
            with suppress(SolveError):
                q = problem.predict(nominal.point.u, p, near=nominal).q
                merits[k] = q[0] / problem.scales[0] + 10 * self._violation(q)
        yield problem.model.u_initial
        pairs = zip(sorted(merits, key=merits.__getitem__), merits, strict=True)
        for k in dict.fromkeys(k for pair in pairs for k in pair):
            yield problem.survey[k].point.u

    def _descend(self, p: Array, starts: Iterable[Array]) -> Iterator[Optimum]:
        problem = self._problem
        for start in starts:
            with suppress(SolveError):
                yield optimize(problem, Tracker(problem, p), start, *self._box)

    def _violation(self, q: Array) -> float:
        problem = self._problem
        return float(violations(q[1:] / problem.scales[1:], problem.equality).sum())

    def _rank(self, optimum: Optimum) -> tuple[float, float]:
        if optimum.feasible:
            return 0.0, float(optimum.q[0] / self._problem.scales[0])
        return 1.0, self._violation(optimum.q)
