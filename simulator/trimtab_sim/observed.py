"""A bench that notes what really happened: the moves, the alarms and the true plant."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.loop.events import Event, Output
from trimtab.project import Project
from trimtab.records import Record
from trimtab.settings.plant import PlantFile
from trimtab_sim.bench import Bench
from trimtab_sim.results import Alarm, Move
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
        self.alarms: list[Alarm] = []
        self._standing: dict[str, int] = {}
        self._rows = array("d")
        self._widths: list[int] = []
        self.plc.process.on_move = self._note_move
        self._note_move()

    def standing(self) -> dict[str, str]:
        """The text of each standing alarm, by its key."""
        return {alarm.key: alarm.text for alarm in self.loop.conditions.standing}

    def handle(self, event: Event) -> Output:
        out = super().handle(event)
        standing = self.standing()
        for key in [key for key in self._standing if key not in standing]:
            k = self._standing.pop(key)
            self.alarms[k] = replace(self.alarms[k], until=self.time)
        for key in [key for key in standing if key not in self._standing]:
            self._standing[key] = len(self.alarms)
            self.alarms.append(Alarm(self.time, None, standing[key]))
        return out

    def look(self, glance: bool = True) -> None:
        if glance:
            super().look()
            return
        self._note_plant()
        before = self.moves[-1:], bool(self._standing)
        super().look(glance=False)
        if before != (self.moves[-1:], bool(self._standing)):
            self._note_plant()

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
            parts = [as_array([self.time, bool(self._standing)])]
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
