"""A fault while it lasts, and what it does to the values that are read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from trimtab.durations import format_duration
from trimtab.settings.plant import DATA_FAULTS, Event, PlantFile

BAD = "BadSensorFailure"
UNCERTAIN = "UncertainSensorNotAccurate"
FORCED, AT_LOW, AT_HIGH = "GoodLocalOverride", "Good, LimitLow", "Good, LimitHigh"


@dataclass
class Sample:
    """Every tag at one instant, in engineering units. Only exceptions have a status or stamp."""

    values: dict[str, float]
    status: dict[str, str] = field(default_factory=dict)
    stamps: dict[str, float] = field(default_factory=dict)


@dataclass(eq=False)
class ActiveFault:
    """An event's fault from its start on. ``held`` is what its tags read at the start."""

    event: Event
    start: float
    tags: tuple[str, ...]
    held: Mapping[str, float]
    stamps: Mapping[str, float]
    """The timestamps at the start, where they were older than that."""

    def offset(self, time: float) -> float:
        """What a spike, a bias or a drift adds at ``time``."""
        event = self.event
        grown = (time - self.start) / event.over if event.fault == "drift" and event.over else 1.0
        return (event.value or 0.0) * min(grown, 1.0)

    def clamp(self, value: float) -> float:
        low, high = self.event.min, self.event.max
        return min(
            max(value, -math.inf if low is None else low), math.inf if high is None else high
        )

    def distort(self, sample: Sample, time: float) -> None:
        kind = self.event.fault
        for name in self.tags:
            if kind in ("bad", "uncertain"):
                sample.status[name] = BAD if kind == "bad" else UNCERTAIN
            elif kind == "nan":
                sample.values[name] = math.nan
            elif kind == "out_of_range":
                sample.values[name] = self.event.value or 0.0
            elif kind in ("spike", "bias", "drift"):
                sample.values[name] += self.offset(time)
            elif kind in ("frozen", "stale", "plc_stop", "heartbeat_stop"):
                sample.values[name] = self.held[name]
                if kind == "stale":
                    sample.stamps[name] = self.stamps.get(name, self.start)
            elif kind == "enable_off":
                sample.values[name] = 0.0
            elif kind in ("forced", "saturated"):
                self._substitute(sample, name)

    def _substitute(self, sample: Sample, name: str) -> None:
        """A value that is not the process's, under a Good status that says so."""
        true, event = sample.values[name], self.event
        if event.fault == "forced":
            sample.values[name] = self.held[name] if event.value is None else event.value
            sample.status.setdefault(name, FORCED)
        elif (shown := self.clamp(true)) != true:
            sample.values[name] = shown
            sample.status.setdefault(name, AT_HIGH if true > shown else AT_LOW)


def struck_tags(event: Event, spec: PlantFile) -> tuple[str, ...]:
    """The tags that the event's fault acts on."""
    if event.tags:
        return event.tags
    if event.fault in DATA_FAULTS:
        return tuple(spec.sensors)
    if event.fault == "plc_stop":
        return tuple(name for name in spec.tags if name not in spec.settable_tags)
    if event.fault == "enable_off":
        return ("enable",)
    if event.fault == "heartbeat_stop":
        return ("plant_heartbeat",)
    inputs = tuple(spec.inputs)
    return inputs[1:] if event.fault == "write_partial" else inputs


def describe(event: Event) -> str:
    """The event as a line of a shift log."""
    parts = [f"{name} goes to {value:g}" for name, value in event.set.items()]
    if event.over and event.set:
        parts[-1] += f" over {format_duration(event.over)}"
    parts += [f"{name} starts to wander" for name in event.wander]
    parts += [f"an operator sets {name} to {value:g}" for name, value in event.operator.items()]
    if event.confirm:
        parts.append("a person confirms the readings")
    if event.fault:
        where = f" on {', '.join(event.tags)}" if event.tags else ""
        lasting = f" for {format_duration(event.duration)}" if event.duration else ""
        parts.append(f"fault {event.fault}{where}{lasting}")
    what = "; ".join(parts)
    return f"{event.note} ({what})" if event.note else what
