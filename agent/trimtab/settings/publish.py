"""The ``publish`` block of the agent file."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Annotated

from pydantic import Field

from trimtab.settings.fields import Name, Section, shorthand
from trimtab.settings.opcua import NodeAddress
from trimtab.settings.tags import ShortWrittenTag, Tag
from trimtab.settings.yaml_tree import KeyPath

ACTIVE: KeyPath = ("publish", "active")
ALARM: KeyPath = ("publish", "alarm")
MESSAGE: KeyPath = ("publish", "message")
BENEFIT: KeyPath = ("publish", "benefit")
RECOMMENDED: KeyPath = ("publish", "recommended")

USUAL_LENGTH = 254
"""The bytes in a Siemens string, unless it is declared otherwise."""

Published = Mapping[KeyPath, float | str]
"""Values by the place of their tag in the agent file."""


class TextTag(Section):
    """A String variable on the server."""

    node: NodeAddress
    max_length: Annotated[int, Field(ge=8)] | None = None
    """How many bytes it holds. The default is what the server says, or else 254."""


class Publish(Section):
    """Tags that show the agent's standing to operators and to the PLC."""

    active: ShortWrittenTag | None = None
    """True while the agent is in control."""
    alarm: ShortWrittenTag | None = None
    """True while any alarm stands."""
    message: Annotated[TextTag, shorthand("node", TextTag, str)] | None = None
    """The most important alarm, or else what the agent is doing."""
    benefit: ShortWrittenTag | None = None
    """The benefit now, over the baseline, in the objective's units."""
    recommended: dict[Name, ShortWrittenTag] = Field(default_factory=dict)
    """By setpoint: its recommended value, or its present one when nothing is recommended."""

    @property
    def tags(self) -> dict[KeyPath, Tag]:
        found: dict[KeyPath, Tag | None] = {
            ACTIVE: self.active,
            ALARM: self.alarm,
            BENEFIT: self.benefit,
        }
        found |= {(*RECOMMENDED, name): tag for name, tag in self.recommended.items()}
        found[MESSAGE] = Tag(node=self.message.node) if self.message else None
        return {path: tag for path, tag in found.items() if tag}

    def clashes(
        self, used: Mapping[KeyPath, Tag], identify: Callable[[str], Hashable]
    ) -> Iterator[tuple[KeyPath, str]]:
        """The tags that are ``used`` otherwise, or twice here. ``identify`` tells nodes apart.

        No element of a used array is free, since writing one may write the whole array.
        """
        users = {identify(tag.node): path for path, tag in used.items()}
        owners: dict[tuple[Hashable, int | None], KeyPath] = {}
        for path, tag in self.tags.items():
            node = identify(tag.node)
            other = users.get(node) or owners.setdefault((node, tag.index), path)
            if other != path:
                what = "array" if node in users and tag.index is not None else "tag"
                place = ".".join(map(str, other))
                yield path, f'"{tag.node}" is also the {what} of {place}; publish to another {what}'


def shortened(text: str, length: int) -> str:
    """At most ``length`` bytes of UTF-8, which is how a PLC counts."""
    raw = text.encode()
    return text if len(raw) <= length else raw[: length - 3].decode(errors="ignore") + "..."
