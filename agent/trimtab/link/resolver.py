"""From addresses to the server's nodes, and from nodes to their place in its folders."""

import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import aclosing

from asyncua import ua

from trimtab.errors import closest, suggest
from trimtab.link.catalogue import ROOT, Entry, walk
from trimtab.link.nodes import OBJECTS, Missing, Variable, address_of, describe, local, relatives
from trimtab.link.session import References, Session
from trimtab.link.status import NODE_GONE, code_name
from trimtab.settings.addresses import BrowsePath, format_path, namespace_index, parse_address

# A large server cannot be walked whole at every connection.
_SEARCH_SECONDS = 10.0
_MOST_SUGGESTIONS, _MOST_CANDIDATES = 50, 5000
_DEEPEST = 32


class Resolver:
    """Belongs to one look at the server. ``numbering`` says which URI each ``ns=`` index means."""

    def __init__(self, session: Session, numbering: Sequence[str] = ()) -> None:
        self._session, self._numbering = session, numbering
        self._children: dict[ua.NodeId, References] = {}
        self._walked: dict[ua.NodeId, Entry] = {}
        self._searched = 0.0

    async def resolve(
        self, addresses: Iterable[str], routes: Mapping[str, Sequence[str]]
    ) -> dict[str, Variable | Missing]:
        """``routes`` are the paths at which some of them were found before."""
        found = await self._describe(addresses)
        absent = [a for a, v in found.items() if self._may_appear(a, v)]
        if absent:  # a gateway may know a tag, or its namespace, only once it has been browsed
            for address in routes.keys() & absent:
                await self.everything_at(routes[address])
            if unplaced := [address for address in absent if address not in routes]:
                await self._search(unplaced)
            await self._session.refresh_standing()
            found |= await self._describe(absent)
        unknown = [(a, v) for a, v in found.items() if isinstance(v, Missing) and v.node]
        for number, (address, missing) in enumerate(unknown):
            found[address] = self._with_advice(missing) if number < _MOST_SUGGESTIONS else missing
        return found

    async def locate(self, text: str) -> ua.NodeId | Missing:
        address, namespaces = parse_address(text), self._session.namespaces
        if isinstance(address, BrowsePath):
            entry = await self.follow(address.steps)
            return entry if isinstance(entry, Missing) else entry.node
        uri = address.namespace
        if isinstance(uri, int):
            if uri < 2 or uri >= len(self._numbering):  # 0 and 1 are fixed by the standard
                return ua.NodeId(address.identifier, uri)
            if namespaces[uri : uri + 1] == [self._numbering[uri]]:
                return ua.NodeId(address.identifier, uri)
            uri = self._numbering[uri]
        index = namespace_index(uri, namespaces)
        if index is None:
            return Missing(f'the server has no namespace "{uri}" {suggest(uri, namespaces[1:])}')
        return ua.NodeId(address.identifier, index)

    async def follow(self, steps: Sequence[str]) -> Entry | Missing:
        entry = ROOT
        for step in steps:
            matches = await self._matches(entry, step)
            if len(matches) != 1:
                here, under = format_path(entry.steps), self._children[entry.node]
                if matches:
                    both = (address_of(match.node, self._session.namespaces) for match in matches)
                    return Missing(f'{here} has more than one "{step}": {" and ".join(both)}')
                if under.failure:
                    return Missing(f"the server will not browse {here} ({under.failure})")
                known = [reference.BrowseName.Name or "" for reference in under.found]
                return Missing(f'{here} has no "{step}" {suggest(step, known)}')
            [entry] = matches
        return entry

    async def everything_at(self, steps: Sequence[str]) -> list[Entry]:
        """Browse names need not be unique, so a path may lead to several nodes."""
        entries = [ROOT]
        for step in steps:
            entries = [match for entry in entries for match in await self._matches(entry, step)]
        return entries

    async def climb(self, nodes: Mapping[ua.NodeId, ua.QualifiedName]) -> dict[ua.NodeId, Entry]:
        """The shortest way up from each node to Objects, if the server has inverse references."""
        names = dict(nodes)
        wanted, frontier = list(names), list(names)
        below: dict[ua.NodeId, list[ua.NodeId]] = {}
        for _ in range(_DEEPEST):
            above = await relatives(self._session, frontier, up=True)
            asked, frontier = frontier, []
            for node, references in zip(asked, above, strict=True):
                for reference in references.found:
                    parent = local(reference.NodeId, self._session)
                    below.setdefault(parent, []).append(node)
                    if parent not in names and parent != OBJECTS:
                        names[parent] = reference.BrowseName
                        frontier.append(parent)
        entries, level = {OBJECTS: ROOT}, [ROOT]
        for parent_entry in level:
            for node in below.get(parent_entry.node, ()):
                if node not in entries:
                    entries[node] = Entry(node, names[node], parent_entry)
                    level.append(entries[node])
        return {node: entries[node] for node in wanted if node in entries}

    async def search(self, nodes: Collection[ua.NodeId]) -> dict[ua.NodeId, Entry]:
        """Those of the nodes that a walk down from Objects comes across in its time."""
        if unseen := [node for node in nodes if node not in self._walked]:
            await self._search([address_of(node, self._session.namespaces) for node in unseen])
        return {node: self._walked[node] for node in nodes if node in self._walked}

    async def _describe(self, addresses: Iterable[str]) -> dict[str, Variable | Missing]:
        located = {address: await self.locate(address) for address in dict.fromkeys(addresses)}
        nodes = list(dict.fromkeys(n for n in located.values() if not isinstance(n, Missing)))
        described = dict(zip(nodes, await describe(self._session, nodes, named=True), strict=True))
        return {a: n if isinstance(n, Missing) else described[n] for a, n in located.items()}

    def _may_appear(self, address: str, found: Variable | Missing) -> bool:
        if isinstance(parse_address(address), BrowsePath):
            return False
        return isinstance(found, Missing) or code_name(found.reading.StatusCode) in NODE_GONE

    async def _search(self, addresses: Sequence[str]) -> None:
        """Walks until it has seen them all. String ids often hold the names of their folders."""
        text, started = "\n".join(addresses), time.monotonic()
        wanted = {await self.locate(address) for address in addresses}

        def promising(name: str) -> bool:
            return len(name) > 1 and name in text

        async with aclosing(walk(self._session, promising=promising)) as stretches:
            async for stretch in stretches:
                self._walked |= {entry.node: entry for entry in stretch.variables}
                wanted -= {entry.node for entry in stretch.variables}
                if not wanted or self._searched + time.monotonic() - started > _SEARCH_SECONDS:
                    break
        self._searched += time.monotonic() - started

    async def _matches(self, parent: Entry, step: str) -> list[Entry]:
        if parent.node not in self._children:
            [self._children[parent.node]] = await relatives(self._session, [parent.node])
        plain = step.partition(":")[2]
        found = {
            local(reference.NodeId, self._session): name
            for reference in self._children[parent.node].found
            if (name := reference.BrowseName).Name == step
            or (name.Name == plain and name.to_string() == step)
        }
        return [Entry(node, name, parent) for node, name in found.items()]

    def _with_advice(self, missing: Missing) -> Missing:
        """With the nearest tag that the server does have."""
        assert missing.node
        others = [e for e in self._walked.values() if e.node != missing.node][:_MOST_CANDIDATES]
        nodes = {entry.steps[-1]: entry.node for entry in reversed(others)}
        nodes |= {e.node.Identifier: e.node for e in others if isinstance(e.node.Identifier, str)}
        advice = '"trimtab browse" lists the tags that it has'
        if listed := self._walked.get(missing.node):
            advice = f"yet it lists that node, as {format_path(listed.steps)}"
        elif match := closest(str(missing.node.Identifier), nodes):
            advice = f'did you mean "{address_of(nodes[match], self._session.namespaces)}"?'
        return Missing(f"{missing.cause}; {advice}", missing.node)
