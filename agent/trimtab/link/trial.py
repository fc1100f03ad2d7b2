"""Trying each tag that the agent would write, with the value that it already has.

Each value is read just before its write, so that a person's change is not undone.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from asyncua import ua

from trimtab.link.binding import Binding, Point, Problem
from trimtab.link.nodes import Variable
from trimtab.link.outlets import Outlets
from trimtab.link.session import Session, attribute
from trimtab.link.status import judge, objection, value_of
from trimtab.link.structures import pick
from trimtab.link.watch import Watch
from trimtab.link.writer import Writer, write_request
from trimtab.settings.agent import AgentFile
from trimtab.settings.publish import MESSAGE
from trimtab.settings.tags import Setpoint
from trimtab.signals import Readings, WriteStatus, readback_of

_SINGLE_PRECISION = 1e-6


class Trial:
    """``readings`` are a fresh sample, and ``bounds`` the setpoints' limits."""

    def __init__(
        self,
        session: Session,
        settings: AgentFile,
        binding: Binding,
        readings: Readings,
        bounds: Mapping[str, tuple[float, float]],
    ) -> None:
        self._session, self._binding, self._bounds = session, binding, bounds
        self._whole_arrays = settings.opcua.array_writes == "whole"
        paths = (channel.path for channel in settings.channels)
        self._present = dict(zip(paths, readings.values.tolist(), strict=True))

    async def run(self, watch: Watch, outlets: Outlets) -> tuple[list[Problem], list[Problem]]:
        """The writes that failed, and a note on each of the others."""
        await watch.start()
        self._session.pinned, statuses = True, {}
        for point in (*self._binding.targets.values(), *outlets.numbers.values()):
            await watch.confirm([point.path])
            statuses[point.path] = await self._number(point)
        if outlets.message:
            await watch.confirm([MESSAGE])
            statuses[MESSAGE] = await self._text(outlets.message.variable)
        errors, notes = list[Problem](), list[Problem]()
        for path, status in statuses.items():
            if not status.sent:
                notes.append((path, f"no write was tried: {status.detail.partition(': ')[2]}"))
            elif status.outcome == "accepted":
                how = " asynchronously" if status.asynchronous else ""
                how += f" ({status.detail})" if status.detail else ""
                notes.append((path, f"the server took a write of its present value{how}"))
            else:
                verb = "refused" if status.outcome == "refused" else "did not confirm"
                errors.append((path, f"the server {verb} a write of its value: {status.detail}"))
        return errors, notes

    async def _number(self, point: Point) -> WriteStatus:
        [result] = await self._session.read([attribute(point.variable.node)])
        raw = pick(value_of(result), [] if point.tag.index is None else [point.tag.index])
        if doubt := objection(result.StatusCode, point.tag.believed):
            return _left(f"it reads {doubt}")
        if not isinstance(raw, int | float):
            return _left("it has no value")
        if cause := self._unsafe(point, point.encoding.from_raw(raw)):
            return _left(cause)
        # Scaling there and back could change the last digit.
        unscaled = replace(point, tag=point.tag.model_copy(update={"scale": 1.0, "offset": 0.0}))
        writer = Writer(self._session, {"": unscaled}, self._whole_arrays)
        return (await writer.write({"": raw}))[""]

    async def _text(self, variable: Variable) -> WriteStatus:
        [result] = await self._session.read([attribute(variable.node)])
        if doubt := objection(result.StatusCode):
            return _left(f"it reads {doubt}")
        text = ua.Variant(value_of(result) or "", ua.VariantType.String)
        return judge(*await self._session.write([write_request(variable.node, text)]))

    def _unsafe(self, point: Point, value: float) -> str | None:
        """A PLC may act on any write, so a stale value in a setpoint's tag is not harmless."""
        tag, name, present = point.tag, str(point.path[-1]), self._present
        if not isinstance(tag, Setpoint):
            return None
        if name not in self._bounds:
            return "its limits are not known"
        low, high = self._bounds[name]
        low = np.maximum(low, present.get((*point.path, "operator_min"), -math.inf))
        high = np.minimum(high, present.get((*point.path, "operator_max"), math.inf))
        rounding = _SINGLE_PRECISION * abs(value)
        if not low - rounding <= value <= high + rounding:
            return f"it holds {value:g}, which is not within its limits"
        if shown := self._binding.encodings.get(readback_of(name)):
            in_force = present[*point.path, "readback"]
            if not abs(in_force - value) <= max(shown.step(value), tag.tolerance or 0, rounding):
                return f"it holds {value:g}, but the setpoint in force is {in_force:g}"
        return None


def _left(cause: str) -> WriteStatus:
    return WriteStatus("refused", f"not sent: {cause}")
