"""Whether a safe detour would teach more than it costs.

The best safe move alone stalls: along a limit the margin grows faster than the cost falls, and in
the open a wrong slope is never put to the test. So find where the optimum would be if luck were on
our side, and value each safe step towards it by how much of that question it would settle.
"""

import numpy as np
from scipy.special import ndtr

from trimtab.arrays import Array
from trimtab.errors import SolveError
from trimtab.methods.auto.outlook import CAUTION, Prospect
from trimtab.methods.auto.search import Found, Search
from trimtab.model.survey import BEYOND

# Standard deviations of luck. More would chase gains that are too unlikely to pay for a probe.
_OPTIMISM = 1.0
# The search starts this far off the best place, where the uncertainty has a slope to follow.
_NUDGE = 0.1
# Steps as shares of the way there. A slope shows best from further off than the target itself.
_SHARES = (0.5, 1.0, 2.5)
# Unless the file says otherwise, a probe may cost this share of the gain that luck would bring.
_OF_GAIN, _SHORTENINGS = 0.3, 4


def nudged(search: Search, place: Array, cycle: int) -> Array:
    """A place nearby, in a direction that differs from cycle to cycle and leans to the middle."""
    step = np.random.default_rng(cycle).standard_normal(len(place))
    step = step / np.linalg.norm(step) + 0.5 - place
    step *= _NUDGE / np.linalg.norm(step)
    outside = (place + step < search.lower) | (place + step > search.upper)
    return np.clip(place + np.where(outside, -step, step), search.lower, search.upper)


def best_probe(
    search: Search, best: Found, noise: Array, horizon: float, cycle: int
) -> tuple[Prospect, float]:
    """A safe place, and its net worth over going to ``best``, if lessons pay ``horizon`` times."""
    base = best.forecast
    hopeful = -_OPTIMISM * np.append(1.0, ~search.equality)
    target = search.cheapest(nudged(search, base.place, cycle), hopeful)
    if not target.feasible or np.abs(target.forecast.place - base.place).max() < 1e-3:
        return base, 0.0
    ceiling = min(base.q[0], search.outlook.here.q[0]) + _budget(search, target, base)
    steps = (_within(search, base, x, ceiling) for x in _safe_steps(search, base, target.forecast))
    probes = [step for step in steps if step]
    if not probes:
        return base, 0.0
    lessons = _lessons(search, target, [base, *probes], noise)
    # An equality cannot be given a margin, so the risk of missing it is charged instead.
    risk = np.append(0.0, 3 * search.equality * np.maximum(np.abs(best.prices), 1))
    costs = np.array([at.q[0] + risk @ at.sigma for at in (base, *probes)])
    worth = horizon * (lessons[1:] - lessons[0]) - (costs[1:] - costs[0])
    return probes[int(worth.argmax())], float(worth.max())


def _budget(search: Search, target: Found, base: Prospect) -> float:
    """The most that a probe may expect to lose, in the cost's spreads."""
    outlook = search.outlook
    if (stated := outlook.problem.max_probe_cost) is not None:
        return float(stated / outlook.scales[0])
    advantage, doubt = _question(search, target, [base])[:2]
    most = 1 / BEYOND if outlook.problem.region.narrowed else 1.0  # the spread where it can run
    return _OF_GAIN * float(np.clip(advantage + CAUTION * np.sqrt(doubt), 0, most))


def _within(search: Search, base: Prospect, step: Prospect, ceiling: float) -> Prospect | None:
    """The step, shortened until it costs no more than the ceiling."""
    for _ in range(_SHORTENINGS):
        if step.q[0] <= ceiling:
            return None if search.missed(step)[~search.equality].max(initial=0) > 1e-4 else step
        if ceiling <= base.q[0]:
            break
        # Near an optimum the cost grows with the square of the distance, and else in proportion.
        share = 0.95 * ((ceiling - base.q[0]) / (step.q[0] - base.q[0])) ** 0.75
        try:
            step = search.outlook.at(base.place + share * (step.place - base.place))
        except SolveError:
            break
    return None


def _safe_steps(search: Search, base: Prospect, target: Prospect) -> list[Prospect]:
    steps = []
    for share in _SHARES:
        place = base.place + share * (target.place - base.place)
        try:
            step = search.outlook.at(np.clip(place, search.lower, search.upper))
        except SolveError:
            continue
        if not search.missed(step).any():
            steps.append(step)
        elif (found := search.nearest(step.place, base.place)).feasible:
            steps.append(found.forecast)
    return steps


def _question(
    search: Search, target: Found, places: list[Prospect]
) -> tuple[float, float, Array, Array]:
    """Whether the target beats the first place, with the limits at their prices.

    Gives the expected advantage and its variance. For each measurement and place, it then gives the
    covariance of the gap with the answer, and the gap's variance.
    """
    prices, base, there = np.append(1.0, target.prices), places[0], target.forecast
    weights = np.column_stack([-prices @ there.by_gap, prices @ base.by_gap])
    covariance = search.outlook.covariance(there, *places)
    with_answer = np.vecmat(weights, covariance[:, :2])
    parts = np.maximum(np.vecdot(weights, with_answer[:, :2]), 1e-30)
    # Gaps that a balance ties together can cancel in the answer.
    signed = np.sign(weights[:, 1]) * np.sqrt(parts)
    left = signed @ search.outlook.gaps.correlation @ signed / parts.sum() if len(parts) else 1.0
    return (
        float(prices @ (base.q - there.q)),
        max(float(left * parts.sum()), 1e-18),
        np.sqrt(left) * with_answer[:, 1:],
        np.maximum(covariance.diagonal(0, 1, 2), 0)[:, 1:],
    )


def _lessons(search: Search, target: Found, places: list[Prospect], noise: Array) -> Array:
    """The saving in each later cycle that an observation at each place is expected to unlock."""
    advantage, doubt, with_answer, variance = _question(search, target, places)
    settled = np.clip(np.sum(with_answer**2 / (variance + noise[:, None]), axis=0), 1e-20, doubt)
    # A surprise may reverse the choice; and as the doubt shrinks, margins stop hiding a known gain.
    odds = -abs(advantage) / np.sqrt(settled)
    reversal = np.sqrt(settled) * (np.exp(-(odds**2) / 2) / np.sqrt(2 * np.pi) + odds * ndtr(odds))
    lessons: Array = reversal + max(advantage, 0) * (1 - np.sqrt(1 - settled / doubt))
    return lessons
