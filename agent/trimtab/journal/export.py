"""A journal's tables as rows for a spreadsheet, and its samples as a recording."""

import csv
import math
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any, TextIO

import numpy as np

from trimtab.errors import Finding, InputError
from trimtab.journal.reader import JournalReader
from trimtab.journal.schema import from_row
from trimtab.records import Account, Decision, Intent, Notice, Outcome
from trimtab.table.cells import Column
from trimtab.table.own import EXACT_TIME, TIME, own_heading, own_title
from trimtab.table.recording import Recording
from trimtab.table.timeline import Timeline

Rows = Iterator[list[Any]]


def _signals(reader: JournalReader) -> dict[tuple[str, str], str]:
    """A heading for every channel that any run has had."""
    return {
        (s.role, s.name): own_title(s.name, s.role, s.unit)
        for run in reader.runs().values()
        for s in run.signals
    }


def _samples(reader: JournalReader) -> Rows:
    headings = _signals(reader)
    keys = {
        number: [(s.role, s.name) for s in run.signals] for number, run in reader.runs().items()
    }
    yield [TIME, *headings.values()]
    for run, sample in reader.samples():
        values = dict(zip(keys.get(run, ()), sample.values.tolist(), strict=False))
        yield [sample.time, *map(values.get, headings)]


def recording_of(reader: JournalReader) -> Recording:
    """The samples, as their export would be read."""
    rows = _samples(reader)
    titles, numbers = next(rows)[1:], array("d")
    for row in rows:
        numbers.extend(math.nan if value is None else value for value in row)
    if not numbers:
        raise InputError(Finding("the journal holds no samples", str(reader.path)))
    times, *values = np.frombuffer(numbers).reshape(-1, len(titles) + 1).T
    lines = np.zeros(len(times))
    columns = [Column(own_heading(t), times, v, lines) for t, v in zip(titles, values, strict=True)]
    return Recording(str(reader.path), Timeline(times, UTC), columns, [])


def _decisions(reader: JournalReader) -> Rows:
    plain = (
        "number",
        "cycle",
        "kind",
        "action",
        "reason",
        "note",
        "objective",
        "objective_error",
        "expected_gain",
        "gain_uncertainty",
    )
    fields = {"measurement": "measurements", "parameter": "parameters", "setpoint": "inputs"}
    signals = _signals(reader)
    columns = {
        heading: (fields[role], name) for (role, name), heading in signals.items() if role in fields
    }
    columns |= {
        f"proposed {h}": ("proposed", name)
        for (role, name), h in signals.items()
        if role == "setpoint"
    }
    limits = [limit for run in reader.runs().values() for limit in run.limits]
    columns |= {f"shadow price of {limit}": ("shadow_prices", limit) for limit in limits}
    columns |= {f"uncertainty of price of {x}": ("price_uncertainty", x) for x in limits}
    yield [TIME, *plain, *columns]
    for row in reader.query("SELECT * FROM decisions ORDER BY id"):
        decision = from_row(Decision, row)
        values = (getattr(decision, field).get(name) for field, name in columns.values())
        yield [decision.time, *(getattr(decision, name) for name in plain), *values]


def _writes(reader: JournalReader) -> Rows:
    yield [
        TIME,
        "write",
        "source",
        "decision",
        "setpoint",
        "before",
        "written",
        "read back",
        "confirmed",
        "detail",
    ]
    for row in reader.query("SELECT * FROM intents ORDER BY id"):
        intent = from_row(Intent, row)
        outcomes = [
            from_row(Outcome, r)
            for r in reader.query("SELECT * FROM outcomes WHERE number = ?", intent.number)
        ]
        for name, value in intent.values.items():
            back = [[o.found.get(name), "yes" if o.confirmed else "no", o.detail] for o in outcomes]
            yield [
                intent.time,
                intent.number,
                intent.source,
                intent.decision,
                name,
                intent.before[name],
                value,
                *(back or [[None] * 3])[0],
            ]


def _log(reader: JournalReader) -> Rows:
    yield [TIME, "level", "topic", "text"]
    yield from ([n.time, n.level, n.topic, n.text] for n in reader.records(Notice))


def _accounts(reader: JournalReader) -> Rows:
    accounts = reader.records(Account)
    headings = {"over": "seconds over", "prices": "shadow price of", "backoffs": "back-off from"}
    headings["alarmed"] = "seconds with an alarm of"
    columns = [
        (field, name)
        for field in headings
        for name in dict.fromkeys(name for x in accounts for name in getattr(x, field))
    ]
    times = ("seconds", "seconds in control", "seconds assessed")
    figures = ("benefit", "benefit_uncertainty", "objective", "baseline_objective")
    yield [TIME, *times, *figures, *(f"{headings[field]} {name}" for field, name in columns)]
    for x in accounts:
        means = (total / x.assessed if x.assessed else None for total in (x.gain, x.gain_error))
        named = (getattr(x, field).get(name) for field, name in columns)
        spent = x.seconds, x.in_control, x.assessed
        yield [x.time, *spent, *means, x.objective, x.baseline_objective, *named]


TABLES: Mapping[str, Callable[[JournalReader], Rows]] = {
    "samples": _samples,
    "decisions": _decisions,
    "writes": _writes,
    "log": _log,
    "accounts": _accounts,
}


def _cell(value: Any, decimal: str) -> Any:
    if isinstance(value, float):
        return repr(value).replace(".", decimal) if math.isfinite(value) else ""
    # A spreadsheet would run such a text as a formula. The apostrophe keeps it text.
    if isinstance(value, str) and (
        value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"
    return value


def write_csv(file: TextIO, rows: Iterable[list[Any]], decimal_comma: bool) -> int:
    """Gives the number of data rows. Each starts with a time."""
    writer, decimal = (
        csv.writer(file, delimiter=";" if decimal_comma else ","),
        "," if decimal_comma else ".",
    )
    count = 0
    for count, (first, *rest) in enumerate(rows):
        # Given fractions of a second, Excel would hide the date. They go in the last column.
        when = f"{datetime.fromtimestamp(first, UTC):%Y-%m-%d %H:%M:%S}" if count else first
        exact = round(first, 3) if count else EXACT_TIME
        writer.writerow([when, *(_cell(value, decimal) for value in (*rest, exact))])
    return count
