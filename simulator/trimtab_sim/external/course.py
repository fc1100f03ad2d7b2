"""Runs a simulator with the agent, and held at its start."""

import math
from dataclasses import dataclass, field

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.embedded.driver import Driver
from trimtab.loop.events import Output
from trimtab.loop.status import status_of
from trimtab.project import Project
from trimtab.records import Decision, Record, Sample
from trimtab_sim.attendance import AlarmLog, optimizing
from trimtab_sim.bench import EPOCH
from trimtab_sim.external.simulator import Simulator
from trimtab_sim.length import patience
from trimtab_sim.results import Move

# White noise runs one way for so many samples twice in 12! tries.
_NOISE_SHOWS = 12


@dataclass
class Driven:
    """The lists of rows have one for the end of each step, with the setpoints of that step."""

    driver: Driver
    u: list[list[float]] = field(default_factory=list)
    truth: list[list[float]] = field(default_factory=list)
    alarmed: list[bool] = field(default_factory=list)
    optimizing: list[bool] = field(default_factory=list)
    cycles: dict[int, Decision] = field(default_factory=dict)
    """By row."""
    records: list[Record] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)
    log: AlarmLog = field(default_factory=AlarmLog)
    stalled: str | None = None

    def keep(self, records: list[Record]) -> None:
        for record in records:
            if isinstance(record, Decision) and record.cycle is not None:
                self.cycles[len(self.u) - 1] = record
            if not isinstance(record, Sample) and hasattr(record, "time"):
                self.records.append(record)


def drive(project: Project, plant: Simulator, cycles: int, duration: float | None) -> Driven:
    """For the whole samples that cover ``duration``, or else for ``cycles``."""
    run, setpoints = Driven(Driver(project)), plant.start
    loop, wait = run.driver.loop, patience(project.settings)
    while plant.time < duration * (1 - 1e-9) if duration else len(run.cycles) < cycles:
        shown, time = plant.step(setpoints), plant.time
        run.u.append(list(setpoints.values()))
        run.truth.append(list(shown.truth.values()))
        run.keep(run.driver.look(time, EPOCH + time, setpoints, shown.readings))
        run.log.note(time, {alarm.key: alarm.text for alarm in loop.conditions.standing})
        run.alarmed.append(run.log.alarmed)
        run.optimizing.append(optimizing(loop, time))
        if (wanted := run.driver.wanted(setpoints)) != setpoints:
            run.moves.append(Move(time, setpoints := wanted))
        last = next((decision.time for decision in reversed(run.cycles.values())), 0.0)
        if not duration and time >= last + wait:
            run.stalled = status_of(loop, time).sentence
            break
    loop.ledger.close(closing := Output(plant.time))
    run.keep(closing.records)
    return run


def hold(plant: Simulator, steps: int) -> Array:
    """The truth at the end of each step."""
    return as_array([list(plant.step(plant.start).truth.values()) for _ in range(steps)])


def sparing_exact_sensors(project: Project, plant: Simulator) -> Project:
    """A file for the real plant may state noise that the simulator lacks, so that its readings
    would be taken for frozen. An exact one is its truth, or never turns round while held."""
    settings = project.settings
    noisy = {name: tag for name, tag in settings.measurements.items() if tag.noise}
    slowest = max(tag.delay + _NOISE_SHOWS * (tag.every or 0.0) for tag in noisy.values())
    steps = _NOISE_SHOWS + math.ceil(slowest / settings.schedule.sample)
    shown, spared = [plant.step(plant.start) for _ in range(steps)], {}
    for name, tag in noisy.items():
        changes = np.diff([x.readings[name] for x in shown])
        turns = (changes > 0).any() and (changes < 0).any()
        if not turns or all(name in x.exact for x in shown):
            spared[name] = tag.model_copy(update={"frozen_after": math.inf})
    return project.with_settings(measurements=settings.measurements | spared)
