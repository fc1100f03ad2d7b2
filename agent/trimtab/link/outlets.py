"""Matching the ``publish`` tags with the server's variables."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from trimtab.link.binding import Point, explain, mismatch, unranged
from trimtab.link.catalogue import properties
from trimtab.link.nodes import Missing, Resolver, Variable
from trimtab.link.session import Session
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


async def bind_outlets(session: Session, settings: AgentFile, numbering: Sequence[str]) -> Outlets:
    publish, used = settings.publish, settings.used_tags
    if not (tags := publish.tags):
        return Outlets({}, None, {})
    # The other tags are looked up as well: two forms of address can name one node.
    addresses = [tag.node for tag in (*tags.values(), *used.values())]
    found = await Resolver(session, numbering).resolve(addresses)

    def identify(address: str) -> Hashable:
        variable = found[address]
        return address if isinstance(variable, Missing) else variable.node

    missing = {t.node: m for t in tags.values() if isinstance(m := found[t.node], Missing)}
    causes, errors = await explain(session, missing), dict(publish.clashes(used, identify))
    numbers, message = {}, None
    for path, tag in tags.items():
        variable = found[tag.node]
        if isinstance(variable, Missing):
            errors[path] = causes[tag.node]
        elif path in errors:
            continue
        elif path == MESSAGE and (variable.type_name, variable.rank) == ("String", 0):
            message = TextPoint(variable, await _length(session, settings, variable))
        elif path == MESSAGE:
            kind = variable.type_name + " array" * bool(variable.rank)
            errors[path] = f'"{tag.node}" has the type {kind}, where a single String is needed'
        elif cause := mismatch(path, tag, variable, is_read=False):
            errors[path] = f'"{tag.node}" {cause}'
        elif variable.tag_type:
            numbers[path] = Point(path, tag, variable, variable.tag_type)
    if settings.opcua.array_writes == "element":
        errors |= await unranged(session, numbers.values())
    return Outlets({p: point for p, point in numbers.items() if p not in errors}, message, errors)


async def _length(session: Session, settings: AgentFile, variable: Variable) -> int:
    stated = await properties(session, [variable.node], ("MaxStringLength",))
    ours = settings.publish.message and settings.publish.message.max_length
    limits = [n for n in (ours, *stated.values()) if isinstance(n, int) and n > 0]
    return min(limits, default=USUAL_LENGTH)
