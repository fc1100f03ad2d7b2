"""The model file."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from trimtab.settings.fields import FORMAT, Format, Name, Number, Range, Section, shorthand
from trimtab.settings.tables import WrittenTable


class Input(Range):
    """A degree of freedom, with its engineering limits."""

    min: Number
    max: Number
    initial: Number | None = None
    """Where a simulated plant starts. The default is the middle of the range."""
    unit: str = ""

    @model_validator(mode="after")
    def _starts_inside(self) -> Self:
        if self.min < self.max and not self.min <= self.start <= self.max:
            raise ValueError(f"initial {self.start:g} is outside {self.min:g} to {self.max:g}")
        return self

    @property
    def start(self) -> float:
        return (self.min + self.max) / 2 if self.initial is None else self.initial


class State(Range):
    """An unknown of the equations. ``min`` and ``max`` tell the physical root from the others."""

    initial: Number | None = None
    """A starting guess for the steady-state solve."""
    unit: str = ""


class Parameter(Range):
    """A number, with the range of it in which the model holds."""

    value: Number

    @property
    def ends(self) -> tuple[float, float]:
        low = -math.inf if self.min is None else self.min
        return low, math.inf if self.max is None else self.max

    @property
    def extent(self) -> str:
        """The range, for a sentence."""
        if self.min is None:
            return f"up to {self.max:g}"
        return f"from {self.min:g} " + ("upwards" if self.max is None else f"to {self.max:g}")

    def covers(self, value: float) -> bool:
        low, high = self.ends
        return low <= value <= high


def _value(given: Any, plain: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    if isinstance(given, dict):
        return Parameter.model_validate(given, context=info.context).value
    return plain(given)


_Value = Annotated[Number, WrapValidator(_value, json_schema_input_type=Parameter | float)]


class ModelFile(Section):
    """Equations that describe a plant."""

    format: Format = FORMAT
    name: str = ""
    time_unit: Literal["s", "min", "h"] = "s"
    """The unit of time in der(x)."""
    inputs: Annotated[dict[Name, Input], Field(min_length=1)]
    parameters: dict[Name, _Value] = Field(default_factory=dict)
    states: dict[Name, Annotated[State, shorthand("initial", State, float | None)]] = Field(
        default_factory=dict
    )
    tables: dict[Name, WrittenTable] = Field(default_factory=dict)
    """Curves and surfaces, which expressions call like functions."""
    define: dict[Name, Annotated[str, WithJsonSchema({"type": ["string", "number"]})]] = Field(
        default_factory=dict
    )
    """Named expressions, in any order."""
    equations: tuple[str, ...] = ()
    """One for each state: "der(x) = ..." or "a = b"."""
    units: dict[Name, str] = Field(default_factory=dict)
    """Units of parameters and definitions, for display."""
    _ranges: dict[str, Parameter] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _keep_ranges(cls, data: Any, build: ModelWrapValidatorHandler[Self]) -> Self:
        spec = build(data)
        if isinstance(data, dict):
            given = (data.get("parameters") or {}).items()
            blocks = {n.strip(): Parameter(**x) for n, x in given if isinstance(x, dict)}
            spec._ranges = {n: x for n, x in blocks.items() if (x.min, x.max) != (None, None)}
        return spec

    @property
    def ranges(self) -> Mapping[str, Parameter]:
        """The parameters that state where the model holds. ``parameters`` has the values in use."""
        return self._ranges

    @property
    def arities(self) -> dict[str, int]:
        """The number of arguments of each table."""
        return {name: len(table.axes) for name, table in self.tables.items()}

    def unit_of(self, name: str) -> str:
        declared = self.inputs.get(name) or self.states.get(name)
        return (declared.unit if declared else "") or self.units.get(name, "")
