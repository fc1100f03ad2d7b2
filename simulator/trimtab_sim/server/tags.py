"""The PLC's tags as OPC UA variables, computed when they are read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, cast

from asyncua import ua
from asyncua.ua.ua_binary import pack_uatype

from trimtab.settings.server import ServedTag
from trimtab.settings.tag_types import TagType, typed
from trimtab.signals import WriteStatus
from trimtab_sim.plc import ACCEPTED, Plc

_GOOD = ua.StatusCode()
_LIMIT_BITS = {"LimitLow": 0x500, "LimitHigh": 0x600}


@dataclass(frozen=True)
class Variable:
    """One node. ``elements`` are the PLC's tags that it shows: one, unless it is an array, a
    structure or a text."""

    name: str
    identifier: str
    type: TagType | Literal["String", "Structure"]
    elements: tuple[str, ...]
    is_array: bool
    writable: bool
    members: tuple[tuple[str, TagType], ...] = ()


class Tags:
    """``wall_time`` turns one of the PLC's stamps into the time on the server's clock."""

    def __init__(self, plc: Plc, wall_time: Callable[[float], datetime]) -> None:
        self._plc, self._wall_time = plc, wall_time
        self._server = server = plc.spec.server
        self.variables: list[Variable] = []
        self.namespace = 0
        for name in dict.fromkeys((*plc.tags, *server.tags)):
            tag = server.tags.get(name, ServedTag())
            if name in plc.texts:
                text = Variable(name, tag.id or name, "String", (), False, not tag.read_only)
                self.variables.append(text)
                continue
            if tag.structure:
                members = tuple((key, server.type_of(part)) for key, part in tag.structure.items())
                self.variables.append(
                    Variable(name, tag.id or name, "Structure", tag.parts, False, False, members)
                )
                continue
            elements = tag.array or (name,)
            writable = not tag.read_only and any(map(plc.writable, elements))
            self.variables.append(
                Variable(
                    name, tag.id or name, server.type_of(name), elements, bool(tag.array), writable
                )
            )

    def read(self, wanted: Sequence[tuple[Variable, str | None]]) -> list[ua.DataValue]:
        """Variables with their index ranges, all from the same sample."""
        chosen = [self._select(variable, index_range) for variable, index_range in wanted]
        readings = self._plc.read([name for names in chosen for name in names])
        assert readings.stamps is not None
        raw, stamps = readings.values.tolist(), readings.stamps.tolist()
        times = {stamp: self._wall_time(stamp) for stamp in set(stamps) if math.isfinite(stamp)}
        results, start = [], 0
        for (variable, _), names in zip(wanted, chosen, strict=True):
            end = start + len(names)
            if variable.type == "String":
                text = self._plc.texts[variable.name]
                results.append(ua.DataValue(ua.Variant(text, ua.VariantType.String)))
            elif names:
                faults = [readings.faults[i] for i in range(start, end) if i in readings.faults]
                time = times.get(stamps[start])
                results.append(_data_value(variable, raw[start:end], faults, time, self.namespace))
            else:
                results.append(ua.DataValue(StatusCode=status("BadIndexRangeNoData")))
            start = end
        return results

    def write(self, variable: Variable, request: ua.WriteValue) -> WriteStatus:
        data = request.Value
        variant = data.Value or ua.Variant()
        names = self._select(variable, request.IndexRange)
        values = variant.Value if isinstance(variant.Value, list) else [variant.Value]
        adorned = data.SourceTimestamp or data.ServerTimestamp or data.StatusCode != _GOOD
        refusals = {
            "BadNotWritable": not variable.writable,
            "BadWriteNotSupported": (adorned and self._server.timestamped_writes == "refuse")
            or (request.IndexRange and self._server.index_ranges == "refuse"),
            "BadIndexRangeNoData": request.IndexRange and not names,
            "BadTypeMismatch": variant.VariantType.name != variable.type
            or isinstance(variant.Value, list) != variable.is_array,
        }
        if refusal := next((name for name, applies in refusals.items() if applies), None):
            return WriteStatus("refused", refusal)
        if variable.type == "String":
            return self._plc.write_text(variable.name, variant.Value or "")
        if request.IndexRange and self._server.index_ranges == "ignore":
            # The array is replaced by the short one that was sent, so the rest is lost.
            values = (values + [0] * len(names))[: len(names)]
        if len(values) != len(names):
            return WriteStatus("refused", "BadIndexRangeDataMismatch")
        results = [
            self._plc.write(name, float(value))
            for name, value in zip(names, values, strict=True)
            if len(names) == 1 or self._plc.writable(name)
        ]
        return next((result for result in results if result != ACCEPTED), ACCEPTED)

    def _select(self, variable: Variable, index_range: str | None) -> tuple[str, ...]:
        if not index_range or self._server.index_ranges == "ignore":
            return variable.elements
        first, _, last = index_range.partition(":")
        last = last or first
        honoured = variable.is_array and self._server.index_ranges == "honour"
        if honoured and first.isdecimal() and last.isdecimal():
            return variable.elements[int(first) : int(last) + 1]
        return ()


def status(name: str) -> ua.StatusCode:
    name, _, limit = name.partition(", ")
    return ua.StatusCode(getattr(ua.StatusCodes, name) | _LIMIT_BITS.get(limit, 0))


def encoding_id(variable: Variable, namespace: int) -> ua.NodeId:
    return ua.NodeId(f"{variable.name}.Type.Binary", namespace)


def _data_value(
    variable: Variable, raw: list[float], faults: list[str], time: datetime | None, namespace: int
) -> ua.DataValue:
    types = [kind for _, kind in variable.members] or [cast(TagType, variable.type)] * len(raw)
    if faults:
        # An Uncertain value still comes with a number, to catch clients that drop the status.
        raw = [value if math.isfinite(value) else 0.0 for value in raw]
    elif any(
        t not in ("Double", "Float") and not math.isfinite(x)
        for t, x in zip(types, raw, strict=True)
    ):
        faults = ["BadOutOfRange"]
    code = max(map(status, faults), key=lambda code: code.value, default=_GOOD)
    values = [] if faults and code.is_bad() else list(map(typed, types, raw))
    variant = ua.Variant()
    if values and variable.members:
        body = b"".join(map(pack_uatype, (ua.VariantType[t] for t in types), values))
        variant = ua.Variant(ua.ExtensionObject(encoding_id(variable, namespace), body))
    elif values:
        variant = ua.Variant(
            values if variable.is_array else values[0], ua.VariantType[variable.type]
        )
    return ua.DataValue(variant, code, SourceTimestamp=time, ServerTimestamp=time)
