"""A server's tags as ``trimtab browse`` shows them."""

import asyncio
import re
from collections.abc import Callable
from contextlib import aclosing, suppress
from dataclasses import dataclass, field

from asyncua import ua

from trimtab.errors import Finding, InputError
from trimtab.link.catalogue import RANGE, ROOT, UNIT, Entry, Scale, properties, scale_of, walk
from trimtab.link.definitions import Definitions
from trimtab.link.nodes import Missing, Variable, address_of, describe
from trimtab.link.resolver import Resolver
from trimtab.link.session import LinkDown, Session, attribute
from trimtab.link.status import name_of, value_of
from trimtab.settings.addresses import BrowsePath, format_path, parse_folder
from trimtab.settings.document import Source
from trimtab.settings.opcua import Opcua

_DESCRIBED_AT_ONCE = 250
_FOLDER_SECONDS = 30.0


@dataclass(frozen=True)
class Listed:
    """One tag. ``node`` and ``path`` can each be used as its address in an agent file."""

    node: str
    path: str
    type: str
    access: str
    value: object
    status: str
    unit: str
    range: tuple[float, float] | None


@dataclass
class Listing:
    """What has been found so far."""

    tags: list[Listed] = field(default_factory=list)
    failed: list[dict[str, str]] = field(default_factory=list)
    """The ``path``, ``node`` and ``cause`` of whatever the server would not browse or describe."""
    stopped: str | None = None
    """Why the walk ended early: "limit", "timeout" or "connection"."""
    notes: list[str] = field(default_factory=list)
    seen: int = 0
    """Tags, whether they match or not."""
    waiting: int = 0


@dataclass(frozen=True)
class Search:
    words: str = ""
    """Each must be in a tag's path or identifier."""
    limit: int = 1000
    folder: str | None = None
    timeout: float | None = None


async def list_tags(opcua: Opcua, source: Source, search: str, limit: int) -> list[Listed]:
    """The first ``limit`` tags whose path or address has every word of ``search``."""
    return (await browse(opcua, source, Search(search, limit))).tags


async def browse(
    opcua: Opcua,
    source: Source,
    search: Search,
    progress: Callable[[Listing], None] = lambda listing: None,
) -> Listing:
    """What was found before a time-out or a lost connection is kept."""
    listing = Listing()
    async with Session(opcua, source) as session:
        session.browse_timeout = max(opcua.timeout, _FOLDER_SECONDS)
        listing.notes += filter(None, [session.unfit])
        try:
            async with asyncio.timeout(search.timeout):
                await _Lister(session, listing, progress).run(search)
        except TimeoutError:
            listing.stopped = "timeout"
        except LinkDown as error:
            if not listing.tags:
                raise
            listing.stopped = "connection"
            listing.notes.append(str(error))
    return listing


class _Lister:
    def __init__(
        self, session: Session, listing: Listing, progress: Callable[[Listing], None]
    ) -> None:
        self._session, self._listing, self._progress = session, listing, progress
        self._definitions, self._placed = Definitions(session), True

    async def run(self, search: Search) -> None:
        listing, room = self._listing, search.limit
        words = [
            re.escape(w).replace(r"\*", ".*").replace(r"\?", ".") for w in search.words.split()
        ]
        patterns = [re.compile(word, re.IGNORECASE) for word in words]
        start = await self._start(search.folder) if search.folder else ROOT
        async with aclosing(walk(self._session, start)) as stretches:
            async for stretch in stretches:
                listing.seen, listing.waiting = (
                    listing.seen + len(stretch.variables),
                    stretch.waiting,
                )
                for entry, cause in stretch.failures:
                    self._fail(entry, cause)
                found = [entry for entry in stretch.variables if _matches(entry, patterns)]
                for first in range(0, min(len(found), room), _DESCRIBED_AT_ONCE):
                    await self._add(found[first : min(first + _DESCRIBED_AT_ONCE, room)])
                    self._progress(listing)
                self._progress(listing)
                if (room := room - len(found)) < 0:
                    listing.stopped = "limit"
                    return

    async def _start(self, folder: str) -> Entry:
        address, resolver = parse_folder(folder), Resolver(self._session)
        if isinstance(address, BrowsePath):
            found = await resolver.follow(address.steps)
        elif isinstance(node := await resolver.locate(folder), Missing):
            found = node
        else:
            [named] = await self._session.read([attribute(node, ua.AttributeIds.BrowseName)])
            found = Missing(f'the server has no node "{folder}"')
            if name := value_of(named):
                placed = (await resolver.climb({node: name})).get(node)
                found, self._placed = placed or Entry(node), bool(placed)
        if isinstance(found, Missing):
            raise InputError(Finding(found.cause, place="--from"))
        return found

    async def _add(self, entries: list[Entry]) -> None:
        session, nodes = self._session, [entry.node for entry in entries]
        variables = await describe(session, nodes)
        published = await properties(session, nodes, (UNIT, RANGE))
        for entry, variable in zip(entries, variables, strict=True):
            if isinstance(variable, Missing):
                self._fail(entry, variable.cause)
            else:
                scale = scale_of(published[entry.node])
                self._listing.tags.append(await self._listed(entry, variable, scale))

    def _fail(self, entry: Entry, cause: str) -> None:
        node = address_of(entry.node, self._session.namespaces)
        self._listing.failed.append({"path": self._path(entry), "node": node, "cause": cause})

    def _path(self, entry: Entry) -> str:
        """Only its end is known, if the server does not show where the first folder lies."""
        path = format_path(entry.steps)
        return path if self._placed else path.replace("/Objects", "...", 1)

    async def _listed(self, entry: Entry, variable: Variable, scale: Scale) -> Listed:
        rights = {"read": variable.readable, "write": variable.writable}
        size = f"[{variable.length or ''}]" + "[]" * (variable.rank - 1) if variable.rank else ""
        value = value_of(variable.reading)
        if variable.type_name == "Structure" and value is not None:
            with suppress(ValueError):
                layout, _ = await self._definitions.layout(variable)
                value = list(map(layout.decode, value)) if variable.rank else layout.decode(value)
        return Listed(
            node=address_of(entry.node, self._session.namespaces),
            path=self._path(entry),
            type=variable.type_name + size,
            access="/".join(right for right, given in rights.items() if given) or "none",
            value=_plain(value),
            status=name_of(variable.reading.StatusCode),
            unit=scale.unit,
            range=scale.range,
        )


def _matches(entry: Entry, patterns: list[re.Pattern[str]]) -> bool:
    # Without the namespace and "Objects", which would match short words in every tag.
    text = "/".join(entry.steps) + f"\n{entry.node.Identifier}"
    return all(pattern.search(text) for pattern in patterns)


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(element) for element in value]
    if isinstance(value, dict):
        return {name: _plain(member) for name, member in value.items()}
    return value if value is None or isinstance(value, float | int | str) else str(value)
