"""Matching the agent file's tags with the server's variables."""

from collections.abc import Iterable
from dataclasses import dataclass

from asyncua import ua

from trimtab.errors import Finding
from trimtab.link.nodes import Variable, tag_type_of
from trimtab.link.session import Session, attribute
from trimtab.link.status import value_of
from trimtab.link.structures import Layout
from trimtab.link.survey import PRECISION, Found, Survey
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Source
from trimtab.settings.publish import ACTIVE, ALARM
from trimtab.settings.tag_types import TagType, bits_in, encoding_of
from trimtab.settings.tags import Flag, Tag
from trimtab.settings.yaml_tree import KeyPath
from trimtab.signals import HEARTBEAT, Encoding, readback_of

Problem = tuple[KeyPath, str]

_MOST_DIGITS = 15


@dataclass(frozen=True)
class Point:
    """A tag of the agent file, found on the server."""

    path: KeyPath
    tag: Tag
    variable: Variable
    tag_type: TagType
    layout: Layout | None = None
    """Of the structure that it is a member of."""

    @property
    def encoding(self) -> Encoding:
        return encoding_of(self.tag_type, self.tag.scale, self.tag.offset)


@dataclass(frozen=True)
class Binding:
    """The tags that were found, by their place in the file, and what is wrong with the rest."""

    points: dict[KeyPath, Point]
    errors: dict[KeyPath, str]
    targets: dict[str, Point]
    """The points that are written: setpoints by name, and `HEARTBEAT`."""
    encodings: dict[str, Encoding]
    """Those of the targets, and of the separate read-backs."""


def in_file_order(problems: Iterable[Problem], source: Source) -> list[Finding]:
    return sorted((source.finding(*problem) for problem in problems), key=lambda f: f.line or 0)


def written_tags(settings: AgentFile) -> dict[str, KeyPath]:
    found: dict[str, KeyPath] = {name: ("setpoints", name) for name in settings.setpoints}
    if settings.handshake.agent_heartbeat:
        found[HEARTBEAT] = ("handshake", "agent_heartbeat")
    return found


async def bind(session: Session, settings: AgentFile, seen: Survey) -> Binding:
    """A tag that is not the commissioned one is in neither the points nor the errors."""
    read = {channel.path for channel in settings.channels}
    points, errors = {}, {}
    for path in settings.used_tags:
        if path in seen.errors:
            errors[path] = seen.errors[path]
        elif path in seen.changes:
            continue
        elif cause := mismatch(path, seen.found[path], is_read=path in read):
            errors[path] = cause
        else:
            points[path] = point_of(path, seen.found[path])
    targets = {name: points[p] for name, p in written_tags(settings).items() if p in points}
    for point in targets.values():
        if settings.mode == "closed_loop" and not point.variable.writable:
            errors[point.path] = f'"{point.tag.node}" is read-only for this user'
    errors |= _shared(targets.values())
    if settings.opcua.array_writes == "element":
        errors |= await unranged(session, targets.values())
    encodings = {name: point.encoding for name, point in targets.items()}
    for name in settings.setpoints:
        if readback := points.get(("setpoints", name, "readback")):
            encodings[readback_of(name)] = _shown(readback, seen.found[readback.path])
    return Binding(points, errors, targets, encodings)


def point_of(path: KeyPath, found: Found) -> Point:
    tag_type = tag_type_of(found.type_name)
    assert tag_type
    return Point(path, found.tag, found.variable, tag_type, found.layout)


def _shown(point: Point, found: Found) -> Encoding:
    """A real number may be rounded to ValuePrecision decimals (OPC UA Part 8, 5.3.1)."""
    stated, encoding = found.properties.get(PRECISION), point.encoding
    digits = stated and stated.value
    if (
        encoding.kind != "integer"
        and isinstance(digits, int | float)
        and abs(digits) < _MOST_DIGITS
    ):
        return Encoding("integer", encoding.scale * 10.0**-digits, encoding.offset)
    return encoding


def mismatch(path: KeyPath, found: Found, *, is_read: bool) -> str | None:
    """Why the variable cannot serve at that place in the file."""
    tag = found.tag
    if cause := _wrong_type(path, found):
        return f'{f"the member {tag.member} of " * bool(tag.member)}"{tag.node}" {cause}'
    cause = _wrong_shape(tag, found.variable)
    if is_read and not found.variable.readable:
        cause = cause or "cannot be read by this user"
    return cause and f'"{tag.node}" {cause}'


def _wrong_type(path: KeyPath, found: Found) -> str | None:
    tag, tag_type = found.tag, tag_type_of(found.type_name)
    if found.type_name == "Structure" and not tag.member:
        return 'is a structure; read a part with "member", or address that member\'s own node'
    if tag_type is None:
        return f"has the type {found.type_name}, which is not a number"
    is_amount = path[0] in ("setpoints", "measurements", "publish")
    is_flag = isinstance(tag, Flag) or path in (ACTIVE, ALARM)
    if tag_type == "Boolean" and is_amount and not is_flag:
        return "has the type Boolean, which is not a number"
    if tag.bit is not None and tag.bit >= (bits := bits_in(tag_type)):
        has = f"whose bits are 0 to {bits - 1}" if bits else 'so it takes no "bit"'
        return f"has the type {tag_type}, {has}"
    return None


def _wrong_shape(tag: Tag, variable: Variable) -> str | None:
    if variable.rank > 1:
        return f"is an array of {variable.rank} dimensions; only one dimension is supported"
    if variable.rank and tag.index is None:
        return 'is an array; choose an element with "index", counted from 0'
    if tag.index is not None:
        if not variable.rank and value_of(variable.reading) is not None:
            return 'is not an array, so it takes no "index"'
        if variable.length is not None and tag.index >= variable.length:
            return f"has {variable.length} elements, counted from 0, so none is number {tag.index}"
    return None


def _shared(targets: Iterable[Point]) -> dict[KeyPath, str]:
    owners: dict[tuple[ua.NodeId, int | None], Point] = {}
    errors = {}
    for point in targets:
        owner = owners.setdefault((point.variable.node, point.tag.index), point)
        if owner is not point:
            errors[point.path] = f'"{point.tag.node}" is already written as {owner.path[-1]}'
    return errors


async def unranged(session: Session, targets: Iterable[Point]) -> dict[KeyPath, str]:
    """A server that ignores an index range in a read would replace the whole array in a write."""
    elements = [point for point in targets if point.tag.index is not None]
    results = await session.read(
        [attribute(p.variable.node, element=p.tag.index) for p in elements]
    )
    cause = 'the server does not address single elements; remove "array_writes: element"'
    return {
        point.path: cause
        for point, value in zip(elements, map(value_of, results), strict=True)
        if not (isinstance(value, list) and len(value) == 1)
    }
