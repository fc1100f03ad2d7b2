"""The ``design`` block of the agent file."""

from pydantic import Field

from trimtab.settings.fields import Count, Duration, Name, Number, Range, Section


class Disturbance(Range):
    """The range over which a parameter may vary."""

    min: Number
    max: Number


class Design(Section):
    """What `trimtab design` and the region-based control laws start from."""

    disturbances: dict[Name, Disturbance] = Field(default_factory=dict)
    time_limit: Duration = 60.0
    """How long the search for invariants may take, on the wall clock."""
    largest_subset: Count = 5
    """The largest number of measurements for which the best subset is sought."""
