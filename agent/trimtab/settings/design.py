"""The ``design`` block of the agent file."""

from pydantic import Field

from trimtab.settings.fields import Name, Number, Range, Section


class Disturbance(Range):
    """The range over which a parameter may vary."""

    min: Number
    max: Number


class Design(Section):
    """What `trimtab design` and the region-based control laws start from."""

    disturbances: dict[Name, Disturbance] = Field(default_factory=dict)
