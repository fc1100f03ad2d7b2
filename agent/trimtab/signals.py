"""What passes between the loop and a plant, whether over OPC UA or in rehearsal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from trimtab.arrays import Array

SWITCH = (
    "on/off choices are not optimized, so the agent never moves it. To give it as a measured "
    'parameter, move it from "inputs" to "parameters" in the model, and from "setpoints" to '
    '"parameters" here'
)
"""What to tell of a setpoint that is a switch."""
_MOST_CHOICES = 5

HEARTBEAT = "handshake.agent_heartbeat"
"""The key of the agent's heartbeat among encodings and writes. No setpoint can have this name."""


def readback_of(setpoint: str) -> str:
    """The key, among encodings, of a setpoint's separate read-back tag."""
    return f"{setpoint}.readback"


@dataclass(frozen=True)
class Readings:
    """One value per channel of the agent file, in engineering units and in channel order.

    A channel whose status does not vouch for its value has NaN and its cause in ``faults``.
    ``stamps`` holds the server's source timestamps in seconds, NaN where there is none. The
    server's clock is never trusted: a stamp only shows whether a value has been renewed.
    """

    values: Array
    faults: Mapping[int, str] = field(default_factory=dict)
    stamps: Array | None = None


@dataclass(frozen=True)
class WriteStatus:
    """What the server said of one write. Only reading back shows what the tag now holds."""

    outcome: Literal["accepted", "refused", "unknown"]
    detail: str = ""
    asynchronous: bool = False
    """The server has taken the value, and has yet to pass it on."""

    @property
    def sent(self) -> bool:
        return not self.detail.startswith("not sent")


@dataclass(frozen=True)
class TagTroubles:
    """The tags that a connection neither reads nor writes, by their place in the agent file."""

    changed: dict[tuple[str | int, ...], str] = field(default_factory=dict)
    """How each differs from the tag that was commissioned."""
    code: str = ""
    """Names exactly those changes, for a person who accepts them."""
    unusable: dict[tuple[str | int, ...], str] = field(default_factory=dict)


@dataclass(frozen=True)
class Encoding:
    """The values that a tag can hold: ``value = raw * scale + offset``, with raw of one type."""

    kind: Literal["double", "float", "integer"] = "double"
    scale: float = 1.0
    offset: float = 0.0
    raw_min: float = -math.inf
    raw_max: float = math.inf

    def to_raw(self, value: float) -> float:
        """The raw number nearest to ``value`` that the tag's type holds."""
        raw = min(max((value - self.offset) / self.scale, self.raw_min), self.raw_max)
        if self.kind == "integer":
            return float(round(raw))
        return float(np.float32(raw)) if self.kind == "float" else raw

    def from_raw(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def step(self, value: float) -> float:
        """The distance between neighbouring values of the tag, near ``value``."""
        raw = abs(self.to_raw(value))
        if self.kind == "integer":
            return abs(self.scale)
        spacing = float(np.spacing(np.float32(raw))) if self.kind == "float" else math.ulp(raw)
        return max(spacing * abs(self.scale), math.ulp(value))

    def is_switch(self, lower: float, upper: float) -> bool:
        """Whether the tag has so few values within the limits that each is a choice of its own."""
        return self.kind == "integer" and (upper - lower) / abs(self.scale) < _MOST_CHOICES - 0.5

    def nearest(self, value: float, lower: float, upper: float) -> float | None:
        """The value nearest to ``value`` that the tag can hold within the limits, if any."""
        step = self.step(value)
        held = (self.from_raw(self.to_raw(value + k * step)) for k in (0, -1, 1, -2, 2))
        inside = [candidate for candidate in held if lower <= candidate <= upper]
        return min(inside, key=lambda candidate: abs(candidate - value), default=None)
