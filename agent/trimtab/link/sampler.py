"""Reading one sample of every channel."""

import math
from collections.abc import Sequence

import numpy as np
from asyncua import ua

from trimtab.link.binding import Point
from trimtab.link.session import NAMESPACES, Session, attribute, value_of
from trimtab.signals import Readings

_NUMBERS = (float, int, bool)


class Sampler:
    """Each variable is read once a sample. Arrays are read whole, which every server can do."""

    def __init__(self, session: Session, points: Sequence[Point]) -> None:
        self._session = session
        nodes = dict.fromkeys(point.variable.node for point in points)
        slots = {node: slot for slot, node in enumerate(nodes)}
        self._items = [attribute(node) for node in (*nodes, NAMESPACES)]
        self._sources = [(slots[point.variable.node], point.tag.index) for point in points]
        self._scale = np.array([point.tag.scale for point in points])
        self._offset = np.array([point.tag.offset for point in points])

    async def read(self) -> Readings:
        results = await self._session.read(self._items)
        self._session.check_namespaces(results[-1])
        raw, stamps, faults = [], [], {}
        for channel, (slot, index) in enumerate(self._sources):
            result = results[slot]
            value = value_of(result)
            if index is not None:
                value = value[index] if isinstance(value, list) and index < len(value) else None
            if not isinstance(value, _NUMBERS):
                value, faults[channel] = math.nan, cause_of(result)
            raw.append(value)
            stamp = result.SourceTimestamp
            # A missing time is sometimes sent as the year 1601.
            stamps.append(stamp.timestamp() if stamp and stamp.year > 1601 else math.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.array(raw, dtype=float) * self._scale + self._offset
        return Readings(values, faults, np.array(stamps))


def cause_of(result: ua.DataValue) -> str:
    """Why a result holds no number."""
    status = result.StatusCode
    if status is None or status.is_good():
        return "no numeric value"
    # The low 16 bits only add detail, such as the limit at which a sensor is stuck.
    return str(ua.StatusCode(status.value & 0xFFFF0000).name)
