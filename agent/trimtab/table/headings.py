"""Finds the names and units of the columns among the rows above the data."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from trimtab.errors import suggest
from trimtab.printable import one_line
from trimtab.table.hints import TimeUnit, Unreadable

_TIME = re.compile(
    r"\b(t|ts|dt|(date|local|utc|sample|event)?(time|date)(stamp)?|elapsed|epoch|clock"
    r"|zeit(stempel)?|datum|uhrzeit|tid|dato|tijd|temps|heure|fecha|hora|tiempo|tempo"
    r"|sec(ond)?s?|minutes|hours)\b"
)
_TIME_UNITS: dict[TimeUnit, re.Pattern[str]] = {
    "ns": re.compile(r"\b(ns|nanos(econds?)?)\b"),
    "us": re.compile(r"\b([uµμ]s(ec)?|micros(econds?)?)\b"),
    "ms": re.compile(r"\b(ms|msec|millis(econds?)?)\b"),
    "s": re.compile(r"\b(s|sec(ond)?s?|sek)\b"),
    "min": re.compile(r"\b(min(ute)?s?)\b"),
    "h": re.compile(r"\b(h|hrs?|hours?)\b"),
    "d": re.compile(r"\b(d|days?|date|datum)\b"),
}
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*[^()\[\]\d][^()\[\]]*)[)\]]")
_UNIT = re.compile(r"[(\[].*[)\]]|.{0,6}[/%°].{0,6}|[^\W\d]{0,5}[23]?|-|(yyyy|dd|hh).*")
_LONGEST = 200


@dataclass(frozen=True)
class Heading:
    """``title`` is the whole cell, and ``name`` is that without a unit in brackets."""

    title: str
    name: str
    unit: str
    tag: str = ""
    role: str = ""
    """In Trimtab's own records: the agent file's name for the signal, and its part there."""

    @property
    def words(self) -> str:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)
        return " ".join(re.findall(r"[^\W_]+", spaced)).lower()

    @property
    def is_time(self) -> bool:
        return bool(_TIME.search(self.words))

    @property
    def is_plainly_time(self) -> bool:
        """A T, alone or as in T_air, is as often a temperature."""
        timed = _TIME.search(" ".join(word for word in self.words.split() if word != "t"))
        return len(self.words) > 2 and bool(timed or (self.is_time and self.time_unit))

    @property
    def time_unit(self) -> TimeUnit | None:
        for text in (self.unit.lower(), self.words):
            for unit, pattern in _TIME_UNITS.items():
                if pattern.search(text):
                    return unit
        return None


def tidy(cell: str) -> str:
    """One line of printable text."""
    printable = one_line(cell[:_LONGEST])
    return " ".join(unicodedata.normalize("NFC", printable).split())


def key(name: str) -> str:
    """What two spellings of one name have in common."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def heading(title: str, unit: str = "") -> Heading:
    found = _BRACKETED.fullmatch(title)
    if found and found[1]:
        return Heading(title, found[1], found[2])
    return Heading(title, title, unit.strip("()[]") if unit != "-" else "")


def column_named(name: str, headings: Sequence[Heading], flag: str) -> int:
    titles = [found.title for found in headings]
    if name in titles:
        return titles.index(name)
    for k, found in enumerate(headings):
        if key(name) in (key(found.title), key(found.name), str(k + 1)):
            return k
    raise Unreadable(f'there is no column "{name}" {suggest(name, titles)}', place=flag)


def find_headings(
    above: Sequence[Sequence[str]], width: int, time: int, values: Sequence[int]
) -> list[Heading]:
    """``time`` and ``values`` are the columns that the data show to need a name."""
    rows = [[tidy(cell) for cell in row] + [""] * (width - len(row)) for row in above]
    if not rows:
        return [heading("")] * width
    for row in rows:
        row[0] = row[0].removeprefix("# ").removeprefix("#") or row[0]

    def merit(k: int) -> tuple[float, bool, bool, int]:
        names = {rows[k][column] for column in values} - {""}
        named = len(names) / max(len(values), 1)
        # Of equals, titles and facts about the export come first, and descriptions last.
        units = _are_units(rows[k], values) and k > 0 and not heading(rows[k][time]).is_time
        return named > 0.5, heading(rows[k][time]).is_time and named == 1, not units, len(names)

    best = max(range(len(rows)), key=lambda k: (merit(k), k if len(values) < 2 else -k))
    units = next((row for row in rows[best + 1 :] if _are_units(row, values)), [""] * width)
    units += [""] * (len(rows[best]) - len(units))
    return [heading(title, unit) for title, unit in zip(rows[best], units, strict=False)]


def _are_units(row: Sequence[str], values: Sequence[int]) -> bool:
    return sum(bool(_UNIT.fullmatch(row[column])) for column in values) > len(values) / 2
