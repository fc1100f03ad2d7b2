"""A bench that notes what really happened: the moves, the alarms and the true plant."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.loop.events import Event, Output
from trimtab.project import Project
from trimtab.records import Record
from trimtab.settings.plant import PlantFile
from trimtab.supervise.running import Running
from trimtab_sim.attendance import AlarmLog, IdleClock, optimizing
from trimtab_sim.bench import Bench
from trimtab_sim.plc import Plc
from trimtab_sim.process import Process
from trimtab_sim.results import Move
from trimtab_sim.truth import Truth


@dataclass(frozen=True)
class Course:
    """The true plant, a row for each sample as `Truth.observe` gives it.

    A sample at which the agent moved, or an alarm came or went, has a row before and a row after.
    """

    time: Array
    alarmed: Mask
    u: Array
    p: Array
    excess: Array
    sides: Array

    @cached_property
    def seconds(self) -> Array:
        """The time that each row stands for, by the trapezoidal rule."""
        halves = np.diff(self.time, prepend=self.time[0], append=self.time[-1]) / 2
        return as_array(halves[:-1] + halves[1:])


class ObservedBench(Bench):
    """Without a ``truth`` it notes only the moves and the alarms."""

    def __init__(
        self,
        project: Project,
        plant: PlantFile,
        seed: int,
        truth: Truth | None,
        *,
        instant: bool = False,
        keep: Callable[[list[Record]], None] = lambda records: None,
    ) -> None:
        super().__init__(project, plant, seed, instant=instant, keep=keep)
        self.truth, self.ranges = truth, project.problem.span
        self._names = {name: self.wiring.plant_names[name] for name in project.problem.inputs}
        self.start = {name: plant.inputs[own].start for name, own in self._names.items()}
        self.moves: list[Move] = []
        self._alarm_log, self.idle_clock = AlarmLog(), IdleClock()
        self.alarms, self._noise_seed = self._alarm_log.alarms, seed
        self._running = Running(project.problem, project.settings.running)
        self._rows = array("d")
        self._widths: list[int] = []
        self.plc.process.on_move = self._note_move
        self._note_move()

    def fresh_plc(self) -> Plc:
        """The same plant at its start, with the same events to come."""
        return Plc(Process(self.plc.spec, self._noise_seed, self._instant))

    def standing(self) -> dict[str, str]:
        """The text of each standing alarm, by its key."""
        return {alarm.key: alarm.text for alarm in self.loop.conditions.standing}

    def handle(self, event: Event) -> Output:
        out = super().handle(event)
        self._alarm_log.note(self.time, self.standing())
        return out

    def look(self, glance: bool = True) -> None:
        if glance:
            super().look()
            return
        self._note_plant()
        before = self.moves[-1:], self._alarm_log.alarmed
        super().look(glance=False)
        if before != (self.moves[-1:], self._alarm_log.alarmed):
            self._note_plant()
        self.idle_clock.note(self.time, not optimizing(self.loop, self.time) and self._unit_runs())

    def _unit_runs(self) -> bool:
        """By the agent file's ``running``, on the true values of what it reads."""
        if not self._project.settings.running:
            return True
        process, problem = self.plc.process, self._project.problem
        sensed = dict(zip(process.spec.sensors, process.truth().tolist(), strict=True))
        own = process.parameters | sensed | process.inputs
        true = {name: own.get(tag, np.nan) for name, tag in self.wiring.plant_names.items()}
        true = self._project.model.parameters | true
        u, p, y = (
            as_array([true[name] for name in names])
            for names in (problem.inputs, problem.parameters, problem.measurements)
        )
        estimate = self.loop.supervisor.estimator.estimate
        return not self._running.check(u, p, y, estimate.present[0] if estimate else None)

    def finish(self, time: float) -> None:
        """Runs up to ``time`` exactly, which may lie between two samples."""
        self.run_until(time)
        if time > self.time:
            self.plc.advance(time)
            self.time = time
            self._note_plant()

    def course(self) -> Course | None:
        if not self._rows:
            return None
        table = np.array(self._rows).reshape(-1, sum(self._widths))
        head, *parts = np.split(table, np.cumsum(self._widths)[:-1], axis=1)
        return Course(head[:, 0], head[:, 1] > 0, *parts)

    def _note_plant(self) -> None:
        if self.truth:
            parts = [as_array([self.time, self._alarm_log.alarmed])]
            parts += self.truth.observe(self.plc.process)
            self._widths = self._widths or [len(part) for part in parts]
            self._rows.frombytes(np.concatenate(parts).tobytes())

    def _note_move(self) -> None:
        """Changes at one instant are one move, or none if they cancel."""
        time, held = self.plc.time, self.plc.process.inputs
        inputs = {name: held[own] for name, own in self._names.items()}
        if self.moves and self.moves[-1].time == time:
            self.moves.pop()
        if inputs != (self.moves[-1].inputs if self.moves else self.start):
            self.moves.append(Move(time, inputs))
