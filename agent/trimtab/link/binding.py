"""Matching the agent file's tags with the server's variables."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from contextlib import aclosing
from dataclasses import dataclass

from asyncua import ua

from trimtab.errors import Finding, closest
from trimtab.link.catalogue import Entry, walk
from trimtab.link.nodes import Missing, Resolver, Variable, address_of
from trimtab.link.session import Session, attribute, value_of
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Source
from trimtab.settings.publish import ACTIVE, ALARM
from trimtab.settings.tag_types import TagType, encoding_of
from trimtab.settings.tags import Tag
from trimtab.settings.yaml_tree import KeyPath
from trimtab.signals import HEARTBEAT, Encoding

Problem = tuple[KeyPath, str]

# A suggestion is not worth walking the whole of a large server for.
_SEARCH_SECONDS = 2.0
_MOST_SUGGESTIONS = 50


@dataclass(frozen=True)
class Point:
    """A tag of the agent file, found on the server."""

    path: KeyPath
    tag: Tag
    variable: Variable
    tag_type: TagType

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


def in_file_order(problems: Iterable[Problem], source: Source) -> list[Finding]:
    return sorted((source.finding(*problem) for problem in problems), key=lambda f: f.line or 0)


def _written_tags(settings: AgentFile) -> dict[str, tuple[KeyPath, Tag]]:
    found: dict[str, tuple[KeyPath, Tag]] = {
        name: (("setpoints", name), setpoint) for name, setpoint in settings.setpoints.items()
    }
    if heartbeat := settings.handshake.agent_heartbeat:
        found[HEARTBEAT] = ("handshake", "agent_heartbeat"), heartbeat
    return found


async def bind(session: Session, settings: AgentFile, numbering: Sequence[str]) -> Binding:
    read = {channel.path: channel.tag for channel in settings.channels}
    written = _written_tags(settings)
    tags = read | dict(written.values())
    found = await Resolver(session, numbering).resolve(tag.node for tag in tags.values())
    causes = await explain(session, {a: m for a, m in found.items() if isinstance(m, Missing)})
    points, errors = {}, {}
    for path, tag in tags.items():
        variable = found[tag.node]
        if isinstance(variable, Missing):
            errors[path] = causes[tag.node]
        elif cause := mismatch(path, tag, variable, is_read=path in read):
            errors[path] = f'"{tag.node}" {cause}'
        elif variable.tag_type:
            points[path] = Point(path, tag, variable, variable.tag_type)
    targets = {name: points[path] for name, (path, _) in written.items() if path in points}
    for point in targets.values():
        if settings.mode == "closed_loop" and not point.variable.writable:
            errors[point.path] = f'"{point.tag.node}" is read-only for this user'
    errors |= _shared(targets.values())
    if settings.opcua.array_writes == "element":
        errors |= await unranged(session, targets.values())
    return Binding(points, errors, targets)


def mismatch(path: KeyPath, tag: Tag, variable: Variable, *, is_read: bool) -> str | None:
    if variable.tag_type is None:
        return f"has the type {variable.type_name}, which is not a number"
    is_amount = path[0] in ("setpoints", "measurements", "publish")
    is_flag = path[2:] == ("in_service",) or path in (ACTIVE, ALARM)
    if variable.tag_type == "Boolean" and is_amount and not is_flag:
        return "has the type Boolean, which is not a number"
    if variable.rank > 1:
        return f"is an array of {variable.rank} dimensions; only one dimension is supported"
    if variable.rank and tag.index is None:
        return 'is an array; choose an element with "index", counted from 0'
    if tag.index is not None:
        if not variable.rank and value_of(variable.reading) is not None:
            return 'is not an array, so it takes no "index"'
        if variable.length is not None and tag.index >= variable.length:
            return f"has {variable.length} elements, counted from 0, so none is number {tag.index}"
    if is_read and not variable.readable:
        return "cannot be read by this user"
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


async def explain(session: Session, missing: Mapping[str, Missing]) -> dict[str, str]:
    """Each cause, with the nearest tag that the server does have."""
    causes = {address: absent.cause for address, absent in missing.items()}
    unknown = [(address, absent.node) for address, absent in missing.items() if absent.node]
    entries = await _some_entries(session) if unknown else []
    nodes = {entry.steps[-1]: entry.node for entry in reversed(entries)}
    nodes |= {e.node.Identifier: e.node for e in entries if isinstance(e.node.Identifier, str)}
    for address, node in unknown[:_MOST_SUGGESTIONS]:
        if match := closest(str(node.Identifier), nodes):
            causes[address] += f'; did you mean "{address_of(nodes[match], session.namespaces)}"?'
        else:
            causes[address] += '; "trimtab browse" lists the tags that it has'
    return causes


async def _some_entries(session: Session) -> list[Entry]:
    clock = asyncio.get_running_loop().time
    entries, deadline = [], clock() + _SEARCH_SECONDS
    async with aclosing(walk(session)) as batches:
        async for batch in batches:
            entries += batch
            if clock() > deadline:
                break
    return entries
