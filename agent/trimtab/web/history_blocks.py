"""What the agent has done, as blocks for a page."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from trimtab.arrays import Array
from trimtab.journal.history import History, Mark
from trimtab.journal.narration import Narrator
from trimtab.records import Notice, Outcome
from trimtab.web.blocks import (
    GREY,
    INK,
    RED,
    Block,
    Cell,
    Figure,
    Heading,
    Moment,
    Table,
    Text,
    number,
)
from trimtab.web.decision_table import decision_table
from trimtab.web.trends import Line, Trend, subjects, trends

_MOST_TRENDS = 12
_ABOVE = {"xref": "paper", "yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
_LINES = {
    "value": {"color": INK, "width": 1.2},
    "limit": {"color": GREY, "width": 1.2, "dash": "dash"},
    "baseline": {"color": GREY, "width": 1.2, "dash": "dash"},
    "heading": {"color": "#b4bcc5", "width": 1},
}
# The height in the strip, and the marker.
_MARKS = {
    "move": (0.04, {"symbol": "line-ns-open", "color": GREY, "size": 6}),
    "operator": (0.94, {"symbol": "circle-open", "color": INK, "size": 7}),
    "alarm": (0.94, {"symbol": "square", "color": RED, "size": 7}),
}
_KEY = (
    "Dashed: limits and bounds, or the baseline. Pale: where it was heading. Shaded: steady. "
    "Ticks are moves, squares alarms, and circles what people did. A long span shows the lowest "
    "and the highest of each stretch."
)


def _events(marks: list[Mark]) -> Iterator[dict[str, Any]]:
    for kind, (height, marker) in _MARKS.items():
        if found := [mark for mark in marks if mark.kind == kind]:
            place = {"x": [x.time for x in found], "y": [height] * len(found), "yaxis": "y2"}
            hover = {"hovertext": [x.text[:120] for x in found], "hoverinfo": "x+text"}
            yield {**place, **hover, "mode": "markers", "marker": marker}


def _shade(steady: Array) -> dict[str, Any]:
    place = {"x": steady.repeat(2, axis=1).ravel(), "y": [0, 1, 1, 0] * len(steady), "yaxis": "y2"}
    fill = {"fill": "toself", "fillcolor": "rgba(123,135,148,0.12)"}
    return {**place, **fill, "mode": "none", "hoverinfo": "skip"}


def _named(limit: Line) -> str:
    """A far limit is off the scale, so each is named."""
    constant = limit.label in ("min", "max")
    return f"{limit.label} {number(limit.values[0])}" if constant else limit.label


def _strip(history: History, trend: Trend, behind: list[dict[str, Any]]) -> Figure:
    shape = {"shape": "hv" if trend.subject.stepped else "linear"}
    lines = [line for line in trend.lines if np.isfinite(line.values).any()]
    traces = [
        {
            "x": line.times,
            "y": line.values,
            "name": line.label,
            "mode": "lines" if len(line.times) > 1 else "markers",
            "line": _LINES[line.style] | shape,
        }
        for line in lines
    ]
    limits = ", ".join(_named(line) for line in lines if line.style == "limit")
    layout = {
        "showlegend": False,
        "margin": {"l": 64, "r": 12, "t": 22, "b": 24},
        # Above the strip, because along its short axis a long name would be cut off.
        "annotations": [
            {"text": trend.subject.title, "x": 0, "xanchor": "left", **_ABOVE},
            *[{"text": limits, "x": 1, "font": {"color": GREY}, **_ABOVE}] * bool(limits),
        ],
        "xaxis": {"range": [history.since, history.end]},
        "yaxis": {"range": trend.scale},
        "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False},
    }
    return Figure([*traces, *behind], layout, height=140, clock=True)


def trend_blocks(history: History) -> Iterator[Block]:
    groups = {k: list(group) for k, group in groupby(subjects(history.run), lambda x: x.group)}
    # Those with a limit come first: a journal from before `limit_forms` has no group for them.
    ranked = (sorted(group, key=lambda x: len(x.sources) < 2) for group in groups.values())
    shown = trends(history, {subject.key for group in ranked for subject in group[:_MOST_TRENDS]})
    behind = [_shade(history.steady_periods()), *_events(history.marks())]
    for title, found in groupby(shown, lambda trend: trend.subject.group):
        count = len(groups[title])
        yield Heading(title + f" ({_MOST_TRENDS} of {count})" * (count > _MOST_TRENDS))
        yield from (_strip(history, trend, behind) for trend in found)
    yield Text(_KEY, "note")


def decision_blocks(history: History, most: int) -> list[Block]:
    """Newest first."""
    table = decision_table(history, most)
    return [Heading("Decisions"), table if table.rows else Text("None in this period.", "note")]


def log_blocks(history: History, most: int) -> list[Block]:
    reader, narrator = history.reader, Narrator(history.run)
    records: list[Notice | Outcome] = [*reader.records(Notice, history.since, most, history.until)]
    records += reader.records(Outcome, history.since, most, history.until)
    lines = [(record.time, line) for record in records if (line := narrator.line(record))]
    rows: list[list[Cell]] = [
        [Moment(time), Text(text) if level == "info" else Text(f"{level.title()}: {text}", level)]
        for time, (level, text) in sorted(lines, key=lambda line: line[0])
    ]
    return (
        [Heading("Log"), Table(("Time", "Event"), rows[::-1][:most], style="log")] if rows else []
    )
