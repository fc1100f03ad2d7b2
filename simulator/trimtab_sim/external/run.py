"""One seed on a foreign simulator, scored against the same simulator held at its start."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from trimtab.arrays import as_array
from trimtab.project import Project
from trimtab_sim.benefit import claimed
from trimtab_sim.external.course import Driven, drive, hold, sparing_exact_sensors
from trimtab_sim.external.judge import Judged, judge, limited
from trimtab_sim.external.simulator import Simulator
from trimtab_sim.external.sources import Source, label_of, opened
from trimtab_sim.harm import harm, largest
from trimtab_sim.length import length_of
from trimtab_sim.observed import Course
from trimtab_sim.results import Point, Run, Scores, Trend
from trimtab_sim.scoring import limit_curves, limit_scores, travel_of
from trimtab_sim.truth import OVER, ROUNDING, Limited


def run_simulator(
    project: Project,
    source: Source,
    seed: int = 0,
    *,
    cycles: int | None = None,
    duration: str | float | None = None,
    spreads: Mapping[str, float] | None = None,
) -> Run:
    """``spreads`` has the true spread of any limited quantities, by their text in the agent file.

    The instances run one after the other, since a simulator may keep its state in globals.
    """
    count, seconds = length_of(cycles, duration)
    with opened(source, project) as factory, threadpool_limits(1):
        instance = partial(Simulator, project, label_of(source), factory, seed)
        if any(tag.noise for tag in project.settings.measurements.values()):
            project = sparing_exact_sensors(project, instance("held still"))
        plant = instance("with the agent")
        driven = drive(project, plant, count, seconds)
        still = instance("held still")
        held = hold(still, len(driven.u))
    start = np.tile(list(still.start.values()), (len(held), 1))
    moved = judge(project, plant.names, as_array(driven.u), as_array(driven.truth))
    unmoved = judge(project, still.names, start, held)
    run = Run(
        seed,
        (),
        plant.time,
        driven.stalled,
        tuple(driven.records),
        start=plant.start,
        moves=tuple(driven.moves),
        alarms=tuple(driven.log.alarms),
    )
    return _scored(run, project, driven, moved, unmoved, spreads or {})


def _scored(
    run: Run,
    project: Project,
    driven: Driven,
    moved: Judged,
    unmoved: Judged,
    spreads: Mapping[str, float],
) -> Run:
    count, u = len(driven.u), as_array(driven.u)
    time = project.settings.schedule.sample * np.arange(1.0, count + 1)
    course = Course(time, np.array(driven.alarmed), u, u[:, :0], moved.excess, moved.sides)
    limits, scores = limited(project, np.vstack([moved.sides, unmoved.sides]), spreads), Scores()
    if judged := not np.isnan(moved.sides).all(axis=0).any():
        scales = as_array([limit.spread for limit in limits])
        further = harm(largest(moved.excess / scales), largest(unmoved.excess / scales))
        scores = replace(limit_scores(limits, course, np.full(count, 1 / count)), harm=further)
    gains = project.problem.sign * (unmoved.objective - moved.objective)
    gain = float(np.mean(gains[np.isfinite(gains)])) if np.isfinite(gains).any() else math.nan
    return replace(
        run,
        points=_points(driven, moved, limits if judged else None),
        scores=replace(
            scores,
            travel=travel_of(run.start, run.moves, project.problem.span),
            idle=float(np.mean(moved.running & ~np.array(driven.optimizing))),
        ),
        curves=limit_curves(limits, course) if judged else (),
        benefit=claimed(driven.driver.loop, gain),
        objective=Trend(time.tolist(), moved.objective.tolist(), unmoved.objective.tolist()),
    )


def _points(driven: Driven, true: Judged, limits: Sequence[Limited] | None) -> tuple[Point, ...]:
    points = []
    for row, decision in driven.cycles.items():
        point = Point(decision.time, decision.inputs, decision.kind, decision.reason)
        if math.isfinite(objective := float(true.objective[row])):
            point = replace(point, objective=objective)
        if limits is not None:
            pairs = list(zip(limits, true.excess[row].tolist(), strict=True))
            point = replace(
                point,
                over=any(excess > OVER * x.spread for x, excess in pairs),
                excess={x.name: excess for x, excess in pairs if excess > ROUNDING * x.spread},
            )
        points.append(point)
    return tuple(points)
