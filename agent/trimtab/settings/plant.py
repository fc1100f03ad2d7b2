"""The plant file: a model that the simulator treats as reality."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from trimtab.durations import parse_duration
from trimtab.errors import suggest
from trimtab.settings.fields import (
    Delay,
    Duration,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    listed,
    shorthand,
)
from trimtab.settings.model import ModelFile
from trimtab.settings.server import HANDSHAKE_TAGS, Server
from trimtab.settings.yaml_tree import KeyPath

DataFault = Literal[
    "bad", "uncertain", "nan", "out_of_range", "spike", "frozen", "stale", "bias", "drift",
    "forced", "saturated",
]  # fmt: skip
InputFault = Literal["manual", "clamp"]
WriteFault = Literal[
    "write_refused", "write_timeout", "write_partial", "write_reverted", "write_cut",
    "write_delayed",
]  # fmt: skip
PlcFault = Literal[
    "plc_stop", "enable_off", "heartbeat_stop", "offline", "restart", "stall", "namespace_shift",
    "clock_skew", "no_timestamps", "slow", "server_state", "renumber",
]  # fmt: skip
Fault = Literal[DataFault, InputFault, WriteFault, PlcFault]

ServerState = Literal[
    "Running", "Failed", "NoConfiguration", "Suspended", "Shutdown", "Test", "CommunicationFault",
    "Unknown",
]  # fmt: skip

DATA_FAULTS: tuple[Fault, ...] = get_args(DataFault)
INPUT_FAULTS: tuple[Fault, ...] = get_args(InputFault)
WRITE_FAULTS: tuple[Fault, ...] = get_args(WriteFault)

_NEEDS = {
    "out_of_range": ("value",),
    "spike": ("value",),
    "bias": ("value",),
    "drift": ("value", "over"),
    "clock_skew": ("by",),
    "restart": ("for",),
    "stall": ("for",),
    "slow": ("delay",),
    "write_delayed": ("after",),
}


def _signed_duration(value: Any) -> float:
    text = str(value).strip()
    return (-1 if text.startswith("-") else 1) * parse_duration(text.lstrip("+-"))


class Sensor(Section):
    noise: NonNegative = 0.0
    """The standard deviation of one sample."""
    every: Duration | None = None
    """An analyser: a sample is taken this often, and held until the next one shows."""
    delay: Delay = 0.0
    """How old a sample is when it shows. Without "every", a dead time on every read."""


class Wander(Section):
    """A random drift about a parameter's value."""

    sigma: Positive
    """Its standard deviation."""
    time: Duration
    """Its correlation time."""


class Event(Section):
    """Something that happens to the plant at a given time."""

    at: Delay
    set: dict[Name, Number] = Field(default_factory=dict)
    """New values of parameters."""
    over: Duration | None = None
    """Ramp to the new values over this time, instead of stepping; or how long a drift grows."""
    wander: dict[Name, Wander] = Field(default_factory=dict)
    """Parameters that drift at random from now on."""
    operator: dict[Name, float] = Field(default_factory=dict)
    """Tags that an operator changes: setpoints, limits or enable."""
    confirm: bool = False
    """In a rehearsal, a person tells the agent to believe the readings that it doubts."""
    fault: Fault | None = None
    duration: Duration | None = Field(default=None, alias="for")
    """How long the fault lasts. Left out, it stays; a spike or a cut happens once."""
    tags: Annotated[
        tuple[Name, ...], BeforeValidator(listed, json_schema_input_type=list[str] | str)
    ] = ()
    """The tags that the fault strikes. The default is every sensor, or every input."""
    value: Number | None = None
    """What an out_of_range or a forced tag reads, or what a spike, a bias or a drift adds."""
    min: Number | None = None
    """The lowest setpoint that a clamp lets through, or reading that a saturated sensor gives."""
    max: Number | None = None
    """The highest setpoint that a clamp lets through, or reading that a saturated sensor gives."""
    by: Annotated[float, BeforeValidator(_signed_duration, json_schema_input_type=str)] | None = (
        None
    )
    """How far clock_skew sets the server's clock: 1h, or -1h."""
    after: Delay = 0.0
    """How long a write stands before write_reverted takes it back, or write_delayed shows it."""
    delay: Duration | None = None
    """How long each read of a slow server takes, on the wall clock."""
    state: ServerState = "Running"
    service_level: Annotated[int, Field(ge=0, le=255)] = 255
    note: str = ""
    """What to call the event in logs."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not (self.set or self.wander or self.operator or self.confirm or self.fault):
            raise ValueError('an event needs "set", "wander", "operator", "confirm" or "fault"')
        if self.over and not self.set and self.fault != "drift":
            raise ValueError('"over" ramps the parameters under "set"; a fault lasts "for" a time')
        given = {"for" if key == "duration" else key for key in self.model_fields_set}
        needed = _NEEDS.get(self.fault or "", ())
        if missing := [key for key in needed if key not in given]:
            raise ValueError(f'the fault {self.fault} needs "{missing[0]}"')
        bounded = self.fault in ("clamp", "saturated")
        if bounded and self.min is None and self.max is None:
            raise ValueError(f'the fault {self.fault} needs "min" or "max"')
        if self.fault == "server_state" and not given & {"state", "service_level"}:
            raise ValueError('the fault server_state needs "state" or "service_level"')
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f'"min" ({self.min:g}) is above "max" ({self.max:g})')
        applies = {
            "for": self.fault not in (None, "namespace_shift", "renumber"),
            "tags": self.fault in DATA_FAULTS + INPUT_FAULTS + WRITE_FAULTS,
            "value": "value" in needed or self.fault == "forced",
            "by": "by" in needed,
            "min": bounded,
            "max": bounded,
            "after": self.fault in ("write_reverted", "write_delayed"),
            "delay": "delay" in needed,
            "state": self.fault == "server_state",
            "service_level": self.fault == "server_state",
        }
        if stray := [key for key in applies if key in given and not applies[key]]:
            subject = f"the fault {self.fault}" if self.fault else 'an event without "fault"'
            raise ValueError(f'"{stray[0]}" has no meaning for {subject}')
        return self


class PlantFile(ModelFile):
    """A model with sensors and events."""

    sensors: dict[Name, Annotated[Sensor, shorthand("noise", Sensor, float | None)]] = Field(
        default_factory=dict
    )
    events: tuple[Event, ...] = ()
    server: Server = Server()

    @cached_property
    def tags(self) -> tuple[str, ...]:
        """Every number that the PLC serves. An array or a structure is only a view of some."""
        served = self.server.tags.items()
        extra = (name for name, tag in served if tag.is_new and not tag.parts and tag.text is None)
        names = (*self.inputs, *self.sensors, *self.parameters, *HANDSHAKE_TAGS, *extra)
        return tuple(dict.fromkeys(names))

    @cached_property
    def settable_tags(self) -> tuple[str, ...]:
        """The tags that hold whatever was last put in them."""
        extra = (name for name, tag in self.server.tags.items() if tag.value is not None)
        return (*self.inputs, "enable", "agent_heartbeat", *extra)


Problem = tuple[KeyPath, str]


def event_findings(spec: PlantFile) -> list[Problem]:
    """Every name under ``events`` and ``server`` that does not fit the plant."""
    found = list(_server_findings(spec))
    for number, event in enumerate(spec.events):
        found += [(("events", number, *path), text) for path, text in unknown_names(spec, event)]
    return found


def unknown_names(spec: PlantFile, event: Event) -> Iterator[Problem]:
    for key in ("set", "wander"):
        for name in getattr(event, key):
            if name in spec.inputs:
                yield (key, name), f'"{name}" is an input; change it under "operator"'
            else:
                yield from _among((key, name), name, spec.parameters, "parameter")
    if event.fault == "renumber" and not spec.server.numeric_ids:
        yield ("fault",), 'the fault renumber needs "numeric_ids: true" under "server"'
    for name in event.operator:
        yield from _among(("operator", name), name, spec.settable_tags, "writable tag")
    known, kind = spec.tags, "tag"
    if event.fault in WRITE_FAULTS:
        known, kind = spec.settable_tags, "writable tag"
    elif event.fault in INPUT_FAULTS:
        known, kind = tuple(spec.inputs), "input"
    for number, name in enumerate(event.tags):
        yield from _among(("tags", number), name, known, kind)


def _server_findings(spec: PlantFile) -> Iterator[Problem]:
    server = spec.server
    own = {*spec.inputs, *spec.sensors, *spec.parameters}
    for block in ("inputs", "sensors", "parameters"):
        for name in set(getattr(spec, block)).intersection(HANDSHAKE_TAGS):
            yield (block, name), f'"{name}" is the name of a handshake tag; choose another'
    for name in server.local_setpoints:
        yield from _among(("server", "local_setpoints", name), name, spec.inputs, "input")
    yield from _tag_findings(spec, own)


def _tag_findings(spec: PlantFile, own: set[str]) -> Iterator[Problem]:
    server = spec.server
    owners = {name: name for name in spec.tags if name not in server.tags}
    for name, tag in server.tags.items():
        path = ("server", "tags", name)
        if tag.is_new and (name in own or name in HANDSHAKE_TAGS):
            yield path, f'the plant already has a tag "{name}"; give the new one another name'
        if not tag.is_new:
            yield from _among(path, name, spec.tags, "tag")
        if source := tag.follows or tag.in_service:
            key = "follows" if tag.follows else "in_service"
            yield from _among((*path, key), source, spec.inputs, "input")
        for key in ("array", "bits"):
            for number, element in enumerate(getattr(tag, key) or ()):
                yield from _among((*path, key, number), element, spec.tags, "tag")
        for member, element in (tag.structure or {}).items():
            yield from _among((*path, "structure", member), element, spec.tags, "tag")
        if len({server.type_of(element) for element in tag.array or ()}) > 1:
            yield (*path, "array"), "the elements of an array must have the same type"
        if (owner := owners.setdefault(tag.id or name, name)) != name:
            yield path, f'"{tag.id or name}" is already the id of {owner}'


def _among(path: KeyPath, name: str, known: Iterable[str], kind: str) -> Iterator[Problem]:
    if name not in known:
        yield path, f'the plant has no {kind} "{name}" {suggest(name, known)}'
