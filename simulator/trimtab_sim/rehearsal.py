"""Rehearsing an agent on a simulated plant, and scoring it against the plant's true optimum."""

import math
import multiprocessing
import os
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from trimtab.arrays import as_array
from trimtab.errors import Finding, InputError, SolveError
from trimtab.loop.settling import timeout_of
from trimtab.loop.status import status_of
from trimtab.project import Project, load_plant, load_project
from trimtab.records import Decision, Record, Sample
from trimtab.settings.plant import PlantFile
from trimtab_sim.bench import Bench
from trimtab_sim.truth import Score, Truth

_FINAL_POINTS = 5


@dataclass(frozen=True)
class Point:
    """One cycle: the inputs at which it was observed, and the decision that followed.

    ``objective`` and ``optimum`` are the true plant's. ``loss`` is the gap between them as a share
    of the start's, and ``over`` says whether a limit was broken. They are None if the plant
    file lacks a variable that they need.
    """

    time: float
    inputs: dict[str, float]
    kind: str
    reason: str
    objective: float | None = None
    optimum: float | None = None
    loss: float | None = None
    over: bool | None = None


@dataclass(frozen=True)
class Run:
    """One seed. ``stalled`` says why it ended before its last cycle, if it did."""

    seed: int
    points: tuple[Point, ...]
    duration: float
    stalled: str | None
    records: tuple[Record, ...]
    """All that the journal would hold, but for the samples and the method's state."""

    @property
    def losses(self) -> list[float]:
        return [point.loss for point in self.points if point.loss is not None]


@dataclass(frozen=True)
class Rehearsal:
    """The runs of one method. The losses are medians over the seeds, or NaN without a score."""

    method: str
    runs: tuple[Run, ...]

    def _median(self, figure: Callable[[list[float]], float]) -> float:
        figures = [figure(run.losses) for run in self.runs if run.losses]
        return statistics.median(figures) if figures else math.nan

    @property
    def summed_loss(self) -> float:
        return self._median(sum)

    @property
    def final_loss(self) -> float:
        """The mean over the last five cycles."""
        return self._median(lambda losses: statistics.fmean(losses[-_FINAL_POINTS:]))

    @property
    def share_over(self) -> float:
        """The share of all points that broke a limit."""
        flags = [p.over for run in self.runs for p in run.points if p.over is not None]
        return statistics.fmean(flags) if flags else math.nan


def _patience(project: Project, plant: PlantFile) -> Callable[[float], float]:
    """The time at which to give up, from that of the last cycle. Faults get time to pass."""
    settings = project.settings
    wait = 3 * timeout_of(settings.steady_state) + 2 * (settings.schedule.every or 0.0)
    wait += 8 * 86400 if settings.schedule.cron else 0.0
    ends = [event.at + (event.duration or event.over or 0.0) for event in plant.events]
    return lambda last: max([last, *ends]) + wait


def _run(project: Project, plant: PlantFile, cycles: int, instant: bool, seed: int) -> Run:
    records: list[Record] = []
    seen: list[tuple[Decision, dict[str, float]]] = []

    def keep(batch: list[Record]) -> None:
        for record in batch:
            if isinstance(record, Decision) and record.cycle is not None:
                seen.append((record, bench.plc.process.parameters))
            if not isinstance(record, Sample) and hasattr(record, "time"):
                records.append(record)

    bench = Bench(project, plant, seed, instant=instant, keep=keep)
    give_up, stalled = _patience(project, plant), None
    with threadpool_limits(1):
        while len(seen) < cycles and not stalled:
            count, deadline = len(seen), give_up(bench.time)
            try:
                while len(seen) == count and bench.time < deadline:
                    bench.step()
            except SolveError as error:
                stalled = f"The simulation failed: {error}."
            if len(seen) == count and not stalled:
                stalled = status_of(bench.loop, bench.time).sentence
        points = _points(project, plant, seen)
    return Run(seed, points, bench.time, stalled, tuple(records))


def _points(
    project: Project, plant: PlantFile, seen: Sequence[tuple[Decision, dict[str, float]]]
) -> tuple[Point, ...]:
    try:
        truth: Truth | None = Truth(project, plant)
    except InputError:
        truth = None
    points, unit = [], None
    if truth and project.settings.control:
        # A control law has left the start long before the first steady state.
        start = {name: plant.inputs[name].start for name in truth.problem.inputs}
        unit = _unit(truth, first) if (first := _score(truth, start, {})) else None
    for decision, parameters in seen:
        point = Point(decision.time, decision.inputs, decision.kind, decision.reason)
        if truth and (score := _score(truth, decision.inputs, parameters)):
            unit = unit or _unit(truth, score)
            scored = (score.objective, score.optimum, score.gap / unit, score.over)
            point = Point(point.time, point.inputs, point.kind, point.reason, *scored)
        points.append(point)
    return tuple(points)


def _unit(truth: Truth, start: Score) -> float:
    """A start at the optimum, or beyond a limit, has no loss to compare with."""
    spread = float(truth.problem.scales[0])
    return start.gap if start.gap > 1e-3 * spread else spread


def _score(truth: Truth, inputs: dict[str, float], parameters: dict[str, float]) -> Score | None:
    try:
        return truth.score(as_array(list(inputs.values())), parameters)
    except SolveError:
        return None


def rehearse_project(
    project: Project,
    plant: PlantFile,
    seeds: Iterable[int],
    cycles: int,
    instant: bool,
    jobs: int = 1,
    on_run: Callable[[Run], None] = lambda run: None,
) -> Rehearsal:
    """A seed's result is the same however many jobs there are."""
    if instant and project.settings.control:
        message = "a control law acts on the dynamics, which an instant rehearsal skips"
        raise InputError(project.source.finding(("control",), message))
    seeds, runs = list(seeds), []
    Bench(project, plant, 0, instant=instant)  # reports bad wiring once, before any job starts
    run_seed = partial(_run, project, plant, cycles, instant)
    jobs = min(jobs or os.cpu_count() or 1, len(seeds))
    spawn = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(jobs, spawn) if jobs > 1 else None
    try:
        for run in (pool.map if pool else map)(run_seed, seeds):
            runs.append(run)
            on_run(run)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return Rehearsal(project.method_options.name, tuple(runs))


def rehearse(
    agent: str | Path,
    plant: str | Path,
    *,
    method: str | Mapping[str, Any] | None = None,
    seeds: int = 1,
    cycles: int = 25,
    instant: bool = False,
) -> Rehearsal:
    """Runs an agent file on a plant file in virtual time, in closed loop whatever its mode."""
    if seeds < 1 or cycles < 1:
        raise InputError(Finding("seeds and cycles must be at least 1"))
    project = load_for_rehearsal(agent, method)
    return rehearse_project(project, load_plant(plant), range(seeds), cycles, instant)


def load_for_rehearsal(agent: str | Path, method: str | Mapping[str, Any] | None) -> Project:
    return load_project(agent, {"mode": "closed_loop"}, method=method)
