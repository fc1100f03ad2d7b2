"""The agent's own loop on a simulated plant in virtual time: no sockets, no clock, no journal."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from trimtab.arrays import Array
from trimtab.loop import events
from trimtab.loop.events import Event, Memory, Output
from trimtab.loop.machine import Loop
from trimtab.loop.publishing import Bulletin
from trimtab.loop.solving import solve
from trimtab.loop.status import status_of
from trimtab.project import Project
from trimtab.records import Record
from trimtab.settings.plant import PlantFile
from trimtab.signals import HEARTBEAT
from trimtab.steady.watch import Verdict
from trimtab_sim.plc import Plc
from trimtab_sim.process import Process
from trimtab_sim.wiring import Wiring

# A cron schedule needs a date: every rehearsal starts on Monday 2024-01-01 at 00:00 UTC.
EPOCH = 1_704_067_200.0


class _OneSample:
    """Calls every sample a steady state, as papers do."""

    def __init__(self, noise: Array) -> None:
        self._noise = noise

    def restart(self, time: float, wait: bool = True) -> None:
        """There is no window to empty."""

    def add(self, time: float, values: Array) -> Verdict:
        noise = np.nan_to_num(self._noise)
        return Verdict(True, values.copy(), self._noise, noise, (), time, time, 1)


def _sparing_exact_sensors(project: Project, plant: PlantFile, names: Mapping[str, str]) -> Project:
    """A simulated sensor without noise stands still at steady state, which is not a frozen one."""
    noisy = {name for name, sensor in plant.sensors.items() if sensor.noise} - set(plant.inputs)
    measurements = project.settings.measurements
    exact = {
        name: tag.model_copy(update={"frozen_after": math.inf})
        for name, tag in measurements.items()
        if tag.noise and names[name] not in noisy
    }
    return project.with_settings(measurements=measurements | exact) if exact else project


class Bench:
    """Drives the loop as the service does, one sample for each `step`. Solves take no time.

    ``keep`` is given every batch of records, before any write that follows from it.
    """

    def __init__(
        self,
        project: Project,
        plant: PlantFile,
        seed: int,
        *,
        instant: bool = False,
        keep: Callable[[list[Record]], None] = lambda records: None,
    ) -> None:
        self._instant, self._keep = instant, keep
        self.plc = Plc(Process(plant, seed, instant))
        self.wiring = Wiring(project, self.plc)
        self._project = _sparing_exact_sensors(project, plant, self.wiring.plant_names)
        settings = project.settings
        cycle = max(settings.steady_state.window, settings.schedule.every or 0.0)
        self._period = cycle if instant else settings.schedule.sample
        self._steps, self._confirmations, self.time = 0, 0, 0.0
        self.start_agent(Memory())

    def start_agent(self, memory: Memory) -> None:
        """Replaces the agent with one that knows only ``memory``, as a restart does."""
        detector = _OneSample(self._project.problem.noise) if self._instant else None
        self.loop = Loop(self._project, memory, detector=detector)
        self._bulletin = Bulletin(self._project)
        self._session, self._answered_at = -1, self.time

    def step(self) -> None:
        self.time = self._steps * self._period
        self._steps += 1
        self.plc.advance(self.time)
        if self._reachable() and not self.loop.connected:
            self._session = self.plc.interruptions
            self.handle(events.Connected(self.time, self.wiring.encodings))
        self.look(glance=False)
        if self._confirmations < self.plc.confirmations:
            self._confirmations = self.plc.confirmations
            self.command(events.Command("confirm", origin="the plant file"))

    def command(self, command: events.Command) -> events.Reply | None:
        """Plays a person at the page."""
        self.look()
        return self.handle(events.Commanded(self.time, command)).reply

    def run_until(self, time: float) -> None:
        while self._steps * self._period <= time + 1e-9 * math.fabs(time):
            self.step()

    def _reachable(self) -> bool:
        dropped = self.loop.connected and self._session != self.plc.interruptions
        self._answered_at = self.time if self.plc.online else self._answered_at
        waiting = self.time < self._answered_at + self._project.settings.opcua.timeout
        state, level = self.plc.standing
        if state != "Running" or level < self._project.settings.opcua.min_service_level:
            cause = f"the server is in the state {state}, with the ServiceLevel {level}"
            self.handle(events.Disconnected(self.time, cause))
            return False
        if dropped or not (self.plc.online or (waiting and self.plc.suffers("stall"))):
            self.handle(events.Disconnected(self.time, "the server does not answer."))
        return self.plc.online

    def look(self, glance: bool = True) -> None:
        if self._reachable() and self.loop.connected:
            if late := self.plc.read_delay > self._project.settings.opcua.max_age:
                self.handle(events.Overdue(self.time))
            self.handle(
                events.Sampled(self.time, EPOCH + self.time, self.wiring.read(), glance, late)
            )

    def handle(self, event: Event) -> Output:
        out = self.loop.handle(event)
        if out.records:
            self._keep(out.records)
        if self.wiring.screens.served:
            self._bulletin.see(event, out)
            self.wiring.screens.write(self._bulletin.due(status_of(self.loop, self.time)))
        if out.beat is not None:
            status = self.wiring.write({HEARTBEAT: out.beat})[HEARTBEAT]
            self.loop.handshake.answered(status)
        if out.write:
            self.handle(events.Written(self.time, self.wiring.write(out.write.values)))
        if out.solve:
            self.handle(events.Solved(self.time, solve(self._project.method, out.solve)))
        if out.write or out.solve:
            self.look()
        return out
