"""Drives the loop from a plant that is read and set by plain calls. Solves take no time."""

import math
from collections.abc import Mapping

from trimtab.arrays import as_array
from trimtab.loop import events
from trimtab.loop.events import Event, Memory
from trimtab.loop.learning import named
from trimtab.loop.machine import Loop
from trimtab.loop.solving import solve
from trimtab.project import Project
from trimtab.records import Record, Values
from trimtab.settings.publish import Publish
from trimtab.settings.tags import Handshake, Measurement
from trimtab.signals import Encoding, Readings, WriteStatus

_PLC_ONLY = dict.fromkeys(("operator_min", "operator_max", "in_service"))
# In samples. A write shows at the next one, or at the one after if the caller passes it on late.
_READBACK_WAIT = 1.5


def _measurement(tag: Measurement) -> Measurement:
    """A simulator's reading may wander and then stand exactly still. So only one that the file
    gives a noise or a time limit can be frozen."""
    never = {} if tag.noise or tag.frozen_after else {"frozen_after": math.inf}
    return tag.model_copy(update={"quality": None, **never})


def _without_plc(project: Project) -> Project:
    """Leaves out the tags that only a PLC has, so that each channel is a value of the caller's."""
    settings = project.settings
    wait = {"readback_wait": _READBACK_WAIT * settings.schedule.sample}
    return project.with_settings(
        opcua=settings.opcua.model_copy(update=wait),
        handshake=Handshake(),
        publish=Publish(),
        setpoints={n: tag.model_copy(update=_PLC_ONLY) for n, tag in settings.setpoints.items()},
        measurements={name: _measurement(tag) for name, tag in settings.measurements.items()},
    )


class Driver:
    """A write is read back from the setpoints of the next look, as it would be from a server."""

    def __init__(self, project: Project, memory: Memory | None = None) -> None:
        self.project = _without_plc(project)
        self.loop = Loop(self.project, memory)
        settings = self.project.settings
        self.read = (*settings.measurements, *settings.live_parameters)
        """The names of the readings."""

    def look(
        self,
        time: float,
        calendar: float,
        setpoints: Mapping[str, float],
        readings: Mapping[str, float],
        glance: bool = False,
    ) -> list[Record]:
        """Gives what a journal would record. The arguments are those of `events.Sampled`."""
        values = as_array(
            [
                (setpoints if channel.role == "setpoint" else readings)[channel.name]
                for channel in self.project.settings.channels
            ]
        )
        waiting: list[Event] = []
        if not self.loop.connected:
            waiting.append(events.Connected(time, dict.fromkeys(setpoints, Encoding())))
        waiting.append(events.Sampled(time, calendar, Readings(values), glance))
        records: list[Record] = []
        while waiting:
            out = self.loop.handle(waiting.pop(0))
            records += out.records
            if out.write:
                taken = dict.fromkeys(out.write.values, WriteStatus("accepted"))
                waiting.append(events.Written(time, taken))
            if out.solve:
                waiting.append(events.Solved(time, solve(self.project.method, out.solve)))
                waiting.append(events.Sampled(time, calendar, Readings(values), glance=True))
        return records

    def wanted(self, in_force: Values) -> Values:
        """All the setpoints to put in force after a look at these."""
        mover = self.loop.mover
        if not self.loop.closed_loop or mover.setpoints is None:
            return dict(in_force)
        known = named(self.project.problem.inputs, mover.setpoints)
        return known | (mover.open.values if mover.open else {})
