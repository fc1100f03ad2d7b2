"""The ``design`` block of the agent file."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from trimtab.settings.fields import Count, Duration, Name, Number, Range, Section, refuse

_DEFAULT_ERROR = "1%"

Error = float | str
"""In an input's units, or a percentage of its range."""


def _size(error: Any, span: float) -> float:
    """NaN for what is no error."""
    text = str(error).strip()
    try:
        return float(text.removesuffix("%")) * (span / 100 if text.endswith("%") else 1)
    except ValueError:
        return math.nan


def _errors(given: Any) -> Any:
    each = [((name,), x) for name, x in given.items()] if isinstance(given, dict) else [((), given)]
    expected = "expected zero or more, in the input's units or as a share of its range such as 0.5%"
    refuse([(at, f'{expected}, found "{x}"') for at, x in each if not 0 <= _size(x, 1) < math.inf])
    return given


class Disturbance(Range):
    """The range over which a parameter may vary."""

    min: Number
    max: Number


class Design(Section):
    """What `trimtab design` and the region-based control laws start from."""

    disturbances: dict[Name, Disturbance] = Field(default_factory=dict)
    input_error: Annotated[
        Error | dict[str, Error],
        PlainValidator(_errors, json_schema_input_type=Error | dict[str, Error]),
    ] = _DEFAULT_ERROR
    """The standard deviation of an input from its setpoint, for all or by name: a number in its
    units, or a share of its range such as 0.5%."""
    time_limit: Duration = 60.0
    """How long the search for invariants may take, on the wall clock."""
    largest_subset: Count = 5
    """The largest number of measurements for which the best subset is sought."""

    def input_errors(self, inputs: Sequence[str], spans: Sequence[float]) -> list[float]:
        """Each input's error in its own units."""
        given = self.input_error
        named = given if isinstance(given, dict) else dict.fromkeys(inputs, given)
        pairs = zip(inputs, spans, strict=True)
        return [_size(named.get(name, _DEFAULT_ERROR), span) for name, span in pairs]
