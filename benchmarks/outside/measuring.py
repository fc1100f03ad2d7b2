"""The figures of one run of the agent on an outside plant."""

import math
import statistics
from contextlib import contextmanager
from functools import partial
from time import perf_counter
from unittest.mock import patch

import numpy as np

from benchmarks.outside.holding import judged, project_of
from benchmarks.outside.references import Remembered, reference
from benchmarks.outside.step_test import spreads
from trimtab.embedded import driver
from trimtab.errors import InputError
from trimtab_sim.external.run import run_simulator


@contextmanager
def _timed():
    """Gives the milliseconds of each sample, less its solves, and those of each solve."""
    samples, solves = [], []

    def timing(function, times):
        def call(*arguments):
            start, before = perf_counter(), len(solves)
            result = function(*arguments)
            times.append(1e3 * (perf_counter() - start) - sum(solves[before:]))
            return result

        return call

    with (
        patch.object(driver.Driver, "look", timing(driver.Driver.look, samples)),
        patch.object(driver, "solve", timing(driver.solve, solves)),
    ):
        yield samples, solves


def measure(outside, model, when, seed):
    """The figures, or why there are none."""
    try:
        project = project_of(outside, model, when)
        with _timed() as (samples, solves):
            run = run_simulator(
                project,
                partial(Remembered, outside),
                seed,
                duration=outside.duration,
                spreads=spreads(outside),
            )
    except InputError as error:
        return " ".join(str(error).split())
    setpoints = outside.named(outside.best)
    best = judged(outside, setpoints, reference(outside, setpoints, seed)).objective
    lost, gap = np.array([run.objective.value, run.objective.held]) - best
    last = slice(2 * len(best) // 3, None)
    return {
        "missed": lost.sum() / gap.sum(),
        "last third": lost[last].sum() / gap[last].sum(),
        "over": run.scores.over,
        "harm": run.scores.harm,
        "idle": run.scores.idle,
        "claimed": run.benefit.average,
        "true": run.benefit.true_average,
        "claim off": abs(run.benefit.average / (run.benefit.true_average or math.nan) - 1),
        "alarms": len(run.alarms),
        "ms/sample": statistics.median(samples),
        "ms/decision": statistics.median(solves or [math.nan]),
    }
