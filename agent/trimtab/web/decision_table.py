"""The latest decisions as a table, with repeated ones folded into one row."""

import math
from dataclasses import dataclass
from itertools import groupby, islice
from sqlite3 import Row

from trimtab.durations import format_duration
from trimtab.journal.amounts import gain_words
from trimtab.journal.history import History
from trimtab.journal.narration import Narrator
from trimtab.journal.schema import from_row
from trimtab.records import TRACKING, Decision, Run
from trimtab.web.blocks import Cell, Moment, Table, Text
from trimtab.web.live_data import price_words

_MOST_LINES = 6
_HEADERS = ("Time", "Cycle", "Decision", "Setpoints", "Reason", "Expected gain", "Shadow prices")
_ACHIEVED = _HEADERS.index("Shadow prices")


@dataclass(frozen=True)
class _Fold:
    """Holds in a row, or one other decision. Its ``reasons`` differ, and the newest is first."""

    run: int
    first: Decision
    last: Decision
    count: int
    reasons: list[str]


def _sameness(row: Row) -> tuple[object, ...]:
    if row["kind"] == TRACKING:
        return row["run"], TRACKING
    stays = row["action"] == "held" or (row["action"], row["kind"]) == ("retargeted", "holding")
    return (row["run"], row["kind"]) if stays else (row["id"],)


def _reasons(rows: list[Row]) -> list[str]:
    """Those of tracking differ only in their figures."""
    told = rows[:1] if rows[0]["kind"] == TRACKING else rows
    return list(dict.fromkeys(row["reason"] for row in told))


def _folds(history: History, most: int) -> list[_Fold]:
    """Newest first."""

    def whole(row: Row) -> Decision:
        (found,) = history.reader.query("SELECT * FROM decisions WHERE id = ?", row["id"])
        return from_row(Decision, found)

    sql = "SELECT id, run, kind, action, reason FROM decisions WHERE time BETWEEN ? AND ?"
    rows = history.reader.query(f"{sql} ORDER BY time DESC, id DESC", history.since, history.until)
    groups = (list(group) for _, group in islice(groupby(rows, _sameness), most))
    return [_Fold(x[0]["run"], whole(x[-1]), whole(x[0]), len(x), _reasons(x)) for x in groups]


def _lines(lines: list[str]) -> str:
    if len(lines) > _MOST_LINES:
        lines = [*lines[: _MOST_LINES - 1], f"and {len(lines) - _MOST_LINES + 1} more"]
    return "\n".join(lines)


def _acted(decision: Decision) -> bool:
    return decision.action not in ("held", "dropped", "refused") and decision.kind != "holding"


def _row(run: Run, fold: _Fold) -> list[Cell]:
    decision, units = fold.last, dict(zip(run.limits, run.limit_units, strict=False))
    cycles = dict.fromkeys(str(x.cycle) for x in (fold.first, decision) if x.cycle)
    kind = [decision.kind, *[decision.action] * (decision.action not in ("held", "moved"))]
    reason = f"{_lines(fold.reasons)} {decision.note}".rstrip()
    if fold.count > 1:
        reason += f" ({fold.count} decisions in {format_duration(decision.time - fold.first.time)})"
    narrator, before = Narrator(run), decision.inputs
    moves = (narrator.moves(before, {name: value}) for name, value in decision.proposed.items())
    prices = [
        f"{name}: {price_words(run, x, decision.price_uncertainty.get(name), units.get(name, ''))}"
        for name, x in decision.shadow_prices.items()
    ]
    expected = decision.expected_gain if _acted(decision) else None
    doubt, unit = decision.gain_uncertainty, run.objective_unit
    return [
        Moment(decision.time),
        "\N{EN DASH}".join(cycles) or "between",
        Text(", ".join(kind), "warning" if decision.action == "refused" else ""),
        _lines([move.replace("->", "\N{RIGHTWARDS ARROW}") for move in moves if move]),
        reason,
        "" if expected is None else gain_words(expected, doubt, unit),
        _lines(prices),
    ]


def _achieved(run: Run, fold: _Fold, following: _Fold | None) -> str:
    if following is None or following.run != fold.run or not _acted(fold.last):
        return ""
    before, after = fold.last, following.first
    if before.objective is None or after.objective is None or after.inputs == before.inputs:
        return ""
    change = after.objective - before.objective
    error = math.hypot(before.objective_error or 0.0, after.objective_error or 0.0)
    return gain_words(change if run.maximize else -change, error, run.objective_unit)


def decision_table(history: History, most: int) -> Table:
    """Between two continuous cycles lie many steps, so there a move has no achieved gain."""
    folds, headers = _folds(history, most), list(_HEADERS)
    runs = [history.runs.get(fold.run, history.run) for fold in folds]
    rows = [_row(run, fold) for run, fold in zip(runs, folds, strict=True)]
    tracked = {fold.run for fold in folds if fold.last.kind == TRACKING}
    steady = [not (x.continuous or y.run in tracked) for x, y in zip(runs, folds, strict=True)]
    if any(steady):
        headers.insert(_ACHIEVED, "Achieved gain")
        for k, (row, following) in enumerate(zip(rows, [None, *folds], strict=False)):
            row.insert(_ACHIEVED, _achieved(runs[k], folds[k], following) if steady[k] else "")
    caption = (
        "Repeated holds share a row; an export has every decision in full. A shadow price is the "
        "gain from easing an active limit. \N{PLUS-MINUS SIGN} is about 95%."
    )
    return Table(headers, rows, caption, "decisions")
