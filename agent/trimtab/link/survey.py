"""One look at the server: what is at each address of the agent file, and whether that is the tag
that was commissioned there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from asyncua import ua

from trimtab.link.catalogue import RANGE, UNIT, Entry, Properties, properties, scale_of
from trimtab.link.definitions import Definitions, Fact
from trimtab.link.identity import (
    completed,
    difference,
    identify,
    names_itself,
    pinned_address,
    place_of,
)
from trimtab.link.nodes import Missing, Variable, address_of, describe
from trimtab.link.resolver import Resolver
from trimtab.link.session import Session
from trimtab.link.status import value_of
from trimtab.link.structures import Layout, pick
from trimtab.records import Commissioning, TagIdentity
from trimtab.settings.addresses import BrowsePath, NodeName, parse_address, parse_member
from trimtab.settings.tags import Tag
from trimtab.settings.yaml_tree import KeyPath

PRECISION, MAX_LENGTH = "ValuePrecision", "MaxStringLength"


@dataclass(frozen=True)
class Found:
    """A tag of the agent file, as the server has it now."""

    tag: Tag
    variable: Variable
    properties: Properties
    entry: Entry | None
    """Its place in the folders, if the server shows it."""
    type_name: str
    """Of the variable, or of its member."""
    layout: Layout | None = None
    definitions: Sequence[Fact] = ()


@dataclass
class Survey:
    """All by the tags' places in the agent file."""

    found: dict[KeyPath, Found] = field(default_factory=dict)
    errors: dict[KeyPath, str] = field(default_factory=dict)
    identities: dict[KeyPath, TagIdentity] = field(default_factory=dict)
    changes: dict[KeyPath, str] = field(default_factory=dict)
    """How a tag differs from the one that was commissioned."""
    commissioned: dict[KeyPath, TagIdentity] = field(default_factory=dict)
    """What was known before. A tag whose address has been edited is new."""


async def survey(
    session: Session,
    tags: Mapping[KeyPath, Tag],
    numbering: Sequence[str] = (),
    commissioning: Commissioning | None = None,
) -> Survey:
    result, earlier = Survey(), commissioning.tags if commissioning else {}
    known = result.commissioned = {
        path: identity
        for path, tag in tags.items()
        if (identity := earlier.get(place_of(path)))
        and (identity.address, identity.member) == (tag.node, tag.member)
    }
    resolver = Resolver(session, numbering)
    addresses = {p: pinned_address(t, known.get(p), session.namespaces) for p, t in tags.items()}
    routes = {addresses[path]: identity.path for path, identity in known.items() if identity.path}
    resolved, variables = await resolver.resolve(addresses.values(), routes), {}
    for path, address in addresses.items():
        if isinstance(variable := resolved[address], Missing):
            moved = await _where_now(session, resolver, known.get(path))
            result.errors[path] = (
                variable.cause.partition("; ")[0] + moved if moved else variable.cause
            )
        else:
            variables[path] = variable
    entries = await _entries(resolver, tags, variables, known)
    nodes = list(dict.fromkeys(variable.node for variable in variables.values()))
    published = await properties(session, nodes, (UNIT, RANGE, PRECISION, MAX_LENGTH))
    definitions = Definitions(session)
    for path, variable in variables.items():
        found = Found(
            tags[path], variable, published[variable.node], entries.get(path), variable.type_name
        )
        try:
            result.found[path] = await _with_member(found, definitions)
        except ValueError as error:
            result.errors[path] = f'"{tags[path].node}": {error}'
    for path, found in result.found.items():
        await _compare(session, resolver, result, path, found)
    return result


async def _entries(
    resolver: Resolver,
    tags: Mapping[KeyPath, Tag],
    variables: Mapping[KeyPath, Variable],
    known: Mapping[KeyPath, TagIdentity],
) -> dict[KeyPath, Entry]:
    """A node may lie in several folders, so the one that it was commissioned in is preferred."""
    entries, by_id = {}, {}
    for path, variable in variables.items():
        address = parse_address(tags[path].node)
        if isinstance(address, NodeName):
            by_id[path] = variable
        elif isinstance(followed := await resolver.follow(address.steps), Entry):
            entries[path] = followed
    climbed = await resolver.climb({variable.node: variable.name for variable in by_id.values()})
    for path, variable in by_id.items():
        entry = climbed.get(variable.node)
        if (steps := known[path].path if path in known else ()) != (entry.steps if entry else ()):
            there = await resolver.everything_at(steps)
            entry = next((e for e in there if e.node == variable.node), entry)
        if entry:
            entries[path] = entry
    lost = {
        path: variable.node
        for path, variable in by_id.items()
        if path not in entries
        and (known[path].path if path in known else not names_itself(variable))
    }
    searched = await resolver.search(set(lost.values()))
    return entries | {path: searched[node] for path, node in lost.items() if node in searched}


async def _with_member(found: Found, definitions: Definitions) -> Found:
    """Raises ValueError if the tag's ``member`` does not fit the variable."""
    tag, variable = found.tag, found.variable
    if tag.member is None:
        return found
    if variable.type_name not in ("Structure", "unknown"):
        raise ValueError(f'it has the type {variable.type_name}, so it takes no "member"')
    layout, facts = await definitions.layout(variable)
    type_name = layout.type_of(parse_member(tag.member))
    value = pick(value_of(variable.reading), () if tag.index is None else (tag.index,))
    if value is not None and not isinstance(value, list):
        layout.decode(value)
    return replace(found, type_name=type_name, layout=layout, definitions=facts)


async def _compare(
    session: Session, resolver: Resolver, result: Survey, path: KeyPath, found: Found
) -> None:
    scale, then = scale_of(found.properties), result.commissioned.get(path)
    now = identify(
        found.tag, found.variable, found.type_name, found.entry, scale, session.namespaces
    )
    result.identities[path] = now
    if then is None:
        return
    if change := difference(then, now) or await _displaced(session, resolver, then, now):
        moved = await _where_now(session, resolver, then) if then.path != now.path else ""
        result.changes[path] = f'"{found.tag.node}" {change}{moved}'
    else:
        result.identities[path] = completed(then, now)


async def _displaced(
    session: Session, resolver: Resolver, then: TagIdentity, now: TagIdentity
) -> str | None:
    """A path that leads to a new string id, while the old one lives on, leads to another tag."""
    by_path = isinstance(parse_address(then.address), BrowsePath)
    named = ";s=" in then.node and then.name in then.node.partition(";s=")[2]
    if by_path and named and then.node != now.node:
        node = await resolver.locate(then.node)
        if isinstance(node, ua.NodeId) and isinstance(
            (await describe(session, [node]))[0], Variable
        ):
            return f'led to "{then.node}", and now leads to "{now.node}"'
    return None


async def _where_now(session: Session, resolver: Resolver, then: TagIdentity | None) -> str:
    if then and then.path and len(there := await resolver.everything_at(then.path)) == 1:
        address = address_of(there[0].node, session.namespaces)
        if address != then.node:
            return f'; the commissioned tag now has the id "{address}"'
    return ""
