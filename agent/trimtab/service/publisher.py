"""Keeps the ``publish`` tags up to date, beside the agent and never in its way."""

import asyncio
import time
from collections.abc import Callable, Mapping

from trimtab.errors import TrimtabError
from trimtab.link.client import Link
from trimtab.link.lockout import Lockout
from trimtab.link.outlet_link import OutletLink
from trimtab.loop.publishing import Bulletin
from trimtab.records import Level
from trimtab.service.handle import Handle
from trimtab.settings.yaml_tree import KeyPath
from trimtab.signals import WriteStatus

# In wall-clock seconds.
_RETRY_FIRST, _RETRY_MOST = 0.5, 8.0
_LAST_WORD, _HURRIED = 1.5, 0.3
_ALL: KeyPath = ("publish",)


class Publisher:
    """Only the latest values are written, however many came while the server was slow.

    It has a session only while the agent has one, so as not to take a server's last place.
    """

    def __init__(
        self, handle: Handle, link: Link, bulletin: Bulletin, report: Callable[[Level, str], None]
    ) -> None:
        self._handle, self._link, self._bulletin, self._report = handle, link, bulletin, report
        self._outlet: OutletLink | None = None
        # Its own, so that a server which allows one log-in a user does not hold up the agent's.
        self._lockout = Lockout(handle.project.settings.opcua.login)
        self._wake, self._finishing = asyncio.Event(), False
        self._failing: set[KeyPath] = set()
        self._retry, self._retry_at, self._connection = _RETRY_FIRST, 0.0, 0
        self.task = asyncio.create_task(self._run())

    def wake(self) -> None:
        """There is a new status."""
        self._wake.set()

    async def finish(self, hurried: bool = False) -> None:
        """Writes the last status, if the server takes it in time."""
        self._finishing, self._retry_at = True, 0.0
        self._wake.set()
        try:
            await asyncio.wait_for(self.task, _HURRIED if hurried else _LAST_WORD)
        except TimeoutError:
            self._note({_ALL: WriteStatus("unknown", "no answer before the agent stopped")})
        finally:
            await self._close()

    async def _run(self) -> None:
        last = False
        while not last:
            await self._wake.wait()
            self._wake.clear()
            last = self._finishing
            try:
                await self._publish()
            except TrimtabError as error:
                await self._close()
                self._retry_at = time.monotonic() + self._retry
                self._retry = min(2 * self._retry, _RETRY_MOST)
                self._note({_ALL: WriteStatus("unknown", str(error))})

    async def _publish(self) -> None:
        handle, bulletin = self._handle, self._bulletin
        project, link = handle.project, self._link
        if self._connection != handle.counts["connections"]:  # the tags may have moved
            self._connection, self._retry_at = handle.counts["connections"], 0.0
            await self._close()
        wanted = handle.status.connected and bulletin.entitled
        if wanted and not self._outlet and time.monotonic() >= self._retry_at:
            self._outlet = OutletLink(project.settings, project.source, link.limits, self._lockout)
            await self._outlet.open(link.numbering, link.commissioning)
            bulletin.forget()
        if (values := bulletin.due(handle.status)) and self._outlet:
            statuses = await self._outlet.write(values)
            doubt = next((s for s in statuses.values() if s.outcome == "unknown"), None)
            if doubt:  # unlike a setpoint, these are harmless to repeat
                bulletin.forget()
            self._retry = _RETRY_FIRST
            known = {path: s for path, s in statuses.items() if s.outcome != "unknown"}
            self._note({_ALL: doubt or WriteStatus("accepted"), **known})
        if not wanted:
            await self._close()

    async def _close(self) -> None:
        outlet, self._outlet = self._outlet, None
        if outlet:
            await outlet.close()

    def _note(self, statuses: Mapping[KeyPath, WriteStatus]) -> None:
        """Reports a failure once, and its end. A lost server is the agent's own news."""
        for path, status in statuses.items():
            place, failed = ".".join(map(str, path)), status.outcome != "accepted"
            if failed and path not in self._failing and self._handle.status.connected:
                self._failing.add(path)
                cause = status.detail.rstrip(".")
                self._report("warning", f"Cannot write {place}, so it is out of date: {cause}.")
            elif not failed and path in self._failing:
                self._failing.remove(path)
                self._report("info", f"Writing {place} works again.")
