"""Choosing the next place: recover, explore, improve or hold, in that order."""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.methods.auto.outlook import CAUTION, Prospect
from trimtab.methods.auto.probing import best_probe, nudged
from trimtab.methods.auto.search import GRAZE, Found, Search
from trimtab.methods.base import Kind

# The least gain, as a share of the cost's spread, that is worth disturbing the plant for.
_WORTH_A_MOVE = 4e-4
# A gain must also stand out from these shares of its own uncertainty, and of the active limits'.
_OF_DOUBT, _OF_BLUR = 0.3, 0.1
# While lessons pay for more cycles than this, an uncertain gain is worth trying for its lesson.
_CURIOUS = 8
# A margin is restored once it is missed by this many standard deviations, plus this share of GRAZE.
_SLACK, _FUSS = 0.5, 0.15


@dataclass(frozen=True)
class Plan:
    """``prices`` are the scaled multipliers of the limits."""

    forecast: Prospect
    kind: Kind
    reason: str
    prices: Array
    alarm: str | None = None
    undecided: bool = False


def broken_limits(search: Search) -> Mask:
    """The limits that call for a move. The slack keeps noise from nudging the plant for ever."""
    here = search.outlook.here
    slack = np.where(search.equality, 2, _SLACK) * here.sigma[1:] + _FUSS * GRAZE
    return search.missed(here) > slack


def plan(search: Search, bounds: Search, noise: Array, horizon: float, cycle: int) -> Plan:
    """``search`` covers one move, and ``bounds`` the whole box.

    ``noise`` is the variance of an observation. With a ``horizon`` of zero it never probes.
    """
    here, broken = search.outlook.here, broken_limits(search)
    best = _best_safe(search)
    if np.any((here.place < search.lower - 1e-6) | (here.place > search.upper + 1e-6)):
        there = best.forecast if best.feasible else _mend(search, cycle)
        return Plan(there, "recovering", "Moving back within the setpoints' bounds.", best.prices)
    if broken.any() and (not best.feasible or _outside(search).any()):
        return _recover(search, best, broken, cycle)
    if not best.feasible:
        return Plan(here, "holding", "No move is known to be safe.", best.prices, undecided=True)
    search, best = _on_course(search, bounds, best)
    if horizon:
        probe, worth = best_probe(search, best, noise, horizon, cycle)
        if worth > _WORTH_A_MOVE:
            gain, doubt = search.outlook.gain(probe)
            if gain > doubt:
                return Plan(
                    probe,
                    "improving",
                    "A safe gain, which also tests the way to a larger one.",
                    best.prices,
                )
            reason = "There may be a better point this way, and finding out is worth its cost."
            return Plan(probe, "exploring", reason, best.prices)
    if broken.any():
        reason = f"Restoring the safety margin of {_names(search, broken)}."
        return Plan(best.forecast, "recovering", reason, best.prices)
    if _pays(search, best, curious=horizon > _CURIOUS):
        reason = "This is the best point within one move that is safely inside the limits."
        return Plan(best.forecast, "improving", reason, best.prices)
    return Plan(here, "holding", "No move is worth its cost.", best.prices)


def _best_safe(search: Search) -> Found:
    here = search.outlook.here
    best = search.cheapest(here.place)
    # A search can founder where the model fails. A shorter reach stays clear of that.
    if not best.feasible and best.forecast is here:
        middle = np.clip(here.place, search.lower, search.upper)
        bounds = (middle + (bound - middle) / 4 for bound in (search.lower, search.upper))
        return Search(search.outlook, *bounds).cheapest(here.place)
    return best


def _on_course(search: Search, bounds: Search, best: Found) -> tuple[Search, Found]:
    """Narrows the move so that no input falls behind on the way to the believed optimum.

    The best single move can lead a slow input away from it, and every such step must be retraced.
    """
    here = search.outlook.here
    stride = np.maximum(np.maximum(search.upper - here.place, here.place - search.lower), 1e-9)
    if np.all(np.abs(best.forecast.place - here.place) < 0.999 * stride):
        return search, best
    goal = bounds.cheapest(best.forecast.place, 0 * search.careful)
    target = goal.forecast.place
    slack = (np.ceil(np.max(np.abs(target - here.place) / stride)) - 1) * stride
    if not goal.feasible or np.any(slack < 2 * stride):
        return search, best
    edges = (np.clip(target + sign * slack, search.lower, search.upper) for sign in (-1, 1))
    narrowed = Search(search.outlook, *edges)
    if np.all(np.abs(best.forecast.place - target) <= slack + 1e-9):
        return narrowed, best
    found = narrowed.cheapest(best.forecast.place)
    return (
        (narrowed, found) if found.feasible and found.forecast.q[0] < here.q[0] else (search, best)
    )


def _pays(search: Search, best: Found, curious: bool) -> bool:
    """Whether the gain stands out from its own uncertainty and from that of the limits."""
    here, prices = search.outlook.here, best.prices
    gain, doubt = search.outlook.gain(best.forecast)
    # What is now being gained by leaning on a margin does not count against the move.
    gain += float(prices @ np.where(search.equality, here.q[1:], search.missed(here)))
    blur = np.abs(prices) @ here.sigma[1:]
    return bool(gain > _WORTH_A_MOVE + (0 if curious else _OF_DOUBT) * doubt + _OF_BLUR * blur)


def _outside(search: Search) -> Mask:
    """The limits that are themselves broken, and not just their margins."""
    here = search.outlook.here
    return search.missed(here, 0 * search.careful) > here.sigma[1:] + 0.05 * GRAZE


def _recover(search: Search, best: Found, broken: Mask, cycle: int) -> Plan:
    here, names = search.outlook.here, _names(search, broken)
    if best.feasible:
        return Plan(best.forecast, "recovering", f"Moving back within {names}.", best.prices)
    there, none = _mend(search, cycle), 0 * best.prices
    if there is not here:
        reason = f"No point within one move is sure to meet {names}: moving towards one."
        return Plan(there, "recovering", reason, none)
    if not _outside(search).any():
        return Plan(here, "holding", f"No move would widen the margin of {names}.", none)
    alarm = f"The plant cannot be brought within {names}."
    return Plan(here, "holding", f"{alarm} This is the least violation found.", none, alarm)


def _mend(search: Search, cycle: int) -> Prospect:
    """The surest way back: full margins if that makes headway, else less, else a probe."""
    outlook, here = search.outlook, search.outlook.here
    broken = (search.missed(here) > 0) | search.equality
    inside = np.clip(here.place, search.lower, search.upper)
    stay = here if np.allclose(inside, here.place, rtol=0, atol=1e-6) else outlook.at(inside)
    ladder = (CAUTION, 1.0, 0.0, -1.0) if _outside(search).any() else (CAUTION,)
    for sigmas in ladder:
        caution = np.where(np.append(False, broken & ~search.equality), sigmas, search.careful)
        start = nudged(search, inside, cycle) if sigmas < 0 else inside
        found = search.least_missed(start, broken, caution)
        before, after = (np.linalg.norm(search.missed(x, caution)) for x in (stay, found.forecast))
        # While there is a bolder rung to try, creeping back is not good enough.
        headway = 0.5 * before if sigmas > 0 else 0.01 * before + 0.05 * GRAZE
        if found.feasible and before - after > headway:
            return found.forecast
    return stay


def _names(search: Search, which: Mask) -> str:
    limits = search.outlook.problem.limits
    return " and ".join(limits[k].name for k in np.flatnonzero(which))
