"""Whether the variable at an address is still the one that was commissioned there.

OPC UA does not promise that a node id keeps its meaning: many PLCs number their tags afresh at each
download. So a tag is known by its names, its place in the folders, and what it holds.
"""

import hashlib
from collections.abc import Mapping, Sequence

from trimtab.link.catalogue import Entry, Scale
from trimtab.link.nodes import Variable, address_of
from trimtab.records import TagIdentity
from trimtab.settings.addresses import (
    BrowsePath,
    NodeName,
    format_path,
    namespace_index,
    parse_address,
)
from trimtab.settings.tags import Tag
from trimtab.settings.yaml_tree import KeyPath


def place_of(path: KeyPath) -> str:
    return ".".join(map(str, path))


def names_itself(variable: Variable) -> bool:
    """Whether its id holds its name, as most string ids do."""
    identifier, name = variable.node.Identifier, variable.name and variable.name.Name
    return isinstance(identifier, str) and bool(name) and str(name) in identifier


def identify(
    tag: Tag,
    variable: Variable,
    type_name: str,
    entry: Entry | None,
    scale: Scale,
    namespaces: Sequence[str],
) -> TagIdentity:
    """``type_name`` is that of the member, if the tag is one."""
    node = variable.node
    kinds = {"Double": "real", "Float": "real"}
    kind = "integer" if "Int" in type_name or type_name.endswith("Byte") else type_name
    scaled = (tag.scale, tag.offset) != (1, 0)
    return TagIdentity(
        address=tag.node,
        member=tag.member,
        # Namespace 1 is the server's own, and its URI changes with the host's name.
        node=address_of(node, namespaces if node.NamespaceIndex > 1 else ()),
        name=(variable.name and variable.name.Name) or "",
        label="" if names_itself(variable) else (variable.label and variable.label.Text) or "",
        path=entry.steps if entry else (),
        kind=kinds.get(type_name, kind) if variable.has_fixed_type else "",
        unit=scale.unit,
        range=scale.range if scaled else None,
        length=variable.length,
    )


def pinned_address(tag: Tag, known: TagIdentity | None, namespaces: list[str]) -> str:
    """An ``ns=`` index means the namespace that it meant at commissioning, wherever that is now."""
    by_id = isinstance(parse_address(tag.node), NodeName)
    if known and by_id and namespace_index(_namespace(known), namespaces) is not None:
        return known.node
    return tag.node


def difference(then: TagIdentity, now: TagIdentity) -> str | None:
    """How the two differ, as a sentence without its subject. A path may lead to another node id."""
    by_path = isinstance(parse_address(then.address), BrowsePath)
    if (then.path and then.path != now.path) or (then.name and then.name != now.name):
        return f"was {_whereabouts(then)}, and is now {_whereabouts(now)}"
    if _namespace(then) != _namespace(now) or not (by_path or then.node == now.node):
        return f'was "{then.node}", and is now "{now.node}"'
    details = {
        "display name": (then.label, now.label),
        "type": (then.kind, now.kind),
        "unit": (then.unit, now.unit),
        "range": tuple(x.range and "{:g} to {:g}".format(*x.range) for x in (then, now)),
        "length": (then.length, now.length),
    }
    for what, (old, new) in details.items():
        if old and new and old != new:
            return f'had the {what} "{old}", and now has "{new}"'
    return None


def completed(then: TagIdentity, now: TagIdentity) -> TagIdentity:
    """The same tag, with whatever the server said only one of the two times."""
    return then.model_copy(update={key: value for key, value in now if value})


def acceptance_code(changed: Mapping[KeyPath, TagIdentity]) -> str:
    """Names exactly these changes, so that a flag left in a script accepts no later one."""
    text = repr(sorted((place_of(path), x.model_dump_json()) for path, x in changed.items()))
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _namespace(identity: TagIdentity) -> str:
    """Its URI, unless it is one of the two that the standard fixes."""
    return identity.node[4:].partition(";")[0] if identity.node.startswith("nsu=") else "-"


def _whereabouts(identity: TagIdentity) -> str:
    return format_path(identity.path) if identity.path else f'a tag named "{identity.name}"'
