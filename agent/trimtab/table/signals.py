"""The chosen columns of a recording as clean signals in time order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Array
from trimtab.durations import format_duration
from trimtab.errors import Finding, InputError, suggest
from trimtab.table.counters import is_counter
from trimtab.table.headings import key
from trimtab.table.recording import Column, Recording

_OVERLAP = 5
"""Fewer samples than this out of place are stragglers, and not a second pass of the clock."""
_MOST_PASSES = 50
_VALUED = ("setpoint", "measurement", "parameter")


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    times: Array
    values: Array
    missing: int
    """How many cells held no usable number."""
    declared: float = np.nan
    """The noise that an agent file states."""
    band: float | None = None
    """The slow movement in a window that does not matter, if a flag or a model says."""

    def amount(self, value: float) -> str:
        """A size for a sentence: ``0.25 bar``."""
        return f"{float(f'{value:.2g}'):g} {self.unit}".rstrip()


def matching(recording: Recording, pattern: str, role: str = "") -> list[Column]:
    """The columns of that very name, or else of that name spelled loosely, or with wildcards.

    In Trimtab's own records a setpoint and a measurement may share a name: ``role`` says which.
    """
    columns = recording.columns
    tagged = [c for c in columns if c.heading.tag == pattern and c.heading.role in _VALUED]
    return (
        [c for c in tagged if c.heading.role == role]
        or [c for c in columns if pattern in (c.heading.title, c.heading.name)]
        or tagged
        or [c for c in columns if fnmatchcase(c.heading.name.casefold(), pattern.casefold())]
        or [
            c
            for c in columns
            if "*" not in pattern and key(pattern) in (key(c.heading.title), key(c.heading.name))
        ]
    )


def no_column(recording: Recording, name: str, advice: str = "") -> Finding:
    names = [column.heading.name for column in recording.columns]
    return Finding(f'there is no column "{name}" {suggest(name, names)}{advice}', recording.file)


def choose(recording: Recording, patterns: Sequence[str]) -> list[Signal]:
    """The signals that the patterns name. With none, all that hold numbers."""
    chosen: dict[int, Column] = {}
    findings = []
    for pattern in patterns:
        for part in [pattern] if matching(recording, pattern) else pattern.split(","):
            found = matching(recording, part.strip())
            chosen |= {id(column): column for column in found}
            findings += [] if found else [no_column(recording, part.strip())]
    if findings:
        raise InputError(*findings)
    columns = list(chosen.values()) or _numeric(recording)
    return [
        signal_of(recording, column, name)
        for column, name in zip(columns, _distinct_names(columns), strict=True)
    ]


def _numeric(recording: Recording) -> list[Column]:
    """A column with hardly a number in it is a remark, or a tag that was out of service."""
    counts = [np.count_nonzero(np.isfinite(column.values)) for column in recording.columns]
    kept = [c for c, count in zip(recording.columns, counts, strict=True) if count >= 3]
    if not kept:
        raise InputError(Finding("no column besides the time holds numbers", recording.file))
    names = [
        c.heading.name for c, count in zip(recording.columns, counts, strict=True) if count < 3
    ]
    if names := [name for name in names if not name.startswith("column ")]:
        recording.notes.append(f"Left out for lack of numbers: {', '.join(names[:12])}.")
    counters = [c for c in kept if is_counter(c.heading, c.values)]
    if not 0 < len(counters) < len(kept):
        return kept
    shown = ", ".join(c.heading.name for c in counters[:12])
    recording.notes.append(f"Left out as counters, which never rest: {shown}. --column takes them.")
    return [c for c in kept if not any(c is counter for counter in counters)]


def _distinct_names(columns: Sequence[Column]) -> list[str]:
    shared = Counter(column.heading.name for column in columns)
    seen: Counter[str] = Counter()
    names = []
    for column in columns:
        name = column.heading.title if shared[column.heading.name] > 1 else column.heading.name
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return names


def signal_of(recording: Recording, column: Column, name: str) -> Signal:
    timed = np.isfinite(column.times)
    good = timed & np.isfinite(column.values)
    if not good.any():
        raise InputError(Finding("it holds no numbers", recording.file, place=column.heading.title))
    rows = slice(None) if good.all() else good
    times, values = column.times[rows], column.values[rows]
    if not (np.diff(times) > 0).all():
        order = _in_order(recording, times, values, column.lines[rows])
        times, values = times[order], values[order]
    return Signal(name, column.heading.unit, times, values, int(timed.sum() - good.sum()))


def _in_order(recording: Recording, times: Array, values: Array, lines: Array) -> NDArray[np.intp]:
    """Sorts by time, and drops samples that are there twice. Others may share a coarse time."""
    rows = np.arange(len(times))[:: -1 if np.sign(np.diff(times)).sum() < 0 else 1]
    order = np.lexsort((values[rows], times[rows]))
    again = (np.diff(times[rows][order]) == 0) & (np.diff(values[rows][order]) == 0)
    rows = np.delete(rows, order[1:][again])
    turns = np.flatnonzero(np.diff(times[rows]) < 0) + 1
    for before, after in pairwise(np.split(rows, turns) if len(turns) < _MOST_PASSES else ()):
        start, end = (
            max(times[before[0]], times[after[0]]),
            min(times[before[-1]], times[after[-1]]),
        )
        if all(((times[p] >= start) & (times[p] <= end)).sum() > _OVERLAP for p in (before, after)):
            jump = format_duration(times[before[-1]] - times[after[0]])
            message = (
                f"the time goes back by {jump} and passes again with other values; if the clocks "
                "were changed, give --timezone; if another signal begins, give --tags COLUMN; "
                "and otherwise split the file here"
            )
            raise InputError(Finding(message, recording.file, int(lines[after[0]])))
    return rows[np.argsort(times[rows], kind="stable")]
