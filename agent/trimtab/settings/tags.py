"""How the agent file ties its names to tags on the server."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from trimtab.settings.addresses import parse_member
from trimtab.settings.fields import (
    Delay,
    Duration,
    NonNegative,
    Number,
    Positive,
    Range,
    Section,
    listed,
    not_boolean,
    refuse,
    shorthand,
)
from trimtab.settings.opcua import NodeAddress
from trimtab.settings.tag_types import ScaleFactor
from trimtab.settings.yaml_tree import KeyPath

Qualifier = Literal[
    "GoodLocalOverride", "GoodClamped", "GoodEdited", "LimitLow", "LimitHigh", "Constant",
    "Calculated",
]  # fmt: skip


def _member(text: str) -> str:
    parse_member(text)
    return text


def _one_or_more(item: Any) -> BeforeValidator:
    return BeforeValidator(listed, json_schema_input_type=list[item] | item)


class Tag(Section):
    """A variable on the server. The value in engineering units is ``raw * scale + offset``."""

    node: NodeAddress
    index: Annotated[int, Field(ge=0)] | None = None
    """The element of an array, counted from 0."""
    member: Annotated[str, AfterValidator(_member)] | None = None
    """A member of a structure, such as Pv, Loop.Pv or Levels[2]. It can only be read."""
    bit: Annotated[int, Field(ge=0, le=63), BeforeValidator(not_boolean)] | None = None
    """One bit of an integer; 0 is the least significant. It can only be read."""
    scale: ScaleFactor = 1.0
    offset: Number = 0.0
    accept_status: Annotated[tuple[Qualifier, ...], _one_or_more(Qualifier)] = ()
    """Kinds of Good status to believe, although they say that the value is not the process's."""

    @property
    def believed(self) -> tuple[Qualifier, ...]:
        """The kinds of Good under which the value counts. A setpoint may well be at its limit."""
        return (*self.accept_status, "Constant", "LimitLow", "LimitHigh", "GoodClamped")


class WrittenTag(Tag):
    """A tag that the agent writes."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        cause = (
            "a {} cannot be written without overwriting its neighbours; give it a node of its own"
        )
        parts = (key for key in ("member", "bit") if getattr(self, key) is not None)
        refuse([((key,), cause.format(key)) for key in parts])
        return self


class Flag(Tag):
    """A tag that is read as true or false. By default, any value but zero is true."""

    equals: Annotated[tuple[Number, ...], Field(min_length=1), _one_or_more(float)] | None = None
    """True only while the tag has this value, or one of these: a mode number."""
    invert: bool = False
    """Swaps true and false. A tag that cannot be read is never true."""

    def truth(self, value: float) -> float:
        """1 or 0; NaN for a value that is no number."""
        if not math.isfinite(value):
            return math.nan
        if self.equals is None:
            return float(bool(value) != self.invert)
        equal = any(math.isclose(value, mode, rel_tol=1e-12) for mode in self.equals)
        return float(equal != self.invert)


ShortTag = Annotated[Tag, shorthand("node", Tag, str)]
ShortWrittenTag = Annotated[WrittenTag, shorthand("node", WrittenTag, str)]
ShortFlag = Annotated[Flag, shorthand("node", Flag, str)]


class Setpoint(WrittenTag, Range):
    """An input that the agent may move. ``min`` and ``max`` narrow the model's limits."""

    max_move: Positive | None = None
    """The largest change in one move."""
    unit: str = ""
    readback: ShortTag | None = None
    """Where the setpoint in force is read, if not from the tag that is written."""
    tolerance: NonNegative | None = None
    """How far the read-back may differ from what was written. The default is the rounding."""
    operator_min: ShortTag | None = None
    operator_max: ShortTag | None = None
    in_service: ShortFlag | None = None
    """False while the loop is in manual: the agent then leaves it, and uses the others."""
    ramp: Duration | None = None
    """Spread each move over this time."""
    safe: Number | None = None
    """Where to go when the agent stops, with "on_stop: safe"."""


class Measurement(Tag, Range):
    """A measured variable. A value outside ``min`` and ``max`` counts as bad data."""

    noise: NonNegative | None = None
    """The standard deviation of one sample. Left out, it is estimated."""
    unit: str = ""
    modelled: bool = True
    """False for a measurement that the model says nothing about."""
    optional: bool = False
    """If it fails, the agent goes on without it."""
    quality: ShortFlag | None = None
    """While this tag is false or unreadable, the measurement counts as bad data."""
    every: Duration | None = None
    """How often an analyser or a lab gives a new value. Each then counts once."""
    delay: Delay = 0.0
    """How old a value is when it shows."""
    frozen_after: Duration | None = None
    """How long a noisy signal may stay exactly constant. Lengthen it for a coarse sensor."""
    stale_after: Duration | None = None
    """How long the server's timestamp may stand still. Left out, timestamps are ignored."""

    @property
    def believed(self) -> tuple[Qualifier, ...]:
        """A sensor at its limit hides how far the process has gone."""
        return self.accept_status


class LiveParameter(Tag, Range):
    """A parameter that is read from a tag: a measured disturbance, a price or a demand."""

    initial: Number | None = None
    """A typical value, for a parameter that the model does not have."""
    deadband: NonNegative | None = None
    """The change that is acted on without waiting for steady state. The default is 1%."""

    @property
    def believed(self) -> tuple[Qualifier, ...]:
        return (*self.accept_status, "Constant")


class Handshake(Section):
    """Tags by which the plant and the agent agree on who is in charge."""

    enable: ShortFlag | None = None
    plant_heartbeat: ShortTag | None = None
    agent_heartbeat: ShortWrittenTag | None = None
    timeout: Duration | None = None
    """How long the plant's heartbeat may stand still. The default is three of its beats."""


Role = Literal[
    "measurement", "setpoint", "parameter", "operator_min", "operator_max", "in_service",
    "handshake", "quality",
]  # fmt: skip


@dataclass(frozen=True)
class Channel:
    """One value that is read at every sample. ``path`` is its place in the agent file."""

    role: Role
    name: str
    tag: Tag
    path: KeyPath
