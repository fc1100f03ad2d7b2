"""How the agent file ties its names to tags on the server."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from trimtab.settings.fields import (
    Delay,
    Duration,
    NonNegative,
    Number,
    Positive,
    Range,
    Section,
    shorthand,
)
from trimtab.settings.opcua import NodeAddress
from trimtab.settings.tag_types import ScaleFactor
from trimtab.settings.yaml_tree import KeyPath


class Tag(Section):
    """A variable on the server. The value in engineering units is ``raw * scale + offset``."""

    node: NodeAddress
    index: Annotated[int, Field(ge=0)] | None = None
    """The element of an array, counted from 0."""
    scale: ScaleFactor = 1.0
    offset: Number = 0.0


ShortTag = Annotated[Tag, shorthand("node", Tag, str)]


class Setpoint(Tag, Range):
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
    in_service: ShortTag | None = None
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
    every: Duration | None = None
    """How often an analyser or a lab gives a new value. Each then counts once."""
    delay: Delay = 0.0
    """How old a value is when it shows."""
    frozen_after: Duration | None = None
    """How long a noisy signal may stay exactly constant. Lengthen it for a coarse sensor."""
    stale_after: Duration | None = None
    """How long the server's timestamp may stand still. Left out, timestamps are ignored."""


class LiveParameter(Tag, Range):
    """A parameter that is read from a tag: a measured disturbance, a price or a demand."""

    initial: Number | None = None
    """A typical value, for a parameter that the model does not have."""
    deadband: NonNegative | None = None
    """The change that is acted on without waiting for steady state. The default is 1%."""


class Handshake(Section):
    """Tags by which the plant and the agent agree on who is in charge."""

    enable: ShortTag | None = None
    plant_heartbeat: ShortTag | None = None
    agent_heartbeat: ShortTag | None = None
    timeout: Duration | None = None
    """How long the plant's heartbeat may stand still. The default is three of its beats."""


Role = Literal[
    "measurement", "setpoint", "parameter", "operator_min", "operator_max", "in_service",
    "handshake",
]  # fmt: skip


@dataclass(frozen=True)
class Channel:
    """One value that is read at every sample. ``path`` is its place in the agent file."""

    role: Role
    name: str
    tag: Tag
    path: KeyPath
