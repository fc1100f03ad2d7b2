"""The shortest move back within the limits, for any method.

The method's corrected model says how the limits answer a move, and the caller where they stand. So
it needs no steady state and no second reading, and the method learns nothing from it.
"""

from functools import partial

import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.methods.base import Proposal, Quantities, Situation
from trimtab.model import nlp
from trimtab.model.problem import Problem

# A broken limit is aimed at from inside: by this share of its spread, plus this of its excess.
_MARGIN, _OF_EXCESS = 0.01, 0.1
# Among limits of one priority, one that holds is not given up to mend another.
_HOLDING = 100.0
# A move that cannot mend everything must cut the violation by this share, and this of a spread.
_HEADWAY, _LEAST_HEADWAY = 0.03, 0.003
# Nor does it go further than a slope, in spreads for each box, divided by this: a slope that is
# nearly flat may be an error of the estimate.
_RELUCTANCE = 1.5
_TOLERANCE = 1e-8


class Recovery:
    """``limits`` has each g where the plant will settle if it stays. Works in scaled units."""

    def __init__(self, problem: Problem, model: Quantities, now: Situation, limits: Array) -> None:
        self._problem, self._model, self._now = problem, model, now
        self._here = self._problem.place(now.inputs)
        lower, upper = now.reach(problem.max_move)
        self._box = self._problem.place(lower), self._problem.place(upper)
        q, slopes = model(now.inputs)
        self._cost, self._shift = q[0], limits - q[1:]
        # Without a model of a limit, only the learned slope can give it a scale.
        lengths = np.linalg.norm(slopes[1:] * problem.span, axis=1) / 12**0.5
        blind = [(problem.uses(g) & ~problem.modelled).any() for g in problem.q[1:, :].nz]
        self._scales = np.where(np.array(blind, bool) & (lengths > 0), lengths, problem.scales[1:])
        self._start = limits / self._scales
        self.broken: Mask = nlp.violations(self._start, problem.equality) > _LEAST_HEADWAY
        self._margins = (_MARGIN + _OF_EXCESS * self._start) * (self.broken & ~problem.equality)

    def _limits(self, place: Array) -> tuple[Array, Array]:
        problem = self._problem
        q, slopes = self._model(problem.inputs_at(place))
        return (q[1:] + self._shift) / self._scales, slopes[1:] * problem.span / self._scales[
            :, None
        ]

    def missed(self, inputs: Array) -> Array:
        """By how many spreads each limit would be missed there."""
        return nlp.violations(self._limits(self._problem.place(inputs))[0], self._problem.equality)

    def towards(self, wanted: Array) -> Proposal:
        """The point nearest to ``wanted`` that keeps the limits, or else violates them least."""
        problem, now, target = self._problem, self._now, self._problem.place(wanted)

        def distance(place: Array) -> tuple[Array, Array]:
            (g, slopes), apart = self._limits(place), place - target
            return np.append(apart @ apart, g + self._margins), np.vstack([2 * apart, slopes])

        found = nlp.minimize(distance, self._here, *self._box, problem.equality, _TOLERANCE)
        place = found.x if found.feasible else self._least_violation()
        inputs = np.where(np.abs(place - self._here) < 1e-7, now.inputs, problem.inputs_at(place))
        inputs = np.clip(inputs, *now.reach(problem.max_move))
        q, left = self._model(inputs)[0], self.missed(inputs) > _LEAST_HEADWAY
        reason = f"Moving back within {self._names(self.broken)}."
        if left.any():
            reason = f"No move can meet {self._names(left)} now: going for the least violation."
        elif not self.broken.any():
            reason = "The move is cut short, to stay within the limits as they were measured."
        holds = np.array_equal(inputs, now.inputs)
        return Proposal(
            inputs,
            "holding" if holds else "recovering",
            f"No move can mend {self._names(left)}." if holds and left.any() else reason,
            float(self._cost - q[0]),
            predicted_limits=q[1:] + self._shift,
        )

    def _least_violation(self) -> Array:
        """By priority: each rank is met as well as it can be, with those before it kept."""
        problem, place, given = self._problem, self._here, np.zeros(len(self._start))
        worthwhile = False
        for rank in np.unique(problem.priorities):
            own, kept = problem.priorities == rank, problem.priorities < rank
            violation = partial(self._violation, own, kept, given.copy())
            before = np.sqrt(violation(0.0, self._here)[0][0])
            reluctant = partial(violation, _RELUCTANCE * before)
            place = nlp.minimize(reluctant, place, *self._box, problem.equality[kept], 1e-12).x
            g = self._limits(place)[0]
            given[own] = np.where(problem.equality, g, np.maximum(g, 0))[own]
            after = np.sqrt(violation(0.0, place)[0][0])
            worthwhile |= before - after > _HEADWAY * before + _LEAST_HEADWAY
        return place if worthwhile else np.clip(self._here, *self._box)

    def _violation(
        self, own: Mask, kept: Mask, given: Array, reluctance: float, place: Array
    ) -> tuple[Array, Array]:
        """The squared violation of the ``own`` limits, then how far each of the ``kept`` is beyond
        what it was ``given``."""
        (g, slopes), move = self._limits(place), place - self._here
        missed = own * np.where(self._problem.equality, g, np.maximum(g, 0))
        pull = np.where(self.broken, 1.0, _HOLDING) * missed
        values = np.append(missed @ pull + reluctance * move @ move, (g - given)[kept])
        return values, np.vstack([2 * (pull @ slopes + reluctance * move), slopes[kept]])

    def _names(self, which: Mask) -> str:
        return " and ".join(self._problem.limits[k].name for k in np.flatnonzero(which))
