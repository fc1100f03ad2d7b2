"""The building blocks of every settings class."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import InitErrorDetails

from trimtab.durations import parse_duration
from trimtab.settings.yaml_tree import KeyPath

FORMAT = 1
NAME = re.compile(r"[^\W\d]\w*(?:\[-?[0-9]+(?:,-?[0-9]+)*\])?")


class Section(BaseModel):
    """A block of a file: frozen, with unknown keys refused and empty keys left at their default.

    A docstring under a field becomes its description in the JSON Schema. A validator raises
    ValueError with a message for the user; `Document` adds the file, line and key.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _note_keys(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict):
            return data
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        if info.context:
            info.context["keys"][id(data)] = keys
        return {key: value for key, value in data.items() if value is not None or key not in keys}


def shorthand(key: str, long_form: type, short_form: Any) -> BeforeValidator:
    """Lets a bare value stand for ``{key: value}``."""
    return BeforeValidator(
        lambda value: value if isinstance(value, dict | BaseModel) else {key: value},
        json_schema_input_type=long_form | short_form,
    )


def refuse(problems: Sequence[tuple[KeyPath, str]]) -> None:
    """Lets a validator report problems, if there are any, at keys beneath its own block."""
    errors = [
        InitErrorDetails(type="value_error", loc=path, input=None, ctx={"error": ValueError(text)})
        for path, text in problems
    ]
    if errors:
        raise ValidationError.from_exception_data("settings", errors)


def listed(value: Any) -> Any:
    """Lets one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, found {str(value).lower()}")
    return value


def _positive_duration(value: Any) -> float:
    seconds = parse_duration(value)
    if seconds <= 0:
        raise ValueError("the duration must be longer than zero")
    return seconds


def _name(value: str) -> str:
    if not NAME.fullmatch(value):
        raise ValueError(
            f'"{value}" cannot be used in expressions: a name has letters, digits and _ only, '
            "and does not start with a digit"
        )
    return value


def _format(value: int) -> int:
    if value != FORMAT:
        raise ValueError(f"this Trimtab reads format {FORMAT}, not {value}; is the file newer?")
    return value


def _beside_file(value: Path, info: ValidationInfo) -> Path:
    folder: Path = info.context["folder"] if info.context else Path()
    return folder / Path(str(value).replace("\\", "/")).expanduser()


_DURATION_SCHEMA = WithJsonSchema({"type": "string", "examples": ["30s", "5min", "1.5h"]})

Number = Annotated[float, BeforeValidator(not_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(not_boolean)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(not_boolean)]
Count = Annotated[int, Field(ge=1), BeforeValidator(not_boolean)]
Duration = Annotated[float, BeforeValidator(_positive_duration), _DURATION_SCHEMA]
"""Seconds, longer than zero, written with a unit."""
Delay = Annotated[float, BeforeValidator(parse_duration), _DURATION_SCHEMA]
"""Seconds, zero allowed, written with a unit."""
Name = Annotated[str, AfterValidator(_name)]
Format = Annotated[int, AfterValidator(_format)]
FilePath = Annotated[Path, AfterValidator(_beside_file)]
"""A path, relative to the file that names it."""


class Range(Section):
    """A block with optional ``min`` and ``max``."""

    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            relation = "equals" if self.min == self.max else "is above"
            raise ValueError(f"min {self.min:g} {relation} max {self.max:g}; min must be lower")
        return self
