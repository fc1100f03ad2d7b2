"""Columns with few distinct cells, and which of them say what signal a row belongs to."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Array
from trimtab.table.headings import Heading, tidy

Codes = NDArray[np.int32]
MOST_LABELS = 10_000
NAMES_A_SIGNAL = re.compile(
    r"\b((tag|var|signal|variable|point|item|channel|sensor|node|metric|series|entity|value)"
    r" ?(name|id|index|no|key|path)|tag|name|signal|variable|point|item|channel|sensor|node|metric"
    r"|topic|field|key|address|register|datapoint|series)\b"
)
NAMES_A_SOURCE = re.compile(
    r"\b(id|(measurement|device|asset|host|source|equipment|machine|meter|station)(id|name)?)\b"
)


class Labels:
    """A column of text, kept as each cell's place among the distinct ones."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        self._codes: list[Codes] = []

    def add(self, cells: Sequence[str]) -> None:
        places = self._places
        if len(places) <= MOST_LABELS:
            codes = [places.setdefault(cell.strip(), len(places)) for cell in cells]
            self._codes.append(np.array(codes, dtype=np.int32))

    def skip(self, count: int) -> None:
        """Adds so many empty cells."""
        code = self._places.setdefault("", len(self._places))
        self._codes.append(np.broadcast_to(np.int32(code), count))

    @property
    def overflowed(self) -> bool:
        return len(self._places) > MOST_LABELS

    @property
    def texts(self) -> list[str]:
        return list(self._places)

    @property
    def codes(self) -> Codes:
        self._codes = [np.concatenate(self._codes)] if len(self._codes) > 1 else self._codes
        return self._codes[0]


def _combined(columns: Sequence[Labels], count: int) -> Codes:
    groups = np.zeros(count, dtype=np.int64)
    for column in columns:
        groups = np.unique(groups * len(column.texts) + column.codes, return_inverse=True)[1]
    return groups.astype(np.int32)


def _is_named(words: str, texts: Sequence[str]) -> bool:
    """Whole numbers under "sensor 1" are readings, and under "sensor id" they are names."""
    called = NAMES_A_SIGNAL.search(words) or NAMES_A_SOURCE.search(words)
    numbers = 2 * sum(text.lstrip("-")[:1].isdigit() for text in texts) > len(texts)
    return bool(called) and (not numbers or words.endswith(("id", "index")))


def key_columns(
    times: Array, labels: Mapping[int, Labels], headings: Sequence[Heading], known: list[int]
) -> list[int]:
    """The ``known`` columns, and those without which several signals would pass for one.

    Such a column tells apart the rows that share a time or, if it is called a tag or a device,
    keeps changing as time goes on. A mode or a batch number does neither.
    """
    keys, timed = list(known), np.flatnonzero(np.isfinite(times))
    named = {k for k, found in labels.items() if _is_named(headings[k].words, found.texts)}

    def in_order(columns: list[int]) -> tuple[NDArray[np.intp], NDArray[np.bool_], float]:
        groups = _combined([labels[k] for k in columns], len(times))
        rows = timed[np.lexsort((times[timed], groups[timed]))]
        same = np.diff(groups[rows]) == 0
        return rows, same, float(np.mean(same & (np.diff(times[rows]) == 0)))

    usable = [k for k, found in labels.items() if 1 < len(found.texts) < len(timed) / 3]
    usable.sort(key=lambda k: (k not in named, all(map(str.isdigit, labels[k].texts))))
    for k in usable:
        if k in keys or labels[k].overflowed:
            continue
        rows, same, repeats = in_order(keys)
        turns = np.mean(same & (np.diff(labels[k].codes[rows]) != 0))
        if k in named and turns > 0.2:
            keys.append(k)
        # Readings at a coarse time differ too, but there are more of them than rows at a time.
        elif repeats > max(0.2, 1 - 2 / len(labels[k].texts)) and in_order([*keys, k])[2] < 0.02:
            return [*keys, k]
    return keys


def rows_by_name(columns: Sequence[Labels]) -> dict[str, NDArray[np.intp]]:
    """In the order of the file. A part of the name that all signals share is left out."""
    columns = [column for column in columns if len(column.texts) > 1] or columns[:1]
    codes, texts = [column.codes for column in columns], [column.texts for column in columns]
    groups = _combined(columns, len(codes[0]))
    order = np.argsort(groups, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    named: dict[str, list[NDArray[np.intp]]] = {}
    for rows in sorted(parts, key=lambda rows: rows[0]):
        cells = (tidy(text[code[rows[0]]]) for code, text in zip(codes, texts, strict=True))
        # A spreadsheet may have saved the id 12 as 12.0.
        name = ".".join(re.sub(r"^(\d+)[.,]0$", r"\1", cell) for cell in cells if cell)
        named.setdefault(name, []).append(rows)
    return {name: np.sort(np.concatenate(rows)) for name, rows in named.items()}
