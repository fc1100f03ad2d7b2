"""Writing the ``publish`` tags, in a session of their own.

A session's requests go one at a time, as many servers would take them anyway. In the agent's
session, one slow write to a screen would hold up samples, the heartbeat and setpoints.
"""

from collections.abc import Sequence
from dataclasses import replace

from asyncua import ua

from trimtab.link.limits import Limits
from trimtab.link.lockout import Lockout
from trimtab.link.outlets import Outlets, TextPoint, bind_outlets
from trimtab.link.session import LinkDown, Session
from trimtab.link.status import code_name, judge
from trimtab.link.survey import survey
from trimtab.link.watch import Watch
from trimtab.link.writer import Writer, write_request
from trimtab.records import Commissioning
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

    def __init__(
        self,
        settings: AgentFile,
        source: Source,
        limits: Limits | None = None,
        lockout: Lockout | None = None,
    ) -> None:
        self._settings, self._session = settings, Session(settings.opcua, source, limits, lockout)
        self._outlets, self._watch = Outlets({}, None, {}), Watch(self._session, {}, ())
        self._refused: dict[KeyPath, str] = {}

    async def open(
        self, numbering: Sequence[str], commissioning: Commissioning | None = None
    ) -> None:
        session, settings = self._session, self._settings
        await session.open()
        session.check_fit()
        seen = await survey(session, settings.all_tags, numbering, commissioning)
        self._outlets = await bind_outlets(session, settings, seen)
        self._refused = self._outlets.errors | seen.changes
        bound = {path: seen.found[path] for path in self._outlets.variables}
        self._watch = Watch(session, bound, bound)
        await self._watch.start()
        session.pinned = True

    async def close(self) -> None:
        await self._session.close()

    async def write(self, values: Published) -> dict[KeyPath, WriteStatus]:
        session, outlets = self._session, self._outlets
        # After a download, the same node ids may be anything, a setpoint included.
        await self._watch.confirm(values)
        statuses = {p: WriteStatus("refused", e) for p, e in self._refused.items() if p in values}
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
            if code_name(code) not in _TOO_LONG:
                break
        return judge(code)
