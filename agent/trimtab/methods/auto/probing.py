"""Whether a safe detour would teach more than it costs.

The best safe move alone stalls: along a limit the margin grows faster than the cost falls, and in
the open a wrong slope is never put to the test. So find where the optimum would be if luck were on
our side, and value each safe step towards it by how much of that question it would settle.
"""

import numpy as np
from scipy.special import ndtr

from trimtab.arrays import Array
from trimtab.errors import SolveError
from trimtab.methods.auto.outlook import Forecast
from trimtab.methods.auto.search import Found, Search

# Standard deviations of luck. More would chase gains that are too unlikely to pay for a probe.
_OPTIMISM = 1.0
# The search starts this far off the best place, where the uncertainty has a slope to follow.
_NUDGE = 0.1
# Steps as shares of the way there. A slope shows best from further off than the target itself.
_SHARES = (0.5, 1.0, 2.5)


def nudged(search: Search, place: Array, cycle: int) -> Array:
    """A place nearby, in a direction that differs from cycle to cycle and points into the box."""
    step = np.random.default_rng(cycle).standard_normal(len(place))
    step *= _NUDGE / np.linalg.norm(step)
    outside = (place + step < search.lower) | (place + step > search.upper)
    return np.clip(place + np.where(outside, -step, step), search.lower, search.upper)


def best_probe(
    search: Search, best: Found, noise: Array, horizon: float, cycle: int
) -> tuple[Forecast, float]:
    """A safe place, and its net worth over going to ``best``, if lessons pay ``horizon`` times."""
    base = best.forecast
    hopeful = -_OPTIMISM * np.append(1.0, ~search.equality)
    target = search.cheapest(nudged(search, base.place, cycle), hopeful)
    if not target.feasible or np.abs(target.forecast.place - base.place).max() < 1e-3:
        return base, 0.0
    probes = _safe_steps(search, base, target.forecast)
    if not probes:
        return base, 0.0
    lessons = _lessons(search, target, [base, *probes], noise)
    # An equality cannot be given a margin, so the risk of missing it is charged instead.
    risk = np.append(0.0, 3 * search.equality * np.maximum(np.abs(best.prices), 1))
    costs = np.array([at.q[0] + risk @ at.sigma for at in (base, *probes)])
    worth = horizon * (lessons[1:] - lessons[0]) - (costs[1:] - costs[0])
    return probes[int(worth.argmax())], float(worth.max())


def _safe_steps(search: Search, base: Forecast, target: Forecast) -> list[Forecast]:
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


def _lessons(search: Search, target: Found, places: list[Forecast], noise: Array) -> Array:
    """The saving in each later cycle that an observation at each place is expected to unlock.

    The question is whether the target beats the first place, with the limits at their prices.
    """
    prices, base, there = np.append(1.0, target.prices), places[0], target.forecast
    advantage = prices @ (base.q - there.q)
    weights = np.column_stack([-prices @ there.by_gap, prices @ base.by_gap])
    covariance = search.outlook.covariance(there, *places)
    with_answer = np.vecmat(weights, covariance[:, :2])
    doubt = max(np.vecdot(weights, with_answer[:, :2]).sum(), 1e-18)
    observed = np.maximum(covariance.diagonal(0, 1, 2), 0) + noise[:, None]
    settled = np.clip(np.sum(with_answer**2 / observed, axis=0)[1:], 1e-20, doubt)
    # A surprise may reverse the choice; and as the doubt shrinks, margins stop hiding a known gain.
    odds = -abs(advantage) / np.sqrt(settled)
    reversal = np.sqrt(settled) * (np.exp(-(odds**2) / 2) / np.sqrt(2 * np.pi) + odds * ndtr(odds))
    lessons: Array = reversal + max(advantage, 0) * (1 - np.sqrt(1 - settled / doubt))
    return lessons
