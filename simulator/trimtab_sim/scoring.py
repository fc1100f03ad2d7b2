"""Scores by the hour, from what an `ObservedBench` noted."""

import math
from dataclasses import replace

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab_sim.gaps import gaps
from trimtab_sim.observed import Course, ObservedBench
from trimtab_sim.results import Curve, LimitScore, Scores
from trimtab_sim.truth import OVER, ROUNDING, Truth

_PLOTTED_STRETCHES = 600


def score(bench: ObservedBench) -> Scores:
    """The run so far. Without the plant's truth, only the travel is known."""
    path = as_array([list(at.values()) for at in (bench.start, *(m.inputs for m in bench.moves))])
    travel = np.abs(np.diff(path, axis=0)).sum(axis=0) / bench.ranges
    truth, course = bench.truth, bench.course()
    if truth is None or course is None:
        return Scores(travel=float(travel.mean()))
    # A run of one instant has no length, and its rows count alike.
    weights = course.seconds if course.time[-1] > course.time[0] else np.ones(len(course.time))
    weights = weights / weights.sum()
    gap, unmoved = gaps(truth, course.u, course.p, path[0])
    known = ~np.isnan(gap)
    scores = replace(
        _limits(truth, course, weights),
        travel=float(travel.mean()),
        no_optimum=float(weights @ ~known),
    )
    if not weights @ known:
        return scores
    mean, base = (float(np.average(x[known], weights=weights[known])) for x in (gap, unmoved))
    missed = mean / base if base > ROUNDING * truth.problem.scales[0] else math.nan
    return replace(scores, missed=missed, gap=mean, gap_unmoved=base)


def _limits(truth: Truth, course: Course, weights: Array) -> Scores:
    spreads = course.excess / truth.problem.scales[1:]
    # A quantity that is undefined, such as the root of a negative number, is not within its limit.
    over, beyond = ~(spreads <= OVER), ~(spreads <= ROUNDING)
    largest = np.nan_to_num(np.where(beyond, spreads, 0.0), posinf=np.inf).max(axis=0)
    unalarmed = over.any(axis=1) & ~course.alarmed
    limits = (
        LimitScore(
            limit.name,
            limit.unit,
            limit.spread,
            float(largest[k] * limit.spread),
            float(weights @ beyond[:, k]),
            float(weights @ over[:, k]),
        )
        for k, limit in enumerate(truth.limited)
    )
    return Scores(
        over=float(weights @ over.any(axis=1)),
        unalarmed=float(weights @ unalarmed),
        longest_unalarmed=max(
            (float(course.seconds[rows].sum()) for rows in stretches(unalarmed)), default=0.0
        ),
        worst=float(largest.max(initial=0.0)),
        limits=tuple(limits),
    )


def stretches(flags: Mask) -> list[slice]:
    """Each unbroken run of rows that are true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [slice(first, last) for first, last in zip(edges[::2], edges[1::2], strict=True)]


def curves(bench: ObservedBench) -> tuple[Curve, ...]:
    """One for each limit. Of each stretch of rows, those nearest to and furthest from it stay."""
    truth, course, found = bench.truth, bench.course(), []
    if truth is None or course is None:
        return ()
    count = len(course.time)
    parts = np.array_split(np.arange(count), min(count, _PLOTTED_STRETCHES))
    for k, limit in enumerate(truth.limited):
        value, bound = course.sides[:, 2 * k], course.sides[:, 2 * k + 1]
        room = bound - value
        peaks = [part[pick(room[part])] for part in parts for pick in (np.argmin, np.argmax)]
        rows = np.unique([0, *peaks, count - 1])
        series = (column[rows].tolist() for column in (course.time, value, bound))
        found.append(Curve(limit.quantity, limit.unit, *series))
    return tuple(found)
