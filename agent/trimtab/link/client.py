"""The agent's link to the plant: connect, read a sample, write values."""

from collections.abc import Mapping
from dataclasses import dataclass

from trimtab.errors import InputError
from trimtab.link.binding import bind, in_file_order
from trimtab.link.outlets import bind_outlets
from trimtab.link.sampler import Sampler
from trimtab.link.session import LinkDown, Session
from trimtab.link.writer import Writer
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Source
from trimtab.signals import Encoding, Readings, WriteStatus

__all__ = ["Link", "LinkDown"]


@dataclass(frozen=True)
class _Connection:
    session: Session
    sampler: Sampler
    writer: Writer[str]


class Link:
    """Keep one for the whole run, and call `connect` again after `LinkDown`.

    It remembers what each ``ns=`` index meant at first, and follows that namespace if it moves.
    """

    def __init__(self, settings: AgentFile, source: Source) -> None:
        self._settings, self._source = settings, source
        self._connection: _Connection | None = None
        self.numbering: list[str] = []

    async def connect(self) -> dict[str, Encoding]:
        """What each setpoint's tag can hold, and the agent heartbeat's under `HEARTBEAT`.

        Raises `LinkDown` if it may work later, or `InputError` with everything that the user
        has to mend.
        """
        await self.close()
        session = Session(self._settings.opcua, self._source)
        await session.open()
        try:
            binding = await bind(session, self._settings, self.numbering or session.namespaces)
            errors = binding.errors
            if not self.numbering:  # later, a fault in what is published must not stop control
                errors |= (await bind_outlets(session, self._settings, session.namespaces)).errors
            if errors:
                raise InputError(*in_file_order(errors.items(), self._source))
        except BaseException:
            await session.close()
            raise
        self.numbering = self.numbering or session.namespaces
        points, targets = binding.points, binding.targets
        self._connection = _Connection(
            session,
            Sampler(session, [points[channel.path] for channel in self._settings.channels]),
            Writer(session, targets, self._settings.opcua.array_writes == "whole"),
        )
        return {name: point.encoding for name, point in targets.items()}

    async def read(self) -> Readings:
        """One sample of the agent file's channels. After `LinkDown`, nothing can be written."""
        if self._connection is None:
            raise LinkDown(f"not connected to {self._settings.opcua.endpoint}")
        try:
            return await self._connection.sampler.read()
        except LinkDown:
            await self.close()
            raise

    async def write(self, values: Mapping[str, float]) -> dict[str, WriteStatus]:
        """Sends engineering values once. A failure is in the result, and is never raised."""
        if self._connection is None:
            return dict.fromkeys(values, WriteStatus("unknown", "not connected"))
        return await self._connection.writer.write(values)

    async def close(self) -> None:
        """Takes under a second, whatever the server does."""
        connection, self._connection = self._connection, None
        if connection:
            await connection.session.close()
