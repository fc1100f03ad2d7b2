"""Rehearsing an agent on a simulated plant, and scoring it against the plant's true optimum."""

import math
import multiprocessing
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from trimtab.durations import parse_duration
from trimtab.errors import Finding, InputError, SolveError
from trimtab.loop.events import Output
from trimtab.loop.settling import timeout_of
from trimtab.loop.status import status_of
from trimtab.project import Project, load_plant, load_project
from trimtab.records import Decision, Record, Sample
from trimtab.settings.plant import PlantFile
from trimtab_sim.bench import Bench
from trimtab_sim.benefit import benefit
from trimtab_sim.cycles import Cycle, cycle_of, score_cycles
from trimtab_sim.observed import ObservedBench
from trimtab_sim.results import Rehearsal, Run
from trimtab_sim.scoring import curves, score
from trimtab_sim.truth import Truth

_DEFAULT_CYCLES = 25


def length_of(cycles: int | None, duration: str | float | None) -> tuple[int, float | None]:
    """Checks what was asked for, and gives the cycles and the seconds, which go first if given."""
    if duration is None:
        if cycles is not None and cycles < 1:
            raise InputError(Finding("must be at least 1", place="cycles"))
        return cycles or _DEFAULT_CYCLES, None
    if cycles is not None:
        raise InputError(Finding("a rehearsal runs for a duration or for cycles; give only one"))
    try:
        seconds = parse_duration(duration) if isinstance(duration, str) else float(duration)
    except ValueError as error:
        raise InputError(Finding(str(error), place="duration")) from None
    if not 0 < seconds < math.inf:
        raise InputError(Finding("must be a finite time above 0", place="duration"))
    return 0, seconds


def _patience(project: Project, plant: PlantFile) -> Callable[[float], float]:
    """The time at which to give up, from that of the last cycle. Faults get time to pass."""
    settings = project.settings
    wait = 3 * timeout_of(settings.steady_state) + 2 * (settings.schedule.every or 0.0)
    wait += 8 * 86400 if settings.schedule.cron else 0.0
    ends = [event.at + (event.duration or event.over or 0.0) for event in plant.events]
    return lambda last: max([last, *ends]) + wait


def _run(
    project: Project,
    plant: PlantFile,
    cycles: int,
    duration: float | None,
    instant: bool,
    seed: int,
) -> Run:
    records: list[Record] = []
    seen: list[Cycle] = []

    def keep(batch: list[Record]) -> None:
        for record in batch:
            if isinstance(record, Decision) and record.cycle is not None:
                seen.append(cycle_of(record, bench))
            if not isinstance(record, Sample) and hasattr(record, "time"):
                records.append(record)

    try:
        truth: Truth | None = Truth(project, plant)
    except InputError:
        truth = None
    bench = ObservedBench(project, plant, seed, truth, instant=instant, keep=keep)
    give_up, stalled = _patience(project, plant), None
    with threadpool_limits(1):
        try:
            if duration:
                bench.finish(duration)
            while not duration and len(seen) < cycles and not stalled:
                count, deadline = len(seen), give_up(bench.time)
                while len(seen) == count and bench.time < deadline:
                    bench.step()
                if len(seen) == count:
                    stalled = status_of(bench.loop, bench.time).sentence
        except SolveError as error:
            stalled = f"The simulation failed: {error}."
        closing = Output(bench.time)
        bench.loop.ledger.close(closing)
        keep(closing.records)
        # A control law has left the start long before the first steady state.
        points, unit = score_cycles(truth, seen, bench.start if project.settings.control else None)
        return Run(
            seed,
            points,
            bench.time,
            stalled,
            tuple(records),
            start=bench.start,
            moves=tuple(bench.moves),
            alarms=tuple(bench.alarms),
            scores=score(bench),
            loss_unit=unit,
            curves=curves(bench),
            benefit=benefit(bench),
        )


def rehearse_project(
    project: Project,
    plant: PlantFile,
    seeds: Iterable[int],
    cycles: int,
    instant: bool,
    jobs: int = 1,
    on_run: Callable[[Run], None] = lambda run: None,
    duration: float | None = None,
) -> Rehearsal:
    """A ``duration`` replaces ``cycles``. A seed's result is the same with any number of jobs."""
    if instant and project.settings.control:
        message = "a control law acts on the dynamics, which an instant rehearsal skips"
        raise InputError(project.source.finding(("control",), message))
    seeds, runs = list(seeds), []
    Bench(project, plant, 0, instant=instant)  # reports bad wiring once, before any job starts
    run_seed = partial(_run, project, plant, cycles, duration, instant)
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
    cycles: int | None = None,
    duration: str | float | None = None,
    instant: bool = False,
) -> Rehearsal:
    """Runs an agent file on a plant file in virtual time, in closed loop whatever its mode.

    It runs for 25 cycles, or for ``cycles``, or for ``duration``: seconds, or a text such as "25h".
    """
    if seeds < 1:
        raise InputError(Finding("must be at least 1", place="seeds"))
    cycles, seconds = length_of(cycles, duration)
    project, spec = load_for_rehearsal(agent, method), load_plant(plant)
    return rehearse_project(project, spec, range(seeds), cycles, instant, duration=seconds)


def load_for_rehearsal(agent: str | Path, method: str | Mapping[str, Any] | None) -> Project:
    return load_project(agent, {"mode": "closed_loop"}, method=method)
