"""The page of a replay: the recorded signals, with their steady periods shaded."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from trimtab.arrays import Array
from trimtab.replay import summary
from trimtab.replay.survey import Survey
from trimtab.table.signals import Signal
from trimtab.web.blocks import (
    AMBER,
    BLUE,
    GREY,
    Block,
    Facts,
    Figure,
    Heading,
    Table,
    Text,
    labelled,
)
from trimtab.web.document import write_page

if TYPE_CHECKING:
    from trimtab.replay.advice import Advice

_BUCKETS = 1500
_MOST_SIGNALS = 24
_MOST_PERIODS = 500
_ROW_HEIGHT = 170
_SHADE = "rgba(43,108,176,0.13)"


def write_replay_report(path: Path, survey: Survey, advice: "Sequence[Advice] | None") -> None:
    blocks: list[Block] = [Facts(summary.facts(survey))]
    blocks += [Text(note, "note") for note in (*survey.recording.notes, *summary.hints(survey))]
    blocks += [_plot(survey, advice or ()), Heading("Signals"), Table(*summary.signal_grid(survey))]
    many = len(survey.periods) > _MOST_PERIODS
    caption = f"The first {_MOST_PERIODS}. --json gives them all." if many else ""
    if survey.periods:
        periods = summary.period_grid(survey, _MOST_PERIODS, most_signals=10)
        blocks += [Heading("Steady periods"), Table(*periods, caption)]
    if advice:
        told = summary.advice_grid(survey, advice[:_MOST_PERIODS])
        blocks += [Heading("The agent's advice"), Table(*told, caption)]
    write_page(path, f"Replay of {Path(survey.recording.file).name}", blocks)


def _plot(survey: Survey, advice: "Sequence[Advice]") -> Figure:
    signals = survey.signals[:_MOST_SIGNALS]
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"showlegend": False, "annotations": [], "margin": {"t": 24}}
    for row, signal in enumerate(signals):
        axis, top = f"y{row + 1}" if row else "y", 1 - row / len(signals)
        traces += [trace | {"yaxis": axis} for trace in _traces(survey, signal, advice)]
        layout[axis.replace("y", "yaxis")] = {"domain": [max(top - 0.82 / len(signals), 0), top]}
        place = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "yanchor": "bottom"}
        title = {"text": labelled(signal.name, signal.unit), "showarrow": False}
        layout["annotations"].append(place | title)
    seconds = survey.recording.timeline.zone is None
    layout["xaxis"] = {"anchor": axis, "title": {"text": "time (s)" if seconds else ""}}
    caption = "Shading covers every steady window from its start, and the blue lines are the means."
    caption += " Diamonds are the setpoints that the agent would have advised." if advice else ""
    if len(survey.signals) > len(signals):
        caption += f" These are the first {len(signals)} signals; --column chooses others."
    return Figure(traces, layout, caption, height=60 + _ROW_HEIGHT * len(signals))


def _traces(survey: Survey, signal: Signal, advice: "Sequence[Advice]") -> list[dict[str, Any]]:
    times, values = _thinned(signal, survey.window)
    low, high, periods = signal.values.min(), signal.values.max(), survey.periods
    pad = 0.05 * ((high - low) or abs(high) or 1.0)
    shade = {
        "x": _x(survey, [t for p in periods for t in (p.start, p.start, p.end, p.end)]),
        "y": [low - pad, high + pad, high + pad, low - pad] * len(periods),
        "mode": "none",
        "fill": "toself",
        "fillcolor": _SHADE,
        "hoverinfo": "skip",
    }
    line = {"x": _x(survey, times.tolist()), "y": values, "name": signal.name, "mode": "lines"}
    means = {
        "x": _x(survey, [t for p in periods for t in (p.start, p.end, p.end)]),
        "y": [y for p in periods for y in (p.means[signal.name], p.means[signal.name], None)],
        "name": "mean",
        "mode": "lines",
        "line": {"color": BLUE, "width": 2},
    }
    told = [one for one in advice if signal.name in one.found]
    marks = {
        "x": _x(survey, [one.time for one in told]),
        "y": [one.recommendation.inputs[signal.name] for one in told],
        "name": "advised",
        "mode": "markers",
        "marker": {"color": AMBER, "symbol": "diamond", "size": 9},
    }
    return [shade, line | {"line": {"color": GREY, "width": 1}}, means, marks]


def _x(survey: Survey, times: list[float]) -> Sequence[float | str]:
    timeline = survey.recording.timeline
    return times if timeline.zone is None else [timeline.label(time) for time in times]


def _thinned(signal: Signal, window: float) -> tuple[Array, Array]:
    """The lowest and highest sample of each stretch, so no spike is lost. Long gaps stay open."""
    times, values = signal.times, signal.values
    size = -(-len(values) // _BUCKETS)
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    extremes = np.array([stretches.argmin(axis=1), stretches.argmax(axis=1)])
    kept = np.unique(extremes + size * np.arange(len(stretches)))
    times, values, steps = times[kept], values[kept], np.diff(times[kept])
    usual = float(np.median(steps)) if steps.size else 0.0
    gaps = np.flatnonzero(steps > max(window, 10 * usual)) + 1
    return np.insert(times, gaps, times[gaps]), np.insert(values, gaps, np.nan)
