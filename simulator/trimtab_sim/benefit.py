"""The benefit that the agent claims for a run, beside the true plant's."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from trimtab.arrays import Array, as_array, exact_mean
from trimtab.benefit.baseline import Baseline
from trimtab.errors import SolveError
from trimtab.journal.amounts import INTERVAL
from trimtab.loop.machine import Loop
from trimtab.model.problem import Problem
from trimtab_sim.gaps import steady_costs
from trimtab_sim.observed import Course, ObservedBench
from trimtab_sim.results import Benefit
from trimtab_sim.truth import Truth

# The baseline is worked out for the mean conditions of each of about so many parts of a run.
_PARTS = 100


def benefit(bench: ObservedBench) -> Benefit:
    truth, course = bench.truth, bench.course()
    return claimed(bench.loop, _true_average(truth, course) if truth and course else math.nan)


def claimed(loop: Loop, true: float) -> Benefit:
    """The loop's claim, beside a ``true`` average."""
    claim = loop.ledger.earning.earnings
    if claim.average is None or claim.average_error is None:
        return Benefit(true_average=true)
    average, doubt = claim.average, claim.average_error
    total = math.nan if claim.total is None else claim.total
    reach = INTERVAL * doubt
    return Benefit(average, doubt, average - reach, average + reach, total, true)


def _limits(problem: Problem, p: Array, u: Array) -> tuple[Array, Array]:
    at, scales = problem.predict(u, p), problem.scales[1:]
    return at.q[1:] / scales, at.dq_du[1:] / scales[:, None]


def _true_average(truth: Truth, course: Course) -> float:
    """Of the steady costs. Times at which either has no steady state are left out."""
    problem, first = truth.problem, course.u[0]
    baseline, known = Baseline(problem, truth.baseline), {}
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[truth.switches] = upper[truth.switches] = first[truth.switches]
    count, changes = len(course.time), np.abs(np.diff(course.p, axis=0))
    steps = 1 + np.flatnonzero((changes > 0.2 * np.ptp(course.p, axis=0)).any(axis=1))[:_PARTS]
    edges = np.union1d(np.linspace(0, count, _PARTS + 1).astype(int)[1:-1], steps)
    gains = np.full(count, np.nan)
    for rows in filter(len, np.split(np.arange(count), edges)):
        u, p = exact_mean(course.u[rows]), exact_mean(course.p[rows])
        with suppress(SolveError):
            y = problem.predict(u, p).y if truth.baseline else problem.noise
            wanted = baseline.setpoints(first, p, y)
            if (key := wanted.tobytes() + p.tobytes()) not in known:
                kept = baseline.within_limits(wanted, partial(_limits, problem, p), (lower, upper))
                known[key] = problem.predict(kept, p).q[0]
            gains[rows] = known[key] - steady_costs(problem, course.u[rows], 0 * course.p[rows] + p)
    weights = as_array(course.seconds * np.isfinite(gains))
    return float(weights @ np.nan_to_num(gains) / weights.sum()) if weights.any() else math.nan
