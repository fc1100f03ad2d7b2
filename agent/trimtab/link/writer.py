"""Writing values: typed as each node demands, with no timestamp, and never twice."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from asyncua import ua

from trimtab.link.binding import Point
from trimtab.link.limits import NOT_EXECUTED
from trimtab.link.session import LinkDown, Session, attribute
from trimtab.link.status import judge, objection, value_of
from trimtab.settings.tag_types import typed
from trimtab.signals import WriteStatus

Key = TypeVar("Key")

_REQUEST_REFUSED = ("BadUserAccessDenied", "BadServiceUnsupported", *NOT_EXECUTED)


@dataclass(frozen=True)
class _Item(Generic[Key]):
    """One value of a request. A whole array can carry several names."""

    names: tuple[Key, ...]
    value: ua.WriteValue


class Writer(Generic[Key]):
    """With ``whole_arrays``, an element is written by reading its array and writing that back.

    A server can honour an index range in a read and still replace the whole array in a write, as
    node-opcua does for a variable with a setter. No harmless request shows which it will do.
    """

    def __init__(self, session: Session, points: Mapping[Key, Point], whole_arrays: bool) -> None:
        self._session, self._points, self._whole_arrays = session, points, whole_arrays

    async def write(self, values: Mapping[Key, float]) -> dict[Key, WriteStatus]:
        statuses = {
            name: WriteStatus("refused", f"not sent: the tag cannot hold {value:g}")
            for name, value in values.items()
            if not _fits(self._points[name], value)
        }
        try:
            items = await self._items({n: v for n, v in values.items() if n not in statuses})
            for name in values.keys() - statuses.keys() - {n for i in items for n in i.names}:
                statuses[name] = WriteStatus("refused", "not sent: the array cannot be read")
            while items:
                codes = await self._session.write([item.value for item in items])
                for item, code in zip(items, codes, strict=False):
                    statuses |= dict.fromkeys(item.names, judge(code))
                items = items[len(codes) :]
        except LinkDown as error:
            refused = error.status in _REQUEST_REFUSED
            rest = WriteStatus("refused" if refused else "unknown", str(error))
            statuses = dict.fromkeys(values, rest) | statuses
        return {name: statuses[name] for name in values}

    async def _items(self, values: Mapping[Key, float]) -> list[_Item[Key]]:
        items: list[_Item[Key]] = []
        arrays: dict[ua.NodeId, dict[Key, float]] = {}
        for name, value in values.items():
            point = self._points[name]
            if point.tag.index is None:
                items.append(_Item((name,), _request(point, _raw(point, value))))
            elif self._whole_arrays:
                arrays.setdefault(point.variable.node, {})[name] = value
            else:
                items.append(_Item((name,), _request(point, [_raw(point, value)], point.tag.index)))
        present = await self._session.read([attribute(node) for node in arrays])
        for changes, result in zip(arrays.values(), present, strict=True):
            # Forced or edited elements must not be written back as if they were meant.
            accepted = self._points[next(iter(changes))].tag.believed
            if not objection(result.StatusCode, accepted):
                items += self._changed_array(value_of(result), changes)
        return items

    def _changed_array(self, array: object, changes: Mapping[Key, float]) -> list[_Item[Key]]:
        """The array as it was read a moment ago, with only our own elements changed."""
        for name, value in changes.items():
            point = self._points[name]
            index = point.tag.index or 0
            if not isinstance(array, list) or index >= len(array):
                return []
            if point.variable.length not in (None, len(array)):
                return []
            array[index] = _raw(point, value)
        return [_Item(tuple(changes), _request(point, array))]


def _fits(point: Point, value: float) -> bool:
    """False where the tag would hold something else than ``value``, beyond its rounding."""
    encoding = point.encoding
    raw = (value - encoding.offset) / encoding.scale
    return math.isfinite(raw) and encoding.raw_min - 0.5 <= raw <= encoding.raw_max + 0.5


def _raw(point: Point, value: float) -> float | int | bool:
    return typed(point.tag_type, point.encoding.to_raw(value))


def _request(point: Point, raw: object, element: int | None = None) -> ua.WriteValue:
    variant = ua.Variant(raw, ua.VariantType[point.tag_type])
    return write_request(point.variable.node, variant, element)


def write_request(
    node: ua.NodeId, variant: ua.Variant, element: int | None = None
) -> ua.WriteValue:
    # Siemens and Kepware refuse a value that comes with a timestamp or a status.
    value = ua.DataValue(variant, StatusCode=None)
    index_range = None if element is None else str(element)
    return ua.WriteValue(node, ua.AttributeIds.Value, index_range, value)
