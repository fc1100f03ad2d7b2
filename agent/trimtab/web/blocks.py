"""What a page is made of. All text is plain text: the page escapes it."""

import html
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from markupsafe import Markup

INK, GREY, FAINT, BLUE, AMBER, RED = (
    "#1f2933",
    "#7b8794",
    "#e4e7eb",
    "#2b6cb0",
    "#b76e00",
    "#c62828",
)
SERIES = (BLUE, "#d55e00", "#00875f", "#b0578d", "#56a5d9", "#a68400", INK, GREY)
"""For telling series apart, also with colour blindness (after Okabe and Ito, 2008)."""

# Plotly reads these as syntax. It reads all other strings as a subset of HTML.
_VERBATIM = ("operation", "hovertemplate", "texttemplate")


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    """A paragraph. The style is "", "note", "code", "warning" or "alarm"."""

    text: str
    style: str = ""


@dataclass(frozen=True)
class Moment:
    """Seconds since 1970, shown in the reader's time zone."""

    time: float


Cell = str | int | float | Moment | Text | None


@dataclass(frozen=True)
class Facts:
    """A row of labelled values."""

    items: Mapping[str, Cell]


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    style: str = ""


@dataclass(frozen=True)
class Figure:
    """Plotly's traces and layout, as plain dicts. NumPy arrays will do, and NaN is a gap.

    With ``clock``, every x is in seconds since 1970, and is shown in the reader's time zone.
    """

    data: Sequence[Mapping[str, Any]]
    layout: Mapping[str, Any] = field(default_factory=dict)
    caption: str = ""
    height: int = 360
    clock: bool = False

    def as_json(self) -> str:
        """Trace by trace, so that the interpreter's lock is never held for long."""
        traces = ",".join(_dump(trace) for trace in self.data)
        return f'{{"data":[{traces}],"layout":{_dump(self.layout)},"clock":{_dump(self.clock)}}}'


Block = Heading | Text | Facts | Table | Figure


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        return value if isinstance(value, Markup) else html.escape(value, quote=False)
    if isinstance(value, Mapping):
        return {key: item if key in _VERBATIM else _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _dump(value: Any) -> str:
    """JSON that cannot close the script element that it stands in."""
    return json.dumps(_plain(value), separators=(",", ":")).replace("<", "\\u003c")


def number(value: float | None, digits: int = 5) -> str:
    """So many significant digits, without an exponent for everyday sizes."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    if 10**digits <= abs(value) + 0.5 < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
