"""Reading one sample of every channel."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from asyncua import ua

from trimtab.link.binding import Point
from trimtab.link.session import STANDING, Session, attribute
from trimtab.link.status import name_of, objection, says_redefined
from trimtab.link.structures import pick
from trimtab.link.watch import Watch
from trimtab.settings.addresses import parse_member
from trimtab.settings.tags import Flag
from trimtab.signals import Readings

_UNBOUND = "unknown, since its tag is not in use"
_NUMBERS = (float, int, bool)


class Sampler:
    """Each variable is read once a sample. Arrays are read whole, which every server can do.

    A channel without a point is never read, and always bad.
    """

    def __init__(self, session: Session, points: Sequence[Point | None], watch: Watch) -> None:
        self._session, self._watch, self._answered = session, watch, False
        bound = {channel: point for channel, point in enumerate(points) if point}
        owners = {point.variable.node: point for point in bound.values()}
        slots = {node: slot for slot, node in enumerate(owners)}
        self._owners, self._items = list(owners.values()), [attribute(node) for node in owners]
        self._types = [_wire_type(point) for point in self._owners]
        # What the survey saw has already been acted on.
        self._flagged = {
            slot
            for slot, point in enumerate(self._owners)
            if says_redefined(point.variable.reading.StatusCode)
        }
        self._sources = [
            (channel, slots[point.variable.node], point, _is_part(point))
            for channel, point in bound.items()
        ]
        self._unbound = {channel: _UNBOUND for channel, point in enumerate(points) if not point}
        self._flags = {k: p.tag for k, p in bound.items() if isinstance(p.tag, Flag)}
        self._scale = np.array([point.tag.scale if point else 1.0 for point in points])
        self._offset = np.array([point.tag.offset if point else 0.0 for point in points])

    async def read(self) -> Readings:
        """Raises `LinkDown` also if the server is not fit, or its address space has changed."""
        checks = self._watch.next_checks()
        # The checks come after the values, so that a change between two requests is seen.
        items = [*self._items, *STANDING, *(item for _, item, _ in checks)]
        results = await self._session.read(items, routine=self._answered)
        self._answered, count = True, len(self._items)
        self._session.check_standing(results[count:])
        self._watch.judge(checks, results[count + len(STANDING) :])
        raw, stamps = [math.nan] * len(self._scale), [math.nan] * len(self._scale)
        faults, decoded = dict(self._unbound), dict[tuple[int, int | None], Any]()
        for channel, slot, point, is_part in self._sources:
            result = results[slot]
            status, variant = result.StatusCode, result.Value
            value, doubt = variant.Value if variant else None, None
            if (status and status.value) or slot in self._flagged:
                doubt = self._judge(slot, point, status)
            if value is not None and not doubt:
                if self._types[slot] not in (None, variant.VariantType):
                    self._watch.changed(point.path, f"now has the type {variant.VariantType.name}")
                value = self._part(value, slot, point, decoded) if is_part else value
            if doubt or not isinstance(value, _NUMBERS):
                faults[channel] = doubt or "no numeric value"
            else:
                raw[channel] = value
            # A missing time is sometimes sent as the year 1601.
            if (stamp := result.SourceTimestamp) and stamp.year > 1601:
                stamps[channel] = stamp.timestamp()
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.array(raw, dtype=float) * self._scale + self._offset
        for channel, flag in self._flags.items():
            values[channel] = flag.truth(values[channel])
        return Readings(values, faults, np.array(stamps))

    def _judge(self, slot: int, point: Point, status: ua.StatusCode | None) -> str | None:
        if not says_redefined(status):
            self._flagged.discard(slot)
        elif slot not in self._flagged:
            self._watch.changed(point.path, f"reads {name_of(status)}")
        return objection(status, point.tag.believed)

    def _part(
        self, value: Any, slot: int, point: Point, decoded: dict[tuple[int, int | None], Any]
    ) -> Any:
        """The element, then its member, then that one's bit."""
        tag = point.tag
        if tag.index is not None:
            length = len(value) if isinstance(value, list) else 0
            if tag.index < length and point.variable.length not in (None, length):
                self._watch.changed(point.path, f"now has {length} elements")
            value = pick(value, [tag.index]) if isinstance(value, list) else None
        if tag.member and point.layout and value is not None:
            try:
                if (slot, tag.index) not in decoded:
                    decoded[slot, tag.index] = point.layout.decode(value)
            except ValueError:
                self._watch.changed(point.path, "no longer fits its type's definition")
            value = pick(decoded[slot, tag.index], parse_member(tag.member))
        if tag.bit is not None:
            value = value >> tag.bit & 1 if isinstance(value, int) else None
        return value


def _is_part(point: Point) -> bool:
    return (point.tag.index, point.tag.member, point.tag.bit) != (None, None, None)


def _wire_type(point: Point) -> ua.VariantType | None:
    """None if it may change from one value to the next without meaning anything."""
    if point.layout or not point.variable.has_fixed_type:
        return None
    return ua.VariantType[point.tag_type]
