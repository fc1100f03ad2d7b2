"""Numbers as spreadsheets and historians write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.table.hints import DecimalMark, Unreadable

_CELL = re.compile(
    r"(?P<sign>[-+(]?) ?[$€£¥]? ?(?P<inner>-?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)"
    r"(?P<exponent>[eE][-+]?\d+)?(?P<minus>-?)\)? ?(?P<unit>(?:[^\W\d_]|[%°$€£¥])\S{0,11})?"
)
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+)(?:\.(\d*))?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,(\d*))?"),
}
_SIGNS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)
_LONGEST = 60
_LARGEST = 1e30
"""Historians mark a missing value with the largest number that they have."""


@dataclass(frozen=True)
class Figure:
    """What a cell says with a decimal point and with a decimal comma: NaN if it cannot be so."""

    point: float
    comma: float
    unit: str

    @property
    def mark(self) -> DecimalMark | None:
        """The decimal mark that the cell gives away."""
        return "comma" if math.isnan(self.point) else "point" if math.isnan(self.comma) else None


@lru_cache(maxsize=4096)
def figure(cell: str) -> Figure | None:
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip().lstrip("'")
    found = _CELL.fullmatch(text) if len(text) < _LONGEST else None
    if not found:
        return None
    negative = found["sign"] in ("-", "(") or found["inner"] or found["minus"]
    point, comma = (
        _value(form, found["digits"], found["exponent"] or "") * (-1 if negative else 1)
        for form in _FORMS.values()
    )
    if math.isnan(point) and math.isnan(comma):
        return None
    return Figure(point, comma, found["unit"] or "")


def _value(form: re.Pattern[str], digits: str, exponent: str) -> float:
    parts = form.fullmatch(digits)
    if not parts or (exponent and parts[1] and not parts[1].isdigit()):
        return math.nan
    return float(f"0{''.join(filter(str.isdigit, parts[1]))}.{parts[2] or 0}{exponent}")


def marks_in(cells: Sequence[str]) -> Counter[DecimalMark]:
    """How many cells give away each decimal mark."""
    return Counter(found.mark for found in map(figure, cells) if found and found.mark)


def read_numbers(cells: Sequence[str], decimal: DecimalMark) -> tuple[Array, list[str] | None]:
    """NaN for each cell that holds no number; and each cell's unit, if any has one."""
    plain, units = cells, None
    if decimal == "comma":
        # The points become something that float() refuses, so such cells get a closer look.
        plain = "\0".join(cells).replace(".", "?").replace(",", ".").split("\0")
        plain = plain if len(plain) == len(cells) else ["?"] * len(cells)
    try:
        values = as_array(plain)
    except ValueError:
        both = [_one(*pair, decimal) for pair in zip(plain, cells, strict=True)]
        values, units = as_array([value for value, _ in both]), [unit for _, unit in both]
    values[~(np.abs(values) < _LARGEST)] = np.nan
    return values, units if units and any(units) else None


def _one(plain: str, cell: str, decimal: DecimalMark) -> tuple[float, str]:
    try:
        return float(plain) if plain else math.nan, ""
    except ValueError:
        found = figure(cell)
    if found is None:
        return math.nan, ""
    return found.comma if (found.mark or decimal) == "comma" else found.point, found.unit


def decimal_mark(
    cells: Sequence[str], elsewhere: Counter[DecimalMark], separator: str
) -> DecimalMark:
    """The column's own cells settle it if they can, and then the other columns."""
    votes = marks_in(cells) or elsewhere
    return votes.most_common(1)[0][0] if votes else _by_custom(cells, separator)


def _by_custom(cells: Sequence[str], separator: str) -> DecimalMark:
    """For a column with nothing but whole numbers and the likes of 1,234."""
    figures = {cell: found for cell in cells if (found := figure(cell))}
    doubtful = [cell for cell, found in figures.items() if found.point != found.comma]
    if not doubtful:
        return "comma" if separator == ";" else "point"
    alike = [found for found in figures.values() if found.unit == figures[doubtful[0]].unit]
    hundreds = any(100 <= abs(found.point) == abs(found.comma) for found in alike)
    if "." in doubtful[0] and not (hundreds and separator != ","):
        return "point"
    if "," in doubtful[0] and separator == ";" and not hundreds:
        return "comma"
    found = figures[doubtful[0]]
    raise Unreadable(
        f'"{doubtful[0]}" is ambiguous: it is {found.point:g} with --decimal point, '
        f"and {found.comma:g} with --decimal comma"
    )
