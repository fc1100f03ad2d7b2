"""The PLC in front of a simulated process: tags, the handshake, and faults.

It touches no socket and no clock, so the OPC UA server and the rehearsal share it.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from trimtab.arrays import Array
from trimtab.durations import format_duration
from trimtab.settings.addresses import BrowsePath, parse_address
from trimtab.settings.plant import Event, Fault, ServerState, unknown_names
from trimtab.settings.server import ServedTag
from trimtab.settings.tag_types import encoding_of
from trimtab.signals import Encoding, Readings, WriteStatus
from trimtab_sim.faults import ActiveFault, Sample, describe, struck_tags
from trimtab_sim.process import Process

ACCEPTED = WriteStatus("accepted")
TIMED_OUT = WriteStatus("unknown", "no answer in time")
DELAYED = WriteStatus("accepted", asynchronous=True)
CUT_OFF = WriteStatus("unknown", "the connection was lost")

_WRITES_KEPT = 10_000
_PLAIN = ServedTag()


class Plc:
    """Reads and writes are in raw values, at the time of the last `advance`."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.spec = spec = process.spec
        self.tags = spec.tags
        self.time = process.time
        self.on_event: Callable[[float, str], None] = lambda time, text: None
        """Called with the plant time and a line for the log."""
        self.writes: deque[tuple[float, str, float]] = deque(maxlen=_WRITES_KEPT)
        """The latest setpoints that clients wrote: time, name and engineering value."""
        self.downloads = 0
        """How often the namespace has moved."""
        self.renumberings = 0
        """How often the tags have changed their numeric ids."""
        self.interruptions = 0
        """How often every connection was dropped."""
        self.confirmations = 0
        """How often a person has confirmed the readings."""
        served = spec.server.tags
        self.texts = {name: tag.text for name, tag in served.items() if tag.text is not None}
        """What the String tags hold."""
        self._encodings = {
            name: encoding_of(spec.server.type_of(name), tag.scale, tag.offset)
            for name in self.tags
            for tag in [served.get(name, _PLAIN)]
        }
        self._coded = {n: e for n, e in self._encodings.items() if n in served}
        self._writable = {n for n in spec.settable_tags if not served.get(n, _PLAIN).read_only}
        self._followers = {name: tag.follows for name, tag in served.items() if tag.follows}
        self._modes = {name: tag.in_service for name, tag in served.items() if tag.in_service}
        self._words = {name: tag.bits for name, tag in served.items() if tag.bits}
        self._memory = {"enable": 1.0, "agent_heartbeat": 0.0, **process.inputs}
        self._memory |= {name: tag.value for name, tag in served.items() if tag.value is not None}
        self._beat_modulus = int(min(self._encodings["plant_heartbeat"].raw_max, 2**24 - 1)) + 1
        self._booted = self.time
        self._watchdog_due = math.inf
        self._cut_at: float | None = None
        self._faults: list[ActiveFault] = []
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        for event in spec.events:
            self._schedule(event.at, partial(self._begin, event))
        self.advance(self.time)

    @property
    def online(self) -> bool:
        """Whether a request would be answered now."""
        if self._cut_at == self.time:
            return False
        return not (self._faults and self.suffers("offline", "restart", "stall"))

    @property
    def clock_skew(self) -> float:
        return sum(fault.event.by or 0.0 for fault in self._faults)

    @property
    def read_delay(self) -> float:
        """In wall-clock seconds."""
        return sum(fault.event.delay or 0.0 for fault in self._faults)

    @property
    def standing(self) -> tuple[ServerState, int]:
        """The server's state and its service level."""
        events = [fault.event for fault in self._faults if fault.event.fault == "server_state"]
        return (events[-1].state, events[-1].service_level) if events else ("Running", 255)

    def suffers(self, *kinds: Fault) -> bool:
        return any(fault.event.fault in kinds for fault in self._faults)

    def in_service(self, name: str) -> bool:
        """Whether that input's loop is out of manual."""
        return not self._striking(name, "manual")

    def setpoint(self, name: str) -> float:
        """What an input's tag holds, which a loop in manual or a stopped PLC does not pass on."""
        return self._memory[name]

    def _striking(self, name: str, *kinds: Fault) -> list[ActiveFault]:
        return [f for f in self._faults if f.event.fault in kinds and name in f.tags]

    def encoding(self, name: str) -> Encoding:
        return self._encodings[name]

    def writable(self, name: str) -> bool:
        return name in self._writable

    def find(
        self, node: str, index: int | None = None, member: str | None = None, *, texts: bool = False
    ) -> str | None:
        """The number, or text, that an address in an agent file means, whatever its namespace."""
        address, served = parse_address(node), self.spec.server.tags
        if isinstance(address, BrowsePath):
            name: str | None = address.steps[-1].rpartition(":")[2]
        else:
            ids = {served.get(n, _PLAIN).id or n: n for n in (*self.tags, *served)}
            name = ids.get(str(address.identifier))
        if member is not None:
            return (served.get(name or "", _PLAIN).structure or {}).get(member)
        if index is None:
            return name if name in (self.texts if texts else self.tags) else None
        elements = served.get(name or "", _PLAIN).array or ()
        return elements[index] if index < len(elements) else None

    def inject(self, event: Event) -> None:
        """Adds a fault or an operator's change. If its time has passed, it starts now."""
        problems = [text for _, text in unknown_names(self.spec, event)]
        if event.set or event.wander:
            problems.append('"set" and "wander" belong in the plant file')
        if problems:
            raise ValueError("; ".join(problems))
        self._schedule(event.at, partial(self._begin, event))
        self.advance(self.time)

    def clear_faults(self) -> None:
        for fault in list(self._faults):
            self._end(fault)

    def advance(self, time: float) -> None:
        """Runs the process up to ``time``, stopping at each event on the way."""
        while True:
            due = self._agenda[0][0] if self._agenda else math.inf
            if min(due, self._watchdog_due) > time:
                break
            self._run_until(min(due, self._watchdog_due))
            if due <= self._watchdog_due:
                heapq.heappop(self._agenda)[2]()
            else:
                self._fall_back()
        self._run_until(time)

    def read(self, names: Sequence[str]) -> Readings:
        """One fresh sample. A tag whose fault is a kind of Good still has a number."""
        values, held = self._values(), self._stamps()
        stamps = np.array([held.get(name, self.time) for name in names], dtype=float)
        faults = self._distort(names, Sample(values, stamps=held), stamps) if self._faults else {}
        for name, encoding in self._coded.items():
            if math.isfinite(values[name]):
                values[name] = encoding.to_raw(values[name])
        return Readings(np.array([values[name] for name in names], dtype=float), faults, stamps)

    def write(self, name: str, raw: float) -> WriteStatus:
        if not self.online:
            return CUT_OFF
        if name not in self._writable:
            return WriteStatus("refused", "BadNotWritable")
        encoding = self._encodings[name]
        if not (math.isfinite(raw) and encoding.raw_min <= raw <= encoding.raw_max):
            return WriteStatus("refused", "BadOutOfRange")
        faults = {fault.event.fault: fault for fault in self._faults if name in fault.tags}
        if "write_refused" in faults or "write_partial" in faults:
            return WriteStatus("refused", "BadUserAccessDenied")
        value = encoding.from_raw(encoding.to_raw(encoding.from_raw(raw)))
        if delayed := faults.get("write_delayed"):
            self._schedule(
                self.time + delayed.event.after, partial(self._accept, name, value, None)
            )
            return DELAYED
        self._accept(name, value, faults.get("write_reverted"))
        if cut := faults.get("write_cut"):
            self._cut_at = self.time
            self.interruptions += 1
            if cut.event.duration is None:
                self._end(cut)
            return CUT_OFF
        return TIMED_OUT if "write_timeout" in faults else ACCEPTED

    def write_text(self, name: str, text: str) -> WriteStatus:
        tag = self.spec.server.tags[name]
        if not self.online:
            return CUT_OFF
        if tag.read_only:
            return WriteStatus("refused", "BadNotWritable")
        if len(text.encode()) > (tag.max_length or math.inf):
            return WriteStatus("refused", "BadOutOfRange")
        self.texts[name] = text
        return ACCEPTED

    def _accept(self, name: str, value: float, reverter: ActiveFault | None) -> None:
        watchdog = self.spec.server.watchdog
        if name == "agent_heartbeat" and watchdog and value != self._memory[name]:
            self._watchdog_due = self.time + watchdog
        if name in self.spec.inputs:
            self.writes.append((self.time, name, value))
        self._store(name, value)
        if reverter:
            restore = partial(self._store, name, reverter.held[name])
            self._schedule(self.time + reverter.event.after, restore)
            self.advance(self.time)

    def _store(self, name: str, value: float) -> None:
        for fault in self._striking(name, "clamp"):
            encoding = self._encodings[name]
            value = encoding.from_raw(encoding.to_raw(fault.clamp(value)))
        self._memory[name] = value
        if name in self.spec.inputs and self.in_service(name) and not self.suffers("plc_stop"):
            self.process.set_input(name, value)

    def _values(self) -> dict[str, float]:
        measured = self.process.measure()
        # An input's own tag is its setpoint. A sensor on it shows only in a tag that follows it.
        values = {**self.process.parameters, **measured, **self._memory}
        beats = int((self.time - self._booted) / self.spec.server.heartbeat)
        values["plant_heartbeat"] = beats % self._beat_modulus
        for name, source in self._followers.items():
            values[name] = measured.get(source, self.process.inputs[source])
        for name, source in self._modes.items():
            values[name] = float(self.in_service(source))
        for name, bits in self._words.items():
            off = ("enable",) if self.suffers("enable_off") else ()
            values[name] = sum(
                1 << k for k, bit in enumerate(bits) if values.get(bit) and bit not in off
            )
        return values

    def _stamps(self) -> dict[str, float]:
        """The timestamps of the tags that show an analyser."""
        if not (held := self.process.stamps()):
            return held
        own = {name: stamp for name, stamp in held.items() if name not in self._memory}
        return own | {name: held[of] for name, of in self._followers.items() if of in held}

    def _held(self, event: Event) -> dict[str, float]:
        """The tags as a fault finds them. A sensor that is off freezes at what it showed."""
        values = self._values()
        for name in values if event.fault != "write_reverted" else ():
            values[name] += sum(f.offset(self.time) for f in self._striking(name, "bias", "drift"))
        return values

    def _distort(self, names: Sequence[str], sample: Sample, stamps: Array) -> dict[int, str]:
        for fault in list(self._faults):
            fault.distort(sample, self.time)
            once = fault.event.fault == "spike" and fault.event.duration is None
            if once and not set(fault.tags).isdisjoint(names):
                self._end(fault)
        lost = (name for name, status in sample.status.items() if not status.startswith("Good"))
        sample.values.update(dict.fromkeys(lost, math.nan))
        stamps[:] = [sample.stamps.get(name, self.time) for name in names]
        stamps += math.nan if self.suffers("no_timestamps") else self.clock_skew
        return {i: sample.status[name] for i, name in enumerate(names) if name in sample.status}

    def _run_until(self, time: float) -> None:
        if time > self.time:
            self.process.advance(time)
            self.time = time

    def _schedule(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (max(time, self.time), next(self._order), action))

    def _begin(self, event: Event) -> None:
        self.on_event(self.time, describe(event))
        for name, value in event.operator.items():
            encoding = self._encodings[name]
            self._store(name, encoding.from_raw(encoding.to_raw(value)))
        self.confirmations += event.confirm
        if event.fault in ("offline", "restart", "namespace_shift"):
            self.interruptions += 1
        if event.fault == "renumber":
            self.renumberings += 1
        elif event.fault == "namespace_shift":
            self.downloads += 1
            self._cut_at = self.time
        elif event.fault:
            tags = struck_tags(event, self.spec)
            fault = ActiveFault(event, self.time, tags, self._held(event), self._stamps())
            self._faults.append(fault)
            if event.fault == "clamp":
                self._pass_on_setpoints()
            if event.duration:
                self._schedule(self.time + event.duration, partial(self._end, fault))

    def _end(self, fault: ActiveFault) -> None:
        if fault not in self._faults:
            return
        self._faults.remove(fault)
        self.on_event(self.time, f"fault {fault.event.fault} is over")
        if fault.event.fault == "restart":
            self._booted, self._memory["agent_heartbeat"] = self.time, 0.0
        if fault.event.fault in ("plc_stop", "manual"):
            self._pass_on_setpoints()

    def _pass_on_setpoints(self) -> None:
        for name in self.spec.inputs:
            self._store(name, self._memory[name])

    def _fall_back(self) -> None:
        self._watchdog_due = math.inf
        server = self.spec.server
        for name, declared in self.spec.inputs.items():
            self._store(name, server.local_setpoints.get(name, declared.start))
        silence = format_duration(server.watchdog or 0.0)
        self.on_event(self.time, f"no agent heartbeat for {silence}: back to the local setpoints")
