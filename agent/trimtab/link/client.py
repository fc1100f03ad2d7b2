"""The agent's link to the plant: connect, read a sample, write values."""

import asyncio
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from trimtab.errors import InputError
from trimtab.link.binding import Binding, bind, in_file_order, written_tags
from trimtab.link.identity import acceptance_code, place_of
from trimtab.link.limits import Limits
from trimtab.link.lockout import Lockout
from trimtab.link.outlets import bind_outlets
from trimtab.link.sampler import Sampler
from trimtab.link.session import LinkDown, Session
from trimtab.link.status import REDEFINED
from trimtab.link.survey import Survey, survey
from trimtab.link.watch import Watch
from trimtab.link.writer import Writer
from trimtab.records import Commissioning, RefusedLogins
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Source
from trimtab.settings.yaml_tree import KeyPath
from trimtab.signals import HEARTBEAT, Encoding, Readings, TagTroubles, WriteStatus

__all__ = ["Link", "LinkDown"]

# In wall-clock seconds.
_AUDIT_PERIOD = 1.0
_RESURVEY_FIRST, _RESURVEY_MOST = 2.0, 30.0
_AUDIT_SHARE = 0.1
"""Of the session's time, on a slow server."""


@dataclass(frozen=True)
class _Connection:
    session: Session
    watch: Watch
    sampler: Sampler
    writer: Writer[str]
    audit: asyncio.Task[None]


class Link:
    """Keep one for the whole run, and call `connect` again after `LinkDown`.

    It remembers each tag as it first found it, in ``commissioning``, and uses no other in its
    place. Both that and ``refused`` may come from an earlier run.
    """

    def __init__(
        self,
        settings: AgentFile,
        source: Source,
        commissioning: Commissioning | None = None,
        refused: RefusedLogins | None = None,
    ) -> None:
        self._settings, self._source = settings, source
        self._connection: _Connection | None = None
        self._rebound_for: dict[str, str] = {}
        self._accepted = ""
        self.commissioning = commissioning or Commissioning()
        self.limits, self.lockout = Limits(), Lockout(settings.opcua.login, refused)
        self.numbering: list[str] = []
        self.troubles = TagTroubles()
        self.warnings: list[str] = []

    def accept(self, code: str) -> None:
        """Has the next connection commission the changed tags, if they still have that code."""
        self._accepted = code

    async def connect(self) -> dict[str, Encoding]:
        """What each setpoint's tag can hold, and the agent heartbeat's under `HEARTBEAT`.

        Raises `LinkDown` if it may work later, or `InputError` with everything that the user
        has to mend. A tag that has worked before is no such error, and goes into ``troubles``.
        """
        await self.close()
        settings = self._settings
        session = Session(settings.opcua, self._source, self.limits, self.lockout)
        await session.open()
        try:
            session.check_fit()
            seen, binding, troubles = await self._look(session, self.commissioning)
            warnings = session.warnings
            if troubles.code and troubles.code == self._accepted:
                after = await self._look(session, _commissioned(session, seen, {}))
                if causes := [
                    x for path, x in after[2].unusable.items() if path not in troubles.unusable
                ]:
                    warnings.append(f"the changed tags are not accepted after all: {causes[0]}")
                else:
                    seen, binding, troubles = after
            # A tag that has been there before may come back: the PLC may still be loading.
            excused = (
                seen.commissioned.keys()
                if self.numbering
                else seen.commissioned.keys() & seen.errors
            )
            if troubles.unusable.keys() - excused:
                await session.refresh_standing()
                session.check_fit()
                raise InputError(*in_file_order(troubles.unusable.items(), self._source))
            written = written_tags(settings)
            watch = Watch(session, seen.found, written.values())
            await watch.start()
        except BaseException:
            await session.close()
            raise
        session.pinned, self._accepted = True, ""
        withheld = troubles.changed | troubles.unusable
        earlier, self.commissioning = self.commissioning, _commissioned(session, seen, withheld)
        if earlier.server not in ("", self.commissioning.server):
            now = f'the server now calls itself "{self.commissioning.server}"'
            warnings.append(f'{now}, not "{earlier.server}"; check that it is the same plant')
        self.numbering = self.numbering or session.namespaces
        self.troubles, self.warnings = troubles, warnings
        targets = {n: point for n, point in binding.targets.items() if point.path not in withheld}
        self._connection = _Connection(
            session,
            watch,
            Sampler(session, [binding.points.get(c.path) for c in settings.channels], watch),
            Writer(session, targets, settings.opcua.array_writes == "whole"),
            asyncio.create_task(self._audit(session, watch, troubles)),
        )
        return binding.encodings

    async def read(self) -> Readings:
        """One sample of the agent file's channels. After `LinkDown`, nothing can be written."""
        if (connection := self._connection) is None:
            raise LinkDown(f"not connected to {self._settings.opcua.endpoint}")
        try:
            if connection.audit.done():
                connection.audit.result()
            return await connection.sampler.read()
        except LinkDown:
            await self.close()
            raise

    async def write(
        self, values: Mapping[str, float], *, just_read: bool = False, deadline: float = math.inf
    ) -> dict[str, WriteStatus]:
        """Sends engineering values once. A failure is in the result, and is never raised.

        The server is first asked whether the tags are still the same: for a setpoint, also those
        that it was decided on. ``just_read`` saves a request directly after a sample. Nothing is
        sent after the ``deadline``, on the monotonic clock.
        """
        if (connection := self._connection) is None:
            return dict.fromkeys(values, WriteStatus("unknown", "not connected"))
        places = written_tags(self._settings)
        withheld = self.troubles.changed | self.troubles.unusable
        try:
            if causes := [withheld[places[name]] for name in values if places[name] in withheld]:
                raise LinkDown(causes[0])
            paths, moves = [places[name] for name in values], set(values) != {HEARTBEAT}
            await connection.watch.confirm(paths, thorough=moves, just_read=just_read)
            if time.monotonic() > deadline:
                raise LinkDown("the readings had grown old")
        except LinkDown as error:
            return dict.fromkeys(values, WriteStatus("refused", f"not sent, {error}"))
        statuses = await connection.writer.write(values)
        for name, status in statuses.items():
            # If the same status comes again after binding afresh, it is a plain refusal.
            if status.detail in REDEFINED and self._rebound_for.get(name) != status.detail:
                connection.watch.note_change(places[name], f"answers a write with {status.detail}")
            self._rebound_for[name] = status.detail
        return statuses

    async def close(self) -> None:
        """Takes under a second, whatever the server does."""
        connection, self._connection = self._connection, None
        if connection:
            try:
                connection.audit.cancel()
                await asyncio.wait([connection.audit])
            finally:
                await connection.session.close()

    async def _look(
        self, session: Session, known: Commissioning
    ) -> tuple[Survey, Binding, TagTroubles]:
        settings = self._settings
        seen = await survey(session, settings.all_tags, self.numbering, known)
        binding = await bind(session, settings, seen)
        errors = binding.errors | (await bind_outlets(session, settings, seen)).errors
        changed = {path: seen.identities[path] for path in seen.changes}
        code = acceptance_code(changed) if changed else ""
        return seen, binding, TagTroubles(seen.changes, code, errors)

    async def _audit(self, session: Session, watch: Watch, troubles: TagTroubles) -> None:
        """Goes on checking the tags that are in use, and looks for the return of the others."""
        pause, wait = _AUDIT_PERIOD, _RESURVEY_FIRST
        due = time.monotonic() + wait if troubles.changed or troubles.unusable else math.inf
        while True:
            await asyncio.sleep(pause)
            started = time.monotonic()
            # A change stays with the watch, and a lost connection shows in the next sample.
            with suppress(LinkDown):
                if started >= due:
                    wait = min(2 * wait, _RESURVEY_MOST)
                    due = started + wait
                    now = (await self._look(session, self.commissioning))[2]
                    if (now.code, now.unusable.keys()) != (troubles.code, troubles.unusable.keys()):
                        watch.changed(
                            next(iter(troubles.changed | troubles.unusable)), "has changed"
                        )
                await watch.audit()
            pause = max(_AUDIT_PERIOD, (time.monotonic() - started) / _AUDIT_SHARE)


def _commissioned(session: Session, seen: Survey, withheld: Mapping[KeyPath, str]) -> Commissioning:
    """What is known after this survey. Of a tag that is withheld, that is what was known before."""
    found = {path: x for path, x in seen.identities.items() if path not in withheld}
    tags = {place_of(path): x for path, x in (seen.commissioned | found).items()}
    return Commissioning(tags=tags, server="".join(session.namespaces[1:2]))
