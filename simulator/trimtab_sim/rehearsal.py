"""Rehearsing an agent on a simulated plant, and scoring it against the plant's true optimum."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from trimtab.errors import Finding, InputError, SolveError
from trimtab.loop.events import Output
from trimtab.loop.status import status_of
from trimtab.project import Project, load_plant, load_project
from trimtab.records import Decision, Record, Sample
from trimtab.settings.plant import PlantFile
from trimtab_sim.bench import Bench
from trimtab_sim.benefit import benefit
from trimtab_sim.cycles import Cycle, cycle_of, score_cycles
from trimtab_sim.ending import final_losses
from trimtab_sim.external.run import run_simulator
from trimtab_sim.external.simulator import Factory
from trimtab_sim.external.sources import Source, label_of, names_simulator
from trimtab_sim.jobs import run_seeds
from trimtab_sim.length import length_of, patience
from trimtab_sim.observed import ObservedBench
from trimtab_sim.results import Rehearsal, Run
from trimtab_sim.scoring import curves, score
from trimtab_sim.truth import Truth


def _patience(project: Project, plant: PlantFile) -> Callable[[float], float]:
    """The time at which to give up, from that of the last cycle. Faults get time to pass."""
    wait = patience(project.settings)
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
        course = bench.course()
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
            final_losses=final_losses(project.settings, truth, course, points, unit)
            if truth and course
            else (),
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
    Bench(project, plant, 0, instant=instant)  # reports bad wiring once, before any job starts
    run_seed = partial(_run, project, plant, cycles, duration, instant)
    return Rehearsal(project.method_options.name, run_seeds(run_seed, seeds, jobs, on_run))


def rehearse_simulator(
    project: Project,
    source: Source,
    seeds: Iterable[int],
    cycles: int,
    instant: bool,
    jobs: int = 1,
    on_run: Callable[[Run], None] = lambda run: None,
    duration: float | None = None,
    *,
    apart: bool = False,
) -> Rehearsal:
    """As `rehearse_project`, on a class or an FMU. ``apart`` keeps it out of this process."""
    if instant:
        message = "a class or an FMU has no steady states to jump to, so it cannot be instant"
        raise InputError(Finding(message, label_of(source)))
    run_seed = partial(run_simulator, project, source, cycles=cycles or None, duration=duration)
    try:
        runs = run_seeds(run_seed, seeds, jobs, on_run, apart=apart)
    except BrokenExecutor:
        raise InputError(Finding("the simulator's process crashed", label_of(source))) from None
    return Rehearsal(project.method_options.name, runs)


def rehearse(
    agent: str | Path,
    plant: str | Path | Factory,
    *,
    method: str | Mapping[str, Any] | None = None,
    seeds: int = 1,
    cycles: int | None = None,
    duration: str | float | None = None,
    instant: bool = False,
) -> Rehearsal:
    """Runs an agent file on a plant in virtual time, in closed loop whatever its mode.

    ``plant`` is a plant file, an FMU, a class, or its name as in "plant.py:Plant".
    It runs for 25 cycles, or for ``cycles``, or for ``duration``: seconds, or a text such as "25h".
    """
    if seeds < 1:
        raise InputError(Finding("must be at least 1", place="seeds"))
    cycles, seconds = length_of(cycles, duration)
    if callable(plant) or (isinstance(plant, str | Path) and names_simulator(plant)):
        project = load_for_rehearsal(agent, method, served=False)
        source = plant if callable(plant) else str(plant)
        return rehearse_simulator(project, source, range(seeds), cycles, instant, duration=seconds)
    if hasattr(plant, "step"):
        message = "give the class, or a function that makes an instance: a run needs several"
        raise InputError(Finding(message, place="plant"))
    project, spec = load_for_rehearsal(agent, method), load_plant(plant)
    return rehearse_project(project, spec, range(seeds), cycles, instant, duration=seconds)


def load_for_rehearsal(
    agent: str | Path, method: str | Mapping[str, Any] | None, *, served: bool = True
) -> Project:
    """For a class or an FMU, the file need not be ``served``."""
    return load_project(agent, {"mode": "closed_loop"}, method=method, served=served)
