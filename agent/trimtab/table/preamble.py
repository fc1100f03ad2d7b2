"""The rows above the data: which may hold the columns' names, and what the others state."""

import re
from collections.abc import Sequence

from trimtab.table.headings import heading, tidy
from trimtab.table.numbers import figure
from trimtab.table.row import Row
from trimtab.table.timeline import UNIT_SECONDS

_ANNOTATIONS = ("#group", "#datatype", "#default")
"""InfluxDB's rows about the columns."""
_INTERVAL = re.compile(r"delta [xt]|dt|(x )?increment|(sampl(e|ing)|log(ging)?) (interval|period)")
_RATE = re.compile(r"(sampl(e|ing)|scan) (rate|frequency)")
_HERTZ = {"hz": 1.0, "khz": 1e3}


def header_end(rows: Sequence[Row]) -> int:
    """The place after LabVIEW's header, whose rows look like names and like data."""
    marks = [
        k for k, (_, cells) in enumerate(rows[:100]) if cells[0].startswith("***End_of_Header")
    ]
    return marks[-1] + 1 if marks and marks[-1] + 1 < len(rows) else 0


def heading_rows(above: Sequence[Row], first_line: int, width: int, gap: str) -> list[list[str]]:
    """Without titles and remarks. ``width`` is the data's, and ``gap`` the separator."""
    rows = []
    for line, cells in above:
        filled = [cell for cell in cells if cell.strip()]
        if cells[0].strip() in _ANNOTATIONS or (width > 1 and filled == cells[:1]):
            continue
        if gap == " ":
            cells = _with_units(filled)
            timed = bool(cells) and heading(cells[0]).is_time
            prose = all(re.fullmatch(r"[^\W\d]+[.:,]?", cell) for cell in cells) and not timed
            apart = line + 1 < first_line and line == above[-1][0]
            named = len(cells) - (cells[-1:] in (["Comment"], ["comment"]))
            if named > width or (named < width and not timed):
                continue
            if prose and apart and "".join(cells[1:]).islower() and not cells[0].islower():
                continue
        rows.append(cells)
    return rows


def _with_units(words: Sequence[str]) -> list[str]:
    """Between spaces, "flow [kg/s]" has been cut in two."""
    cells: list[str] = []
    for word in words[words[0] in ("#", "%") :]:
        if cells and word[0] in "([" and cells[-1][-1] not in ")]":
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def stated_interval(above: Sequence[Row]) -> float | None:
    """The seconds between rows, from a line such as "Delta_X 0.5" or "Sample rate: 10 Hz"."""
    for _, cells in above:
        parts = re.split(r"\s*[:=]\s*|\s+(?=[\d.])", tidy(" ".join(cells)).lstrip("# "), maxsplit=2)
        label = heading(parts[0])
        if len(parts) < 2 or not (found := figure(parts[1])):
            continue
        value, unit = found.comma if "," in parts[1] else found.point, found.unit or label.unit
        if not value > 0:
            continue
        if _INTERVAL.fullmatch(label.words):
            if named := heading("time", unit or "s").time_unit:
                return value * UNIT_SECONDS[named]
        elif _RATE.fullmatch(label.words) and unit.lower() in _HERTZ:
            return 1 / (value * _HERTZ[unit.lower()])
    return None
