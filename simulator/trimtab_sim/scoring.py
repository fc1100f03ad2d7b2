"""Scores by the hour, from what an `ObservedBench` noted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab_sim.gaps import gaps
from trimtab_sim.harm import harm_on, largest
from trimtab_sim.observed import Course, ObservedBench
from trimtab_sim.results import Curve, LimitScore, Move, Scores
from trimtab_sim.truth import OVER, ROUNDING, Limited

_PLOTTED_STRETCHES = 600


def score(bench: ObservedBench) -> Scores:
    """The run so far. Without the plant's truth, only the travel and the idle time are known."""
    travel = travel_of(bench.start, bench.moves, bench.ranges)
    idle = bench.idle_clock.share(bench.time)
    truth, course = bench.truth, bench.course()
    if truth is None or course is None:
        return Scores(travel=travel, idle=idle)
    # A run of one instant has no length, and its rows count alike.
    weights = course.seconds if course.time[-1] > course.time[0] else np.ones(len(course.time))
    weights = weights / weights.sum()
    gap, unmoved = gaps(truth, course.u, course.p, as_array(list(bench.start.values())))
    known = ~np.isnan(gap)
    scores = replace(
        limit_scores(truth.limited, course, weights),
        travel=travel,
        idle=idle,
        harm=harm_on(bench, truth, course),
        no_optimum=float(weights @ ~known),
    )
    if not weights @ known:
        return scores
    mean, base = (float(np.average(x[known], weights=weights[known])) for x in (gap, unmoved))
    missed = mean / base if base > ROUNDING * truth.problem.scales[0] else math.nan
    return replace(scores, missed=missed, gap=mean, gap_unmoved=base)


def travel_of(start: Mapping[str, float], moves: Sequence[Move], ranges: Array) -> float:
    path = as_array([list(at.values()) for at in (start, *(move.inputs for move in moves))])
    return float(np.mean(np.abs(np.diff(path, axis=0)).sum(axis=0) / ranges))


def limit_scores(limited: Sequence[Limited], course: Course, weights: Array) -> Scores:
    """``weights`` are the rows' shares of the time."""
    spreads = course.excess / as_array([limit.spread for limit in limited])
    # A quantity that is undefined, such as the root of a negative number, is not within its limit.
    over, beyond = ~(spreads <= OVER), ~(spreads <= ROUNDING)
    peaks = largest(spreads)
    unalarmed = over.any(axis=1) & ~course.alarmed
    limits = (
        LimitScore(
            limit.name,
            limit.unit,
            limit.spread,
            float(peaks[k] * limit.spread),
            float(weights @ beyond[:, k]),
            float(weights @ over[:, k]),
        )
        for k, limit in enumerate(limited)
    )
    return Scores(
        over=float(weights @ over.any(axis=1)),
        unalarmed=float(weights @ unalarmed),
        longest_unalarmed=max(
            (float(course.seconds[rows].sum()) for rows in stretches(unalarmed)), default=0.0
        ),
        worst=float(peaks.max(initial=0.0)),
        limits=tuple(limits),
    )


def stretches(flags: Mask) -> list[slice]:
    """Each unbroken run of rows that are true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [slice(first, last) for first, last in zip(edges[::2], edges[1::2], strict=True)]


def curves(bench: ObservedBench) -> tuple[Curve, ...]:
    truth, course = bench.truth, bench.course()
    return limit_curves(truth.limited, course) if truth and course else ()


def limit_curves(limited: Sequence[Limited], course: Course) -> tuple[Curve, ...]:
    """One for each limit. Of each stretch of rows, those nearest to and furthest from it stay."""
    count, found = len(course.time), []
    parts = np.array_split(np.arange(count), min(count, _PLOTTED_STRETCHES))
    for k, limit in enumerate(limited):
        value, bound = course.sides[:, 2 * k], course.sides[:, 2 * k + 1]
        room = bound - value
        peaks = [part[pick(room[part])] for part in parts for pick in (np.argmin, np.argmax)]
        rows = np.unique([0, *peaks, count - 1])
        series = (column[rows].tolist() for column in (course.time, value, bound))
        found.append(Curve(limit.quantity, limit.unit, *series))
    return tuple(found)
