"""The model file."""

from typing import Annotated, Literal, Self

from pydantic import Field, WithJsonSchema, model_validator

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


class ModelFile(Section):
    """Equations that describe a plant."""

    format: Format = FORMAT
    name: str = ""
    time_unit: Literal["s", "min", "h"] = "s"
    """The unit of time in der(x)."""
    inputs: Annotated[dict[Name, Input], Field(min_length=1)]
    parameters: dict[Name, Number] = Field(default_factory=dict)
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

    @property
    def arities(self) -> dict[str, int]:
        """The number of arguments of each table."""
        return {name: len(table.axes) for name, table in self.tables.items()}

    def unit_of(self, name: str) -> str:
        declared = self.inputs.get(name) or self.states.get(name)
        return (declared.unit if declared else "") or self.units.get(name, "")
