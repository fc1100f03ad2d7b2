"""`auto` under ``when: continuous``: the next step, from the estimate as it stands.

It takes the best steady state within reach that keeps a back-off from each limit, there and on the
way there. To keep the slopes known, it tilts the cost by a share of their uncertainty, first one
way and then the other (Thompson sampling). So it tries most where it knows least, and not at all
once that could gain nothing.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.estimate.bank import WEIGHTS
from trimtab.estimate.basis import Basis
from trimtab.estimate.mismatch import WAY, Belief
from trimtab.methods.auto.gaps import Estimate
from trimtab.methods.auto.outlook import Forecast, Outlook
from trimtab.methods.auto.search import BLIND_REACH, shift
from trimtab.methods.base import Kind, Proposal, Quantities, Situation, Trial
from trimtab.methods.recovery import Recovery
from trimtab.model import nlp
from trimtab.model.problem import Problem

# A back-off is as many standard deviations as this share of the cost's spread will buy, but within
# these bounds: of the deviation that the estimate expects, and of that which has been seen.
_AFFORDABLE, _CAUTION, _CAUTION_SEEN = 0.016, (1.8, 6.0), (3.7, 5.0)
# The tilt's share of the slopes' standard deviation, and how far it may lead, in input ranges.
_TILT, _FURTHEST = 0.6, 0.04
# Where the model says nothing of the way to a steady state, slopes are harder to tell from it.
_WITHOUT_DYNAMICS = 2.0
# A step must gain this share of the cost's spread, and this of what the back-offs cost.
_WORTH_A_STEP, _OF_BACKOFF = 4e-4, 0.1
# In spreads, and as a share of the uncertainty: how far a back-off or an equality may be missed.
_LEAST_SLACK, _SLACK = 1e-3, 0.2
# In spreads: how far a limit may overshoot on the way, so that a step is never quite ruled out.
_OVERSHOOT = 0.002
# An excess that is on its way anyway must die out this many times as fast as the plant's lag.
_HASTE = 1.5
# Within this share of the inputs' ranges, the doubt about a gain hardly grows with distance.
_NEARBY = 0.05
_TOLERANCE = 1e-5


@lru_cache(maxsize=4)
def _basis(problem: Problem, measured: frozenset[str]) -> Basis:
    return Basis(problem, set(measured))


class _Gaps:
    """The belief in the form that an `Outlook` takes."""

    def __init__(self, problem: Problem, belief: Belief, p: Array) -> None:
        self._problem, self._belief, self._p = problem, belief, p
        self._basis, known = _basis(problem, belief.measured), belief.learned.posterior
        self.spreads = spreads = belief.learned.spreads
        self._mean = known.mean[:, WEIGHTS] * spreads[:, None]
        self._covariance = known.covariance[:, WEIGHTS, WEIGHTS] * spreads[:, None, None] ** 2

    def _features(self, place: Array) -> tuple[Array, Array]:
        return self._basis.with_slopes(self._problem.inputs_at(place), self._p)

    def at(self, place: Array, shift: Array, modelled: Array, modelled_slope: Array) -> Estimate:
        (features, slopes), belief = self._features(place), self._belief
        pull = self._covariance @ features
        return Estimate(
            belief.learned.level + belief.drifting + self._mean @ features,
            np.maximum(pull @ features, 0) + belief.ahead,
            self._mean @ slopes,
            2 * pull @ slopes,
        )

    def covariance(self, places: Array, shift: Array, modelled: Array) -> Array:
        features = as_array([self._features(place)[0] for place in places])
        return as_array(features @ self._covariance @ features.T)

    def shown(self) -> Array:
        """The place whose effect the sensors are showing by now."""
        rows = self._problem.limited if self._problem.limited.any() else slice(None)
        return self._basis.place_of(self._belief.showing[rows].mean(axis=0))

    def unseen(self, place: Array, weights: Array) -> tuple[float, Array]:
        """The variance of weighted gaps there, against where the sensors are, and its slope."""
        features, slopes = self._features(place)
        apart = features - self._belief.showing
        pull = weights[:, None] ** 2 * np.matvec(self._covariance, apart)
        return float(np.sum(pull * apart)), 2 * pull.sum(axis=0) @ slopes

    def slope_covariance(self, place: Array, weights: Array) -> Array:
        slopes = self._features(place)[1]
        return as_array(slopes.T @ np.tensordot(weights**2, self._covariance, 1) @ slopes)


class Stepper:
    """Places are inputs scaled to [0, 1], and quantities are in their spreads."""

    def __init__(self, problem: Problem, trial: Trial, now: Situation) -> None:
        self._problem, self._trial, self._now, belief = problem, trial, now, trial.belief
        self._gaps, place = _Gaps(problem, belief, now.parameters), self._problem.place(now.inputs)
        explored = trial.explored.joined(self._gaps.shown(), 0.0)
        self._outlook = Outlook(problem, self._gaps, explored, now.parameters, np.zeros(0), place)
        self._here, scales = self._outlook.here, self._outlook.scales
        self._scales, reach = scales, problem.max_move
        if not problem.modelled.any():
            reach = np.minimum(reach, BLIND_REACH * problem.span)
        lower, upper = now.reach(reach)
        self._box = self._problem.place(lower), self._problem.place(upper)
        self._sigma = np.sqrt(self._here.sigma[1:] ** 2 + belief.limits_ahead / scales[1:] ** 2)
        prices = as_array([trial.prices.get(limit.name, 0.0) for limit in problem.limits])
        affordable = _AFFORDABLE * scales[0] / (np.abs(prices) * scales[1:] + 1e-100)
        self._caution = np.clip(affordable / (self._sigma + 1e-100), *_CAUTION)
        missed_by = np.sqrt(belief.shortfall) / scales[1:]
        seen = (np.clip(affordable, *np.outer(_CAUTION_SEEN, missed_by)) / self._caution) ** 2
        self._unforeseen = np.maximum(seen, self._sigma**2) - self._here.sigma[1:] ** 2
        slopes = self._gaps.slope_covariance(place, self._here.by_gap[0])
        self._nearby = _NEARBY**2 * float(np.trace(slopes)) + 1e-20
        self._boldness = 1.0 if problem.has_dynamics else _WITHOUT_DYNAMICS
        self._caution[problem.equality] = 0.0

    def _backoffs(self, at: Forecast) -> tuple[Array, Array]:
        """Each limit's, and its slope."""
        sigma, slope = at.uncertainty(self._here.by_gap, np.append(0.0, self._caution))
        total = np.sqrt(sigma[1:] ** 2 + np.maximum(self._unforeseen, 0))
        backoff, by_total = shift(self._caution, total)
        return backoff, (by_total * sigma[1:] / total)[:, None] * slope[1:]

    def _limits(self, at: Forecast) -> tuple[Array, Array]:
        """Each g with its back-off, and its slope."""
        backoff, slope = self._backoffs(at)
        return at.q[1:] + backoff, at.slope[1:] + slope

    def _cost(self, at: Forecast) -> tuple[float, Array]:
        """A gain counts for less the further it lies from what the sensors have shown so far."""
        variance, slope = self._gaps.unseen(at.place, self._here.by_gap[0])
        doubt = math.sqrt(variance + self._nearby)
        return at.q[0] + doubt, at.slope[0] + slope / (2 * doubt)

    def model(self, backoffs: bool) -> Quantities:
        """The cost and the limits, in engineering units."""
        return self._outlook.quantities(self._backoffs if backoffs else None)

    def _solve(
        self, tilt: Array, start: Array, box: tuple[Array, Array], on_the_way: bool
    ) -> nlp.Solution:
        problem, here, belief = self._problem, self._here, self._trial.belief
        rows = ~problem.equality & on_the_way
        way = (belief.way / self._scales[1:])[:, rows]
        way_slopes = (belief.way_slopes / self._scales[1:, None])[:, rows]
        anyway = np.maximum(self._limits(here)[0][rows] + way, 0)
        allowed = anyway * np.exp(-_HASTE * as_array(WAY))[:, None] + _OVERSHOOT

        def evaluate(place: Array) -> tuple[Array, Array]:
            at, move = self._outlook.at(place), place - here.place
            g, slopes = self._limits(at)
            passing = g[rows] + way + way_slopes @ move - allowed
            passing_slopes = (slopes[rows] + way_slopes).reshape(-1, len(move))
            cost, cost_slope = self._cost(at)
            values = np.concatenate([[cost + tilt @ move], g, passing.ravel()])
            return values, np.vstack([cost_slope + tilt, slopes, passing_slopes])

        equality = np.append(problem.equality, np.zeros(way.size, dtype=np.bool_))
        return nlp.local(evaluate, start, *box, equality, _TOLERANCE)

    def _prices(self, found: nlp.Solution) -> Array:
        """A limit is as active on the way as at the end."""
        equality = self._problem.equality
        prices, on_the_way = np.split(found.multipliers.copy(), [len(equality)])
        if on_the_way.size:
            prices[~equality] += on_the_way.reshape(-1, np.count_nonzero(~equality)).sum(axis=0)
        return prices

    def _tilt(self, best: nlp.Solution) -> Array:
        """A draw of the error in the Lagrangian's slope, along what the limits leave free."""
        at, trial, prices = self._outlook.at(best.x), self._trial, self._prices(best)
        covariance = self._gaps.slope_covariance(best.x, np.append(1.0, prices) @ at.by_gap)
        stuck = self._box[0] == self._box[1]
        fixed = np.vstack([at.slope[1:][prices != 0], np.eye(len(stuck))[stuck]])
        free = np.eye(len(stuck)) - np.linalg.pinv(fixed) @ fixed
        values, vectors = np.linalg.eigh(free @ covariance @ free)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        draw = np.random.default_rng(trial.number // 2).choice([-1.0, 1.0], len(values))
        return as_array(_TILT * self._boldness * trial.share * (-1) ** trial.number * root @ draw)

    def _tilted(self, best: nlp.Solution, on_the_way: bool) -> nlp.Solution:
        furthest = _FURTHEST * self._boldness
        far = np.abs(best.x - self._here.place).max() > 3 * furthest
        if far or not self._trial.share or self._problem.max_probe_cost == 0:
            return best
        tilt = self._tilt(best)
        if furthest * np.abs(tilt).sum() < _WORTH_A_STEP:
            return best
        box = (
            np.maximum(self._box[0], best.x - furthest),
            np.minimum(self._box[1], best.x + furthest),
        )
        found = self._solve(tilt, best.x, box, on_the_way)
        inside = np.all((box[0] <= self._here.place) & (self._here.place <= box[1]))
        useful = inside or found.values[0] < self._cost(self._here)[0]
        return found if found.feasible and useful and self._affordable(found, best) else best

    def _affordable(self, found: nlp.Solution, best: nlp.Solution) -> bool:
        """A tilt never costs more than it may gain, so only the file's own ceiling is checked."""
        if (most := self._problem.max_probe_cost) is None:
            return True
        least = min(self._outlook.at(best.x).q[0], self._here.q[0])
        return bool((self._outlook.at(found.x).q[0] - least) * self._scales[0] <= most)

    def step(self) -> Proposal:
        problem, here = self._problem, self._here
        for on_the_way in (True, False)[: 1 + bool(problem.limits)]:
            if (best := self._solve(0 * here.place, here.place, self._box, on_the_way)).feasible:
                break
        else:
            return self._least_violation()
        found, limits = self._tilted(best, on_the_way), self._limits(here)[0]
        there, prices = self._outlook.at(found.x), self._prices(best)
        missed = nlp.violations(limits, problem.equality)
        outside = np.any((here.place < self._box[0] - 1e-9) | (here.place > self._box[1] + 1e-9))
        # What is now being gained by leaning on a back-off does not count against the step.
        gain = (
            self._cost(here)[0]
            - found.values[0]
            + prices @ np.where(problem.equality, limits, missed)
        )
        kind: Kind = "improving"
        if outside or np.any(missed > _SLACK * self._sigma + _LEAST_SLACK):
            kind = "recovering"
        elif gain < _WORTH_A_STEP + _OF_BACKOFF * np.abs(prices) @ (_CAUTION[0] * self._sigma):
            kind, there = "holding", here
        elif here.q[0] < there.q[0]:
            kind = "exploring"
            if not self._affordable(found, best):
                kind, there = "holding", here
        return self._proposal(there, kind, prices)

    def _least_violation(self) -> Proposal:
        """Beyond a limit, the doubt about untried places is no reason to stay."""
        inside = not nlp.violations(self._here.q[1:], self._problem.equality).any()
        now, model = self._now, self.model(backoffs=inside)
        mended = Recovery(self._problem, model, now, model(now.inputs)[0][1:]).towards(now.inputs)
        there = self._here
        if mended.kind != "holding":
            there = self._outlook.at(self._problem.place(mended.inputs))
        return replace(self._proposal(there, mended.kind, 0 * self._caution), reason=mended.reason)

    def _proposal(self, there: Forecast, kind: Kind, prices: Array) -> Proposal:
        proposal = self._outlook.propose(there, kind, "", prices, self._now)
        sizes = self._backoffs(there)[0] * self._scales[1:]
        backoffs = dict(zip((x.name for x in self._problem.limits), sizes.tolist(), strict=True))
        return replace(proposal, backoffs={name: backoffs[name] for name in proposal.active})
