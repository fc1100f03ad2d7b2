"""How much further beyond its limits a plant file went with the agent than it does without."""

from contextlib import suppress

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError
from trimtab_sim.observed import Course, ObservedBench
from trimtab_sim.truth import ROUNDING, Truth


def largest(spreads: Array) -> Array:
    """Each limit's largest excess, from a row of them for each sample, all in spreads."""
    return as_array(np.where(spreads > ROUNDING, spreads, 0.0).max(axis=0))


def harm(with_agent: Array, without: Array) -> float:
    """From each limit's `largest` excess in the two runs."""
    further = with_agent > without + ROUNDING
    return float((with_agent[further] - without[further]).max(initial=0.0))


def harm_on(bench: ObservedBench, truth: Truth, course: Course) -> float:
    """The run without the agent has the same events, and goes only as far as can matter."""
    scales = truth.problem.scales[1:]
    reached, without = largest(course.excess / scales), np.zeros(len(scales))
    if not reached.any():
        return 0.0
    plc = bench.fresh_plc()
    # A plant starts at steady state, and only an event can take it away from there.
    times = np.unique(course.time).tolist() if plc.spec.events else [0.0]
    with suppress(SolveError):
        for time in times:
            plc.advance(time)
            without = np.fmax(without, truth.observe(plc.process)[2] / scales)
            if not harm(reached, without):
                break
    return harm(reached, without)
