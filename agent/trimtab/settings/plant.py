"""The plant file: a model that the simulator treats as reality."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from trimtab.settings.fields import Delay, Duration, Name, NonNegative, Number, Section, shorthand
from trimtab.settings.model import ModelFile


class Sensor(Section):
    noise: NonNegative = 0.0
    """The standard deviation of one sample."""


class Event(Section):
    """Something that happens to the plant at a given time."""

    at: Delay
    set: dict[Name, Number] = Field(default_factory=dict)
    """New values of parameters."""
    over: Duration | None = None
    """Ramp to the new values over this time, instead of stepping."""
    note: str = ""
    """What to call the event in logs."""

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not self.set:
            raise ValueError('an event needs "set"')
        return self


class PlantFile(ModelFile):
    """A model with sensors and events."""

    sensors: dict[Name, Annotated[Sensor, shorthand("noise", Sensor, float | None)]] = Field(
        default_factory=dict
    )
    events: tuple[Event, ...] = ()
