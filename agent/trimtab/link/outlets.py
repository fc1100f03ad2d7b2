"""Matching the ``publish`` tags with the server's variables."""

from collections.abc import Hashable
from dataclasses import dataclass

from trimtab.link.binding import Point, mismatch, point_of, unranged
from trimtab.link.nodes import Variable
from trimtab.link.session import Session
from trimtab.link.survey import MAX_LENGTH, Found, Survey
from trimtab.settings.agent import AgentFile
from trimtab.settings.publish import MESSAGE, USUAL_LENGTH
from trimtab.settings.yaml_tree import KeyPath


@dataclass(frozen=True)
class TextPoint:
    variable: Variable
    length: int


@dataclass(frozen=True)
class Outlets:
    """The tags that may be published to, and what is wrong with the rest."""

    numbers: dict[KeyPath, Point]
    message: TextPoint | None
    errors: dict[KeyPath, str]

    @property
    def variables(self) -> dict[KeyPath, Variable]:
        found = {path: point.variable for path, point in self.numbers.items()}
        return found | ({MESSAGE: self.message.variable} if self.message else {})


async def bind_outlets(session: Session, settings: AgentFile, seen: Survey) -> Outlets:
    """A tag that is not the commissioned one is left out, also of the errors."""
    publish = settings.publish
    # Two forms of address can name one node.
    nodes = {found.tag.node: found.variable.node for found in seen.found.values()}
    used = {path: tag for path, tag in settings.used_tags.items() if path not in seen.changes}

    def identify(address: str) -> Hashable:
        node: Hashable = nodes.get(address, address)
        return node

    errors = {p: cause for p, cause in publish.clashes(used, identify) if p not in seen.changes}
    numbers, message = {}, None
    for path, tag in publish.tags.items():
        if path in seen.errors:
            errors[path] = seen.errors[path]
        if path in errors or path in seen.changes:
            continue
        found = seen.found[path]
        variable = found.variable
        if path == MESSAGE and (variable.type_name, variable.rank) == ("String", 0):
            message = TextPoint(variable, _length(settings, found))
        elif path == MESSAGE:
            kind = variable.type_name + " array" * bool(variable.rank)
            errors[path] = f'"{tag.node}" has the type {kind}, where a single String is needed'
        elif cause := mismatch(path, found, is_read=False):
            errors[path] = cause
        else:
            numbers[path] = point_of(path, found)
    if settings.opcua.array_writes == "element":
        errors |= await unranged(session, numbers.values())
    return Outlets({p: point for p, point in numbers.items() if p not in errors}, message, errors)


def _length(settings: AgentFile, found: Found) -> int:
    stated = found.properties.get(MAX_LENGTH)
    ours = settings.publish.message and settings.publish.message.max_length
    limits = [n for n in (ours, stated and stated.value) if isinstance(n, int) and n > 0]
    return min(limits, default=USUAL_LENGTH)
