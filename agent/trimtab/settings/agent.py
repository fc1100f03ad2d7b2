"""The agent file."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from trimtab.errors import suggest
from trimtab.settings.addresses import parse_address
from trimtab.settings.design import Design
from trimtab.settings.fields import (
    FORMAT,
    Count,
    Duration,
    FilePath,
    Format,
    Name,
    NonNegative,
    Number,
    Section,
    refuse,
    shorthand,
)
from trimtab.settings.opcua import Opcua
from trimtab.settings.publish import RECOMMENDED, Publish
from trimtab.settings.schedule import Schedule
from trimtab.settings.steady import SteadyState
from trimtab.settings.tags import (
    Channel,
    Handshake,
    LiveParameter,
    Measurement,
    Role,
    Setpoint,
    Tag,
)
from trimtab.settings.web import Web
from trimtab.settings.yaml_tree import KeyPath, plain_scalar


class Constraint(Section):
    """A limit on the plant."""

    expression: str
    """A comparison with <=, >= or ==, or a chain such as 5 <= h2 <= 30."""
    name: str = ""
    backoff: NonNegative = 0.0
    """How far to stay inside the limit, in the units of the expression."""
    priority: Count | None = None
    """If not all limits can hold, 1 is kept first. One without a priority comes last."""


class Choice(Section):
    """A method or a control law by name. Its own settings class checks the other keys."""

    model_config = ConfigDict(extra="allow")

    name: str


class JournalSettings(Section):
    """Where the record is kept."""

    path: FilePath | None = None
    """The default is the agent file's name with .db, beside it."""
    keep_samples: Duration = 30 * 86400.0
    """How long raw samples are kept. Decisions and writes are kept for ever."""


class FixedParameter(Section):
    """A value that replaces the model's."""

    value: Number


def _parameter(data: Any, info: Any) -> Any:
    """A number is a value; text is a node; a block is whichever its keys say."""
    if isinstance(data, str) and not isinstance(plain_scalar(data), str):
        data = plain_scalar(data)
    if not isinstance(data, dict):
        is_node = isinstance(data, str) and not data[:1].isdigit()
        data = {"node": data} if is_node else {"value": data}
    kind = FixedParameter if "value" in data else LiveParameter
    return kind.model_validate(data, context=info.context)


Parameter = Annotated[
    FixedParameter | LiveParameter,
    BeforeValidator(
        _parameter, json_schema_input_type=float | str | FixedParameter | LiveParameter
    ),
]
ShortChoice = Annotated[Choice, shorthand("name", Choice, str)]


class AgentFile(Section):
    """What to optimize, on which server, and how."""

    format: Format = FORMAT
    name: str = ""
    model: FilePath | None = None
    """The model file. Without one, each setpoint needs "min" and "max"."""
    minimize: str | None = None
    maximize: str | None = None
    objective_unit: str = ""
    """For display. The default is the unit of the objective's name, if it is just a name."""
    constraints: tuple[Annotated[Constraint, shorthand("expression", Constraint, str)], ...] = ()
    running: tuple[str, ...] = ()
    """Comparisons such as feed >= 2. While one is false, nothing is learned or written."""
    opcua: Opcua
    mode: Literal["advisory", "closed_loop"] = "advisory"
    """An advisory agent only recommends."""
    setpoints: Annotated[
        dict[Name, Annotated[Setpoint, shorthand("node", Setpoint, str)]], Field(min_length=1)
    ]
    measurements: Annotated[
        dict[Name, Annotated[Measurement, shorthand("node", Measurement, str)]],
        Field(min_length=1),
    ]
    parameters: dict[Name, Parameter] = Field(default_factory=dict)
    baseline: dict[Name, Annotated[str, WithJsonSchema({"type": ["string", "number"]})]] = Field(
        default_factory=dict
    )
    """By setpoint: how it would be set without the agent. The default is as it was first found."""
    handshake: Handshake = Handshake()
    publish: Publish = Publish()
    on_operator_change: Literal["continue", "pause"] = "continue"
    """What to do when someone else changes a setpoint."""
    on_stop: Literal["hold", "safe"] = "hold"
    """Whether to leave the setpoints, or to take them to their "safe" values."""
    schedule: Schedule
    steady_state: SteadyState
    method: ShortChoice = Choice(name="auto")
    max_probe_cost: NonNegative | None = None
    """The most that auto may expect to lose by a move made to learn, in the objective's units."""
    control: ShortChoice | None = None
    """A law that acts on every sample, beneath the method."""
    design: Design = Design()
    journal: JournalSettings = JournalSettings()
    web: Web = Web()

    @model_validator(mode="after")
    def _publishes_to_free_tags(self) -> Self:
        if self.publish.tags:
            known = self.setpoints
            problems = [
                ((*RECOMMENDED, name), f'there is no setpoint "{name}" {suggest(name, known)}')
                for name in self.publish.recommended
                if name not in known
            ]
            refuse([*problems, *self.publish.clashes(self.used_tags, parse_address)])
        return self

    @property
    def used_tags(self) -> dict[KeyPath, Tag]:
        """Every tag that the agent reads or writes, but for those that it publishes."""
        read = {channel.path: channel.tag for channel in self.channels}
        return read | {("setpoints", name): tag for name, tag in self.setpoints.items()}

    @property
    def all_tags(self) -> dict[KeyPath, Tag]:
        return self.used_tags | self.publish.tags

    @cached_property
    def live_parameters(self) -> dict[str, LiveParameter]:
        return {n: p for n, p in self.parameters.items() if isinstance(p, LiveParameter)}

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """Everything that a sample reads: measurements, setpoints, live parameters, the rest."""
        found = [
            Channel("measurement", name, tag, ("measurements", name))
            for name, tag in self.measurements.items()
        ]
        for name, setpoint in self.setpoints.items():
            path = ("setpoints", name, "readback") if setpoint.readback else ("setpoints", name)
            found.append(Channel("setpoint", name, setpoint.readback or setpoint, path))
        for name, live in self.live_parameters.items():
            found.append(Channel("parameter", name, live, ("parameters", name)))
        roles: tuple[Role, ...] = ("operator_min", "operator_max", "in_service")
        for name, setpoint in self.setpoints.items():
            for role in roles:
                if limit := getattr(setpoint, role):
                    found.append(Channel(role, name, limit, ("setpoints", name, role)))
        for name in ("enable", "plant_heartbeat", "agent_heartbeat"):
            if tag := getattr(self.handshake, name):
                found.append(Channel("handshake", name, tag, ("handshake", name)))
        for name, measurement in self.measurements.items():
            if quality := measurement.quality:
                found.append(Channel("quality", name, quality, ("measurements", name, "quality")))
        return tuple(found)
