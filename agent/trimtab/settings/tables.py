"""The ``tables`` block of a model file."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from trimtab.settings.fields import Number, Section, refuse

MAX_POINTS = 10_000


class Table(Section):
    """A curve y(x), or a surface z(x, y)."""

    x: tuple[Number, ...]
    y: tuple[Number, ...]
    z: tuple[tuple[Number, ...], ...] | None = None
    """A row for each x, with a value for each y."""

    @property
    def axes(self) -> tuple[tuple[float, ...], ...]:
        """The points along each argument."""
        return (self.x,) if self.z is None else (self.x, self.y)

    @property
    def size(self) -> int:
        return len(self.x) * (1 if self.z is None else len(self.y))

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        if self.size > MAX_POINTS:
            raise ValueError(f"{self.size:,} points are over the limit of {MAX_POINTS:,}")
        faults = zip("xy", map(_disorder, self.axes), strict=False)
        refuse([((key,), fault) for key, fault in faults if fault])
        rows, columns = len(self.x), len(self.y)
        if self.z is None:
            if rows != columns:
                raise ValueError(f"x has {rows} values and y has {columns}; give one y for each x")
        elif len(self.z) != rows or any(len(row) != columns for row in self.z):
            shape = f"needs {rows} rows, one for each x, of {columns} values, one for each y"
            refuse([(("z",), shape)])
        return self


def _disorder(points: tuple[float, ...]) -> str | None:
    if len(points) < 2:
        return "a table needs at least 2 points"
    rising = points[-1] > points[0]
    for before, after in pairwise(points):
        if before == after:
            return f"{after:g} comes twice; a table has one value at each point"
        if (after > before) != rising:
            return f"{after:g} after {before:g} is out of order; the points must all rise or fall"
    return None


Column = Annotated[str, Field(description="A column's heading. The default is by position.")]


class TableFile(Section):
    """A table in a CSV file. It is read into a `Table` when the model is loaded."""

    file: str
    x: Column | None = None
    y: Column | None = None
    z: Column | None = None
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for a file whose numbers do not give it away."""


WrittenTable = Annotated[
    Table, BeforeValidator(lambda table: table, json_schema_input_type=Table | TableFile | str)
]
