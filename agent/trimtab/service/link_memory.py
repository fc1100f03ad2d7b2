"""What the link has learned, as records for the journal and lines for the log."""

from trimtab.link.client import Link
from trimtab.loop.events import Output
from trimtab.records import TagIdentity
from trimtab.settings.addresses import NodeName, format_path, parse_address

_NAMED = 10


class LinkMemory:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._commissioning, self._refused = link.commissioning, link.lockout.refused
        self._warnings: list[str] = []

    def news(self, time: float) -> Output:
        """Whatever has changed in the last attempt to connect."""
        link, out = self._link, Output(time)
        if link.lockout.refused != self._refused:
            self._refused = link.lockout.refused
            out.records.append(self._refused)
        if link.commissioning != self._commissioning:
            before, self._commissioning = self._commissioning.tags, link.commissioning
            out.records.append(link.commissioning)
            new = {
                place: tag
                for place, tag in link.commissioning.tags.items()
                if place not in before or _mark(before[place]) != _mark(tag)
            }
            if new:
                out.notice("info", "tags", _commissioned(new))
        for warning in link.warnings:
            if warning not in self._warnings:
                out.notice("warning", "connection", f"{warning[0].upper()}{warning[1:]}.")
        self._warnings = link.warnings
        return out


def _mark(tag: TagIdentity) -> object:
    return tag.address, tag.path, tag.name, tag.kind, tag.unit


def _commissioned(tags: dict[str, TagIdentity]) -> str:
    """Names those whose address does not, so that a person can see that they are right."""
    opaque = [
        f"{place} is {format_path(tag.path) if tag.path else tag.name}"
        for place, tag in tags.items()
        if isinstance(address := parse_address(tag.address), NodeName)
        and tag.name not in str(address.identifier)
    ]
    named = f": {', '.join(opaque[:_NAMED])}{', ...' * (len(opaque) > _NAMED)}" * bool(opaque)
    return f"Commissioned {len(tags)} tag{'s' * (len(tags) > 1)} as found on the server{named}."
