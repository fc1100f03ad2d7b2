"""Noticing, within one session, that a node id has come to mean something else.

An online change need not close the session, nor give any Bad status. So what the survey found of
each tag is read again: with the samples, in turns, and before each write.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from asyncua import ua

from trimtab.link.catalogue import RANGE, UNIT, Entry
from trimtab.link.definitions import Fact
from trimtab.link.failures import LinkDown
from trimtab.link.identity import names_itself, place_of
from trimtab.link.nodes import HIERARCHY, OBJECTS, links, local, relatives
from trimtab.link.session import STANDING, Session, attribute
from trimtab.link.status import NODE_GONE, code_name, value_of
from trimtab.link.survey import Found
from trimtab.settings.addresses import BrowsePath, parse_address
from trimtab.settings.yaml_tree import KeyPath

# So many written tags are checked with every sample, and as many of the others in turn.
_TURN = 30

Check = tuple[KeyPath, ua.ReadValueId, Any]


@dataclass
class _Marks:
    node: ua.NodeId
    facts: list[Fact]
    named: bool
    """Whether its address and its id both say which tag it is."""
    route: ua.BrowsePath | None = None
    link: tuple[ua.BrowseDescription, ua.NodeId] | None = None
    """For a server that does not follow paths: a reference between the node and its folder."""


class Watch:
    """Once it has seen a change, every check raises `LinkDown`: the tags must be bound afresh."""

    def __init__(
        self, session: Session, found: Mapping[KeyPath, Found], written: Collection[KeyPath]
    ) -> None:
        self._session, self._found = session, found
        self._marks = {path: _marks(tag) for path, tag in found.items()}
        self._change: str | None = None
        self._written = set(written)
        always = self._always = [path for path in written if path in found][-_TURN:]
        rest = [path for path in found if path not in always]
        turns = [[*always, *turn] for turn in _turns(rest)] or [always]
        self._checks = itertools.cycle([self._checks_of(turn) for turn in turns])
        self._audited, self._confirmed = itertools.cycle(turns), itertools.cycle(turns)

    async def start(self) -> None:
        """Finds out how this server can confirm each tag's place in its folders."""
        entries = {path: x.entry for path, x in self._found.items() if x.entry}
        routes = {path: _route(entry) for path, entry in entries.items()}
        results = await self._translated(list(routes.values()))
        for (path, route), result in zip(routes.items(), results, strict=False):
            if self._leads_to(result, entries[path].node):
                self._marks[path].route = route
        rest = {path: entry for path, entry in entries.items() if not self._marks[path].route}
        above = await relatives(self._session, [entry.node for entry in rest.values()], up=True)
        for (path, entry), references in zip(rest.items(), above, strict=True):
            folder = entry.parent.node if entry.parent else OBJECTS
            if any(local(r.NodeId, self._session) == folder for r in references.found):
                self._marks[path].link = links(entry.node, up=True), folder
            elif not self._marks[path].named:
                self._marks[path].link = links(folder), entry.node

    async def _translated(self, routes: list[ua.BrowsePath]) -> list[ua.BrowsePathResult]:
        """Nothing, from a server that lacks the service. It may say so by hanging up."""
        session = self._session
        if session.limits.follows_paths:
            try:
                first = await session.translate(routes[:1], routine=True)
            except LinkDown as error:
                session.limits.follows_paths = False
                if not error.status:
                    raise
            else:
                return first + await session.translate(routes[1:])
        return []

    def next_checks(self) -> list[Check]:
        """What to read along with the next sample. Its answers go to `judge`."""
        return next(self._checks)

    def judge(self, checks: Sequence[Check], results: Sequence[ua.DataValue]) -> str | None:
        """Gives the status of an answer that says neither yes nor no."""
        doubt = None
        for (path, _, expected), result in zip(checks, results, strict=True):
            value = value_of(result)
            if value is None and (status := code_name(result.StatusCode)) not in NODE_GONE:
                # A dead device may take a tag's name with it. That matters only if it is written.
                vital = path in self._written and isinstance(expected, ua.QualifiedName)
                doubt = status if vital else doubt
            elif value != expected and repr(value) != repr(expected):  # NaN equals nothing
                self.changed(path, "is gone" if value is None else "is no longer what it was")
        self.check()
        return doubt

    def note_change(self, path: KeyPath, how: str) -> None:
        self._change = self._change or f"the node of {place_of(path)} {how}"

    def changed(self, path: KeyPath, how: str) -> NoReturn:
        self.note_change(path, how)
        raise self._failure()

    def check(self) -> None:
        if self._change:
            raise self._failure()

    async def confirm(
        self, paths: Collection[KeyPath], *, thorough: bool = False, just_read: bool = False
    ) -> None:
        """Just before a write to these tags. ``just_read`` leaves out what every sample checks.

        A ``thorough`` check takes in other tags, which is all of them unless there are many.
        """
        self.check()
        chosen = [path for path in paths if path in self._marks]
        unread = [path for path in chosen if not (just_read and path in self._always)]
        if thorough:
            chosen = list(dict.fromkeys([*chosen, *next(self._confirmed)]))
        if unread or not just_read:
            checks = self._checks_of(unread if just_read else chosen)
            results = await self._session.read([*STANDING, *(item for _, item, _ in checks)])
            self._session.check_standing(results)
            if doubt := self.judge(checks, results[len(STANDING) :]):
                raise LinkDown(f"the server does not confirm which tags these are ({doubt})")
        await self._confirm_places([p for p in chosen if thorough or not self._marks[p].named])

    async def audit(self) -> None:
        """Confirms the places of the next few tags. Two loops may each have a tag named SP."""
        await self._confirm_places(next(self._audited))

    async def _confirm_places(self, paths: Sequence[KeyPath]) -> None:
        session, marks = self._session, self._marks
        routed = [path for path in paths if marks[path].route]
        results = await session.translate([marks[path].route for path in routed])
        for path, result in zip(routed, results, strict=True):
            if not self._leads_to(result, marks[path].node):
                self._misplaced(path, code_name(result.StatusCode))
        linked = {path: link for path in paths if (link := marks[path].link)}
        answers = await session.browse([request for request, _ in linked.values()])
        for (path, (_, other)), references in zip(linked.items(), answers, strict=True):
            if not any(local(r.NodeId, session) == other for r in references.found):
                self._misplaced(path, references.failure or "Good")

    def _misplaced(self, path: KeyPath, status: str) -> None:
        if status == "Good" or status in NODE_GONE:
            self.changed(path, "is no longer in its place")
        if path in self._written:
            raise LinkDown(f"the server does not confirm where {place_of(path)} is ({status})")

    def _leads_to(self, result: ua.BrowsePathResult, node: ua.NodeId) -> bool:
        return any(local(t.TargetId, self._session) == node for t in result.Targets or ())

    def _checks_of(self, paths: Sequence[KeyPath]) -> list[Check]:
        checks = {
            (item.NodeId, item.AttributeId): (path, item, expected)
            for path in paths
            for item, expected in self._marks[path].facts
        }
        return list(checks.values())

    def _failure(self) -> LinkDown:
        return LinkDown(
            f"{self._session.endpoint} has changed its address space: {self._change}",
            remedy="It binds its tags afresh.",
        )


def _turns(paths: list[KeyPath]) -> Iterator[list[KeyPath]]:
    for start in range(0, len(paths), _TURN):
        yield paths[start : start + _TURN]


def _marks(found: Found) -> _Marks:
    variable, ids, tag = found.variable, ua.AttributeIds, found.tag
    facts = {ids.BrowseName: variable.name, ids.DataType: variable.data_type}
    if not names_itself(variable):
        facts[ids.DisplayName] = variable.label
    known = [(attribute(variable.node, which), x) for which, x in facts.items() if x is not None]
    for name in (UNIT, RANGE) if (tag.scale, tag.offset) != (1, 0) else (UNIT,):
        if published := found.properties.get(name):
            known.append((attribute(published.node), published.value))
    named = names_itself(variable) and not isinstance(parse_address(tag.node), BrowsePath)
    return _Marks(variable.node, [*known, *found.definitions], named)


def _route(entry: Entry) -> ua.BrowsePath:
    hierarchy = ua.NodeId(HIERARCHY)
    steps = [ua.RelativePathElement(hierarchy, False, True, step.name) for step in entry.route]
    return ua.BrowsePath(OBJECTS, ua.RelativePath(steps))
