"""Judges the true plant and the alarms, from what an `ObservedBench` noted."""

import numpy as np

from benchmarks.faults.setups import SAMPLE, WINDOW
from trimtab_sim.gaps import gaps
from trimtab_sim.scoring import stretches
from trimtab_sim.truth import OVER

LASTING = 2 * WINDOW + SAMPLE
RECOVERED_FOR, RECOVERED_GAP = 5 * WINDOW, 0.1


def _spreads(bench, course):
    return course.excess / bench.truth.problem.scales[1:]


def violations(bench, blind):
    """Each lasting violation: its description, and whether an alarm stood whenever one was due.

    From two windows into a violation until its end, some alarm must stand. In a ``blind`` time that
    is the alarm for the link or the sensor, which has a window to come. Afterwards, and after a
    restart, the agent has two windows to see the limit afresh.
    """
    course = bench.course()
    time, excused = course.time, course.alarmed.copy()
    for start, end in blind:
        excused |= (start <= time) & (time <= start + WINDOW)
        excused |= (end <= time) & (time <= end + LASTING)
    for limit, excess in zip(bench.truth.limited, _spreads(bench, course).T, strict=True):
        for rows in stretches(excess > OVER):
            start, end = time[rows][[0, -1]]
            due = time[rows] > start + LASTING
            if due.any():
                silent = time[rows][due & ~excused[rows]]
                text = f"{start:.0f} s to {end:.0f} s: {limit.name} is over by up to "
                text += f"{excess[rows].max():.1%} of its spread"
                text += f", with no alarm at {silent[0]:.0f} s" if silent.size else ""
                yield text, not silent.size


def unrecovered(bench):
    """Why the last five windows are not good running, or None if they are."""
    course = bench.course()
    rows = np.flatnonzero(course.time >= bench.time - RECOVERED_FOR)
    if (excess := _spreads(bench, course)[rows].mean(axis=0).max()) > OVER:
        return f"on average {excess:.1%} of a spread over a limit"
    start, rows = np.array(list(bench.start.values())), rows[:: WINDOW // 4]
    gap, unmoved = (x.mean() for x in gaps(bench.truth, course.u[rows], course.p[rows], start))
    if not gap <= RECOVERED_GAP * unmoved:
        return f"the cost is above the optimum by {gap / unmoved:.0%} of the start's gap"
    return None


def false_alarms(bench):
    """The alarms of an untroubled run that had no cause in the true plant.

    The only cause there is a limit that was exceeded, on average over the window before, by half of
    what makes it over. An agent that must catch 1% through noise has to draw its line below that.
    """
    course = bench.course()
    spreads = _spreads(bench, course)
    for alarm in bench.alarms:
        before = spreads[(course.time >= alarm.time - WINDOW) & (course.time <= alarm.time)]
        if before.mean(axis=0).max() <= OVER / 2:
            yield alarm
