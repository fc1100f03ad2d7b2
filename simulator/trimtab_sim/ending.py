"""The losses at the end of a run, whether or not the agent was still cycling then."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from trimtab.errors import SolveError
from trimtab.loop.settling import timeout_of
from trimtab.settings.agent import AgentFile
from trimtab_sim.cycles import unit_of
from trimtab_sim.observed import Course
from trimtab_sim.results import FINAL_POINTS, LossUnit, Point
from trimtab_sim.truth import Score, Truth


def final_losses(
    settings: AgentFile,
    truth: Truth,
    course: Course,
    points: Sequence[Point],
    unit: LossUnit | None,
) -> tuple[float, ...]:
    """Those of the last few cycles, oldest first. Each cycle that a hold left out counts too."""

    def score_at(time: float) -> Score:
        row = max(int(np.searchsorted(course.time, time, side="right")) - 1, 0)
        parameters = dict(zip(truth.problem.parameters, course.p[row].tolist(), strict=True))
        return truth.score(course.u[row], parameters)

    losses = []
    for moment in islice(_latest_first(settings, points, course.time[-1]), FINAL_POINTS):
        if isinstance(moment, Point):
            losses.append(moment.loss)
            continue
        try:
            unit = unit or unit_of(truth, score_at(0.0))
            losses.append(score_at(moment).gap / unit.size)
        except SolveError:
            continue
    return tuple(loss for loss in reversed(losses) if loss is not None)


def _latest_first(
    settings: AgentFile, points: Sequence[Point], end: float
) -> Iterator[Point | float]:
    """The cycles, and the times of those left out: after the last, or in a wait that timed out."""
    every = settings.schedule.every or 0.0
    cycle = max(settings.steady_state.window, every)
    longest = max(timeout_of(settings.steady_state), cycle) + every
    scored = [point for point in points if point.loss is not None]
    time, held = float(end), True
    for k in range(len(scored), -1, -1):
        earlier = scored[k - 1].time if k else 0.0
        if k < len(scored):
            yield scored[k]
            time, held = scored[k].time - cycle, scored[k].time - earlier > longest
        while held and time >= earlier + cycle:
            yield time
            time -= cycle
