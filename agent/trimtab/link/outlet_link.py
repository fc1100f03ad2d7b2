"""Writing the ``publish`` tags, in a session of their own.

A session's requests go one at a time, as many servers would take them anyway. In the agent's
session, one slow write to a screen would hold up samples, the heartbeat and setpoints.
"""

from collections.abc import Sequence
from dataclasses import replace

from asyncua import ua

from trimtab.link.outlets import Outlets, TextPoint, bind_outlets
from trimtab.link.session import NAMESPACES, LinkDown, Session, attribute
from trimtab.link.writer import Writer, judge, write_request
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Source
from trimtab.settings.publish import BENEFIT, MESSAGE, Published, shortened
from trimtab.settings.yaml_tree import KeyPath
from trimtab.signals import WriteStatus

# For a server that refuses a text without having said how long it may be. A Codesys string has 80
# bytes and a Rockwell one 82, unless they are declared otherwise.
_SHORTER = (80, 40, 20)
_TOO_LONG = ("BadOutOfRange", "BadEncodingLimitsExceeded", "BadTypeMismatch", "BadInvalidArgument")


class OutletLink:
    """One session. `open` and `write` raise `LinkDown`, and `open` also `InputError`."""

    def __init__(self, settings: AgentFile, source: Source) -> None:
        self._settings, self._session = settings, Session(settings.opcua, source)
        self._outlets = Outlets({}, None, {})

    async def open(self, numbering: Sequence[str]) -> None:
        await self._session.open()
        self._outlets = await bind_outlets(self._session, self._settings, numbering)

    async def close(self) -> None:
        await self._session.close()

    async def write(self, values: Published) -> dict[KeyPath, WriteStatus]:
        session, outlets = self._session, self._outlets
        # Under new namespace numbers, the same node ids may be anything, a setpoint included.
        session.check_namespaces(*await session.read([attribute(NAMESPACES)]))
        statuses = {p: WriteStatus("refused", e) for p, e in outlets.errors.items() if p in values}
        numbers = {path: float(values[path]) for path in outlets.numbers if path in values}
        if BENEFIT in numbers:  # it has no bounds, so it saturates as an instrument does
            encoding = outlets.numbers[BENEFIT].encoding
            numbers[BENEFIT] = encoding.from_raw(encoding.to_raw(numbers[BENEFIT]))
        whole_arrays = self._settings.opcua.array_writes == "whole"
        statuses |= await Writer(session, outlets.numbers, whole_arrays).write(numbers)
        if outlets.message and MESSAGE in values:
            statuses[MESSAGE] = await self._write_text(outlets.message, str(values[MESSAGE]))
        return statuses

    async def _write_text(self, point: TextPoint, text: str) -> WriteStatus:
        size = min(point.length, len(text.encode()))
        for length in (point.length, *(short for short in _SHORTER if short < size)):
            variant = ua.Variant(shortened(text, length), ua.VariantType.String)
            try:
                [code] = await self._session.write([write_request(point.variable.node, variant)])
            except LinkDown as error:
                return WriteStatus("unknown", str(error))
            if code.is_good():
                self._outlets = replace(self._outlets, message=replace(point, length=length))
            if code.name not in _TOO_LONG:
                break
        return judge(code)
