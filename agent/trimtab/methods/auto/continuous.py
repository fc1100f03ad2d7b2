"""`auto` under ``when: continuous``: the next step, from the estimate as it stands.

1. The *target* is the best steady state within reach that keeps a back-off from each limit. The
   shadow prices that a cycle records are those of the same problem, with no limit on the reach.
2. To keep the slopes known, the cost is tilted by a share of their uncertainty (Thompson sampling;
   Russo et al. 2018). So it tries most where it knows least, and not at all once that could gain
   nothing.
3. The step towards the result is shaped, so that the limits also hold on the `Way` there.

Once a window it also looks for a better optimum `Elsewhere`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import hadamard

from trimtab.arrays import Array, as_array
from trimtab.methods.auto.backoffs import Backoffs
from trimtab.methods.auto.corrections import Corrections
from trimtab.methods.auto.elsewhere import Elsewhere
from trimtab.methods.auto.outlook import CAUTION, Outlook, Prospect
from trimtab.methods.auto.search import BLIND_REACH, GRAZE
from trimtab.methods.auto.way import CURVATURE, Linear, Way, gentle, secant
from trimtab.methods.base import Kind, Observation, Proposal, Quantities, Situation, Trial
from trimtab.methods.recovery import Recovery
from trimtab.model import nlp
from trimtab.model.problem import Problem

# A gain counts for less by this many of its standard deviations.
_PESSIMISM = 0.3
# The tilt's share of the slopes' standard deviation.
_TILT = 0.3
# It may lead this many ranges off, for each spread a range that the slopes are in doubt; and at
# least the second figure.
_BY_DOUBT = 0.25
_FURTHEST = 0.04
# A step must gain this share of the cost's spread, and this of what the back-offs cost.
_WORTH_A_STEP = 4e-4
_OF_BACKOFF = 0.1
# In spreads, and as a share of the uncertainty: how far a back-off or an equality may be missed.
_LEAST_SLACK = 1e-3
_SLACK = 0.2
# In spreads: the dead band at a calm plant's limits, which is half of what they may be grazed by.
_JITTER = GRAZE / 2
# However gentle, a step may be this share of max_move: with five in a window, that loses no speed.
_CREEP = 0.2
# In ticks: an excess is to end by the first of these that the inputs can meet.
_DEADLINES = (1, 3)
# Within this share of the inputs' ranges, the doubt about a gain hardly grows with distance.
_NEARBY = 0.05
_TOLERANCE = 1e-5
# So many of the places tried count however far off they are, so that the way back is open at once.
_FAR_PLACES = 3

Box = tuple[Array, Array]
Objective = Callable[[Prospect], tuple[float, Array]]


def _distance(target: Prospect, at: Prospect) -> tuple[float, Array]:
    apart = at.place - target.place
    return float(CURVATURE / 2 * apart @ apart), CURVATURE * apart


class Stepper:
    """Places are inputs scaled to [0, 1], and quantities are in their spreads."""

    def __init__(self, problem: Problem, trial: Trial, now: Situation) -> None:
        self._problem, self._trial, self._now, belief = problem, trial, now, trial.belief
        self._gaps, place = Corrections(problem, belief, now.parameters), problem.place(now.inputs)
        explored = trial.explored.joined(belief.shown, 0.0)
        self._outlook = Outlook(
            problem, self._gaps, explored, now.parameters, np.zeros(0), place, _FAR_PLACES
        )
        self._here, scales = self._outlook.here, self._outlook.scales
        self._scales, reach = scales, problem.max_move
        if not problem.modelled.any():
            reach = np.minimum(reach, BLIND_REACH * problem.span)
        lower, upper = now.reach(reach)
        self._box = problem.place(lower), problem.place(upper)
        self._backoffs = Backoffs(self._outlook, belief, trial.prices)
        slopes = self._gaps.slope_covariance(self._here, self._here.by_gap[0])
        self._slope_variance = max(float(np.trace(slopes)), 1e-18)

    def _limits(self, at: Prospect) -> tuple[Array, Array]:
        """Each g with its back-off, and its slope."""
        backoff, slope = self._backoffs(at)
        return at.q[1:] + backoff, at.slope[1:] + slope

    def _cost(self, at: Prospect, tilt: Array | float = 0.0) -> tuple[float, Array]:
        """A gain counts for less the further it lies from what the sensors have shown so far."""
        variance, slope = self._gaps.unseen(at, self._here.by_gap[0])
        doubt = math.sqrt(variance + _NEARBY**2 * self._slope_variance)
        value = at.q[0] + _PESSIMISM * doubt + np.sum(tilt * (at.place - self._here.place))
        return value, at.slope[0] + _PESSIMISM * slope / (2 * doubt) + tilt

    def model(self) -> Quantities:
        """The cost and the limits, in engineering units."""
        return self._outlook.quantities()

    def _quantities(self, cost: Objective, place: Array) -> Linear:
        at = self._outlook.at(place)
        (value, slope), (g, slopes) = cost(at), self._limits(at)
        return np.append(value, g), np.vstack([slope, slopes])

    def _solve(self, cost: Objective, start: Array, box: Box) -> nlp.Solution:
        evaluate = partial(self._quantities, cost)
        return nlp.local(evaluate, start, *box, self._problem.equality, _TOLERANCE)

    def _shaped(self, found: nlp.Solution, cost: Objective, box: Box) -> tuple[Prospect, bool]:
        """The best step that is gentle and keeps the limits on its way, as far as one does; and
        whether it goes out of its way to end an excess sooner."""
        problem, here, belief = self._problem, self._here, self._trial.belief
        creep = _CREEP * np.minimum(problem.max_move / problem.span, BLIND_REACH)
        reach = np.maximum(gentle(belief, here), np.maximum(creep, self._trial.resolution))
        if np.any(np.abs(found.x - here.place) > reach):
            near = np.clip(here.place - reach, *box), np.clip(here.place + reach, *box)
            if (crept := self._solve(cost, found.x, near)).feasible:
                found, box = crept, near
        there, move = self._outlook.at(found.x), found.x - here.place
        way = Way(belief, here, there, self._scales, ~problem.equality, self._backoffs(here)[0])
        steady = secant(self._quantities(cost, here.place), self._quantities(cost, found.x), move)
        for deadline in (*(_DEADLINES if way.excess.any() else ()), math.inf):
            hurried = deadline < math.inf
            if way.limits(move, deadline)[0].max(initial=0.0) <= 0:
                return there, hurried
            lower, upper = (edge - here.place for edge in (self._box if hurried else box))
            shaped = way.nearest(move, steady, problem.equality, (lower, upper), deadline)
            if shaped is not None:
                return self._outlook.at(here.place + shaped), hurried
        return there, False

    def _tilt(self, best: nlp.Solution) -> Array:
        """A draw of the error in the Lagrangian's slope, along what the limits leave free.

        The signs are the rows of a Hadamard matrix, so that a few draws tell all inputs apart.
        """
        at, trial, prices = self._outlook.at(best.x), self._trial, best.multipliers
        covariance = self._gaps.slope_covariance(at, np.append(1.0, prices) @ at.by_gap)
        stuck = self._box[0] == self._box[1]
        fixed = np.vstack([at.slope[1:][prices != 0], np.eye(len(stuck))[stuck]])
        free = np.eye(len(stuck)) - np.linalg.pinv(fixed) @ fixed
        values, vectors = np.linalg.eigh(free @ covariance @ free)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        size = 2 ** len(values).bit_length()
        random = np.random.default_rng(trial.number // size)
        signs = random.permutation(hadamard(size))[trial.number % size, 1 : 1 + len(values)]
        # Where the cost is a small difference of large terms, a probe's transient hides its lesson.
        share = _TILT * trial.share / self._problem.leverage.max(initial=1.0)
        return as_array(share * root @ (signs * random.choice([-1, 1], len(values))))

    def _tilted(self, best: nlp.Solution) -> tuple[nlp.Solution, Objective, Box]:
        """The target with the tilt, if one is worth while, and the problem that it solves."""
        here, plain = self._here, (best, self._cost, self._box)
        furthest = max(_FURTHEST, _BY_DOUBT * math.sqrt(self._slope_variance / len(best.x)))
        far = np.abs(best.x - here.place).max() > 3 * furthest
        if far or not self._trial.share or self._problem.max_probe_cost == 0:
            return plain
        if furthest * np.abs(tilt := self._tilt(best)).sum() < _WORTH_A_STEP:
            return plain
        cost = partial(self._cost, tilt=tilt)
        lower, upper = (
            np.clip(best.x - furthest, *self._box),
            np.clip(best.x + furthest, *self._box),
        )
        found = self._solve(cost, best.x, (lower, upper))
        inside = np.all((lower <= here.place) & (here.place <= upper))
        useful = inside or found.values[0] < self._cost(here)[0]
        if not (found.feasible and useful and self._affordable(self._outlook.at(found.x), best)):
            return plain
        start = np.clip(here.place, *self._box)
        return found, cost, (np.minimum(lower, start), np.maximum(upper, start))

    def _affordable(self, there: Prospect, best: nlp.Solution) -> bool:
        """A tilt never costs more than it may gain, so only the file's own ceiling is checked."""
        if (most := self._problem.max_probe_cost) is None:
            return True
        least = min(self._outlook.at(best.x).q[0], self._here.q[0])
        return bool((there.q[0] - least) * self._scales[0] <= most)

    def step(self) -> Proposal:
        proposal = self._step()
        if not (isinstance(self._now, Observation) and self._problem.limits):
            return proposal
        return replace(proposal, optimum=self._optimum())

    def _optimum(self) -> Proposal | None:
        """However far off it is, with the back-offs as they are here. None if there is none."""
        backoffs = np.append(0.0, self._backoffs(self._here)[0])

        def evaluate(place: Array) -> Linear:
            at = self._outlook.at(place)
            return at.q + backoffs, at.slope

        bounds, equality = self._trial.bounds or self._box, self._problem.equality
        found = nlp.local(evaluate, self._here.place, *bounds, equality, _TOLERANCE)
        if not found.feasible:
            return None
        lower, upper = map(self._problem.inputs_at, bounds)
        there, whole = self._outlook.at(found.x), replace(self._now, lower=lower, upper=upper)
        optimum = self._outlook.propose(there, "improving", "", found.multipliers, whole)
        return self._with_backoffs(optimum, self._here)

    def _step(self) -> Proposal:
        if not (best := self._solve(self._cost, self._here.place, self._box)).feasible:
            return self._least_violation()
        trial, elsewhere = self._trial, Elsewhere(self._outlook, self._outlook.at(best.x))
        goal, bounds = trial.goal, trial.bounds or self._box
        if goal is None and isinstance(self._now, Observation) and self._problem.modelled.any():
            goal = elsewhere.start(bounds, np.random.default_rng(abs(int(self._now.time))))
        if goal is None or (there := elsewhere.better(goal, bounds)) is None:
            return self._local(best)
        obstacle = elsewhere.obstacle(there)
        if not obstacle and (crossing := self._towards(there)):
            proposal = self._proposal(crossing, "improving", best.multipliers)
            return replace(proposal, reason=elsewhere.describe(there, ""), goal=there.place)
        reason = elsewhere.describe(there, obstacle or "no step towards it is safe now")
        return replace(self._local(best), reason=reason, goal=there.place)

    def _towards(self, goal: Prospect) -> Prospect | None:
        """None if the limits allow no headway. To wait for ``max_move`` is no such case."""
        start, distance = np.clip(goal.place, *self._box), partial(_distance, goal)
        if not (found := self._solve(distance, start, self._box)).feasible:
            return None
        there = self._shaped(found, distance, self._box)[0]
        waits = np.abs(start - self._here.place).max() < _WORTH_A_STEP
        return there if waits or distance(there)[0] < distance(self._here)[0] - 1e-5 else None

    def _local(self, best: nlp.Solution) -> Proposal:
        problem, here = self._problem, self._here
        target, cost, box = self._tilted(best)
        there, hurried = self._shaped(target, cost, box)
        limits, prices = self._limits(here)[0], best.multipliers
        missed = nlp.violations(limits, problem.equality)
        outside = np.any((here.place < self._box[0] - 1e-9) | (here.place > self._box[1] + 1e-9))
        # What is now being gained by leaning on a back-off does not count against the step.
        leaning = prices @ np.where(problem.equality, limits, missed)
        gain = self._cost(here)[0] - cost(there)[0] + leaning
        # On a calm plant nothing but noise moves the estimate, which is no reason to move.
        jitter = _JITTER * ~problem.equality * (not self._trial.belief.wandering)
        sigma = self._backoffs.sigma
        kind: Kind = "improving"
        if outside or hurried or np.any(missed > _SLACK * sigma + _LEAST_SLACK + jitter):
            kind = "recovering"
        elif gain < _WORTH_A_STEP + np.abs(prices) @ (_OF_BACKOFF * CAUTION * sigma + jitter):
            kind, there = "holding", here
        elif here.q[0] < there.q[0]:
            kind = "exploring"
            if not self._affordable(there, best):
                kind, there = "holding", here
        return self._proposal(there, kind, prices)

    def _least_violation(self) -> Proposal:
        """Once a back-off is missed, the doubt about untried places is no reason to stay."""
        here, equality = self._here, self._problem.equality
        beyond = nlp.violations(here.q[1:], equality).any()
        missed, sizes = beyond | (self._limits(here)[0] > 0), self._backoffs(here)[0]

        def backoffs(at: Prospect) -> tuple[Array, Array]:
            there, slopes = self._backoffs(at)
            return np.where(missed, sizes, there), slopes * ~missed[:, None]

        now, model = self._now, self._outlook.quantities(backoffs)
        mended = Recovery(self._problem, model, now, model(now.inputs)[0][1:]).towards(now.inputs)
        there = self._here
        if mended.kind != "holding":
            there = self._outlook.at(self._problem.place(mended.inputs))
        return replace(
            self._proposal(there, mended.kind, np.zeros(len(equality))), reason=mended.reason
        )

    def _proposal(self, there: Prospect, kind: Kind, prices: Array) -> Proposal:
        return self._with_backoffs(self._outlook.propose(there, kind, "", prices, self._now), there)

    def _with_backoffs(self, proposal: Proposal, at: Prospect) -> Proposal:
        sizes = self._backoffs(at)[0] * self._scales[1:]
        backoffs = dict(zip((x.name for x in self._problem.limits), sizes.tolist(), strict=True))
        return replace(proposal, backoffs={name: backoffs[name] for name in proposal.active})
