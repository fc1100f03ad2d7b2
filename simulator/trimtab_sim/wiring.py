"""An agent's tags connected straight to a simulated PLC, with no server between them."""

import math
from collections.abc import Mapping
from dataclasses import replace

from trimtab.arrays import as_array
from trimtab.errors import Finding, InputError, suggest
from trimtab.project import Project
from trimtab.settings.tags import Flag, Tag
from trimtab.settings.yaml_tree import KeyPath
from trimtab.signals import HEARTBEAT, Readings, WriteStatus, readback_of
from trimtab_sim.plc import Plc
from trimtab_sim.screens import Screens


class Wiring:
    """Finds each tag by its node or, failing that, by its name in the agent file.

    So a file that is written for a real PLC rehearses as it is. A tag that is found by name holds
    engineering values, and its scale, offset, bit and comparison are left out.
    """

    def __init__(self, project: Project, plc: Plc) -> None:
        self._plc, self._source, settings = plc, project.source, project.settings
        self._findings: list[Finding] = []
        # Of the tags that the plant does not serve, an operator's limit narrows nothing, a quality
        # is good, and an in_service shows whether the loop is in manual.
        unserved = {
            k: channel
            for k, channel in enumerate(settings.channels)
            if channel.role in ("operator_min", "operator_max", "in_service", "quality")
            and not plc.find(channel.tag.node, channel.tag.index, channel.tag.member)
        }
        self._fixed = {
            k: getattr(project.model.inputs[channel.name], channel.role[-3:])
            for k, channel in unserved.items()
            if channel.role.startswith("operator")
        } | {k: 1.0 for k, channel in unserved.items() if channel.role == "quality"}
        self._unserved = set(unserved)
        self._modes = {k: c.name for k, c in unserved.items() if c.role == "in_service"}
        found = [
            ("enable", Tag(node=c.tag.node))  # any tag will do: its value is replaced
            if k in unserved
            else self._find(c.tag, c.name, c.path, c.role)
            for k, c in enumerate(settings.channels)
        ]
        self._names = [name for name, _ in found]
        self._tags = [tag for _, tag in found]
        self._believed = [c.tag.believed for c in settings.channels]
        self._bits = {k: tag.bit for k, tag in enumerate(self._tags) if tag.bit is not None}
        self._flags = {k: tag for k, tag in enumerate(self._tags) if isinstance(tag, Flag)}
        self._scale = as_array([tag.scale for _, tag in found])
        self._offset = as_array([tag.offset for _, tag in found])
        self._targets = {
            name: self._find(tag, name, ("setpoints", name), "setpoint")
            for name, tag in settings.setpoints.items()
        }
        if tag := settings.handshake.agent_heartbeat:
            self._targets[HEARTBEAT] = self._find(tag, "agent_heartbeat", ("handshake",), "tag")
        for name in settings.setpoints:
            if (target := self._targets[name][0]) in plc.tags and target not in plc.spec.inputs:
                self._report(("setpoints", name), f'"{target}" is not an input of the plant')
        if self._findings:
            raise InputError(*dict.fromkeys(self._findings))
        shown = {
            readback_of(channel.name): point
            for channel, point in zip(settings.channels, found, strict=True)
            if channel.path[2:] == ("readback",)
        }
        self.encodings = {
            key: replace(plc.encoding(name), scale=tag.scale, offset=tag.offset)
            for key, (name, tag) in (self._targets | shown).items()
        }
        self.plant_names = {
            channel.name: name
            for channel, name in zip(settings.channels, self._names, strict=True)
            if channel.role in ("measurement", "parameter")
        } | {name: self._targets[name][0] for name in settings.setpoints}
        """The plant's name for each of the agent's measurements, parameters and setpoints."""
        used = {*self._names, *(name for name, _ in self._targets.values())}
        self.screens = Screens(settings.publish, plc, used)

    def _find(self, tag: Tag, name: str, path: KeyPath, role: str) -> tuple[str, Tag]:
        plc = self._plc
        if served := plc.find(tag.node, tag.index, tag.member):
            return served, tag
        if name not in plc.tags:
            kinds = {"measurement": "sensor", "setpoint": "input"}
            kind = kinds.get(role, role)
            known = getattr(plc.spec, f"{kind}s", plc.tags)
            self._report(path, f'the plant has no {kind} "{name}" {suggest(name, known)}')
            return name, tag
        own = plc.encoding(name)
        return name, Tag(node=tag.node, scale=own.scale, offset=own.offset)

    def _report(self, path: KeyPath, message: str) -> None:
        self._findings.append(self._source.finding(path, message))

    def read(self) -> Readings:
        raw = self._plc.read(self._names)
        faults = {
            k: status
            for k, status in raw.faults.items()
            if status.rpartition(" ")[2] not in self._believed[k] and k not in self._unserved
        }
        values = raw.values.copy()
        values[list(faults)] = math.nan
        for k, bit in self._bits.items():
            values[k] = int(values[k]) >> bit & 1 if math.isfinite(values[k]) else math.nan
        values = values * self._scale + self._offset
        for k, flag in self._flags.items():
            values[k] = flag.truth(values[k])
        for k, limit in self._fixed.items():
            values[k] = limit
        for k, name in self._modes.items():
            values[k] = self._plc.in_service(self.plant_names[name])
        return Readings(values, faults, raw.stamps)

    def write(self, values: Mapping[str, float]) -> dict[str, WriteStatus]:
        return {
            key: self._plc.write(self._targets[key][0], self.encodings[key].to_raw(value))
            for key, value in values.items()
        }
