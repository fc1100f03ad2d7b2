"""What the agent has done and earned: the part that the live page and the report share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from trimtab.arrays import Array
from trimtab.journal.history import History
from trimtab.journal.narration import Narrator, price
from trimtab.records import Decision, Notice, Outcome, Run, Signal
from trimtab.web.blocks import (
    BLUE,
    GREY,
    INK,
    Block,
    Cell,
    Facts,
    Figure,
    Heading,
    Moment,
    Table,
    Text,
    labelled,
    number,
)

_MOST_TRENDS = 12
_ABOVE = {"xref": "paper", "yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
_TITLES = {
    "measurement": "Measurements",
    "setpoint": "Setpoints",
    "parameter": "Measured parameters",
}


def _amount(value: float | None, error: float | None, unit: str) -> str:
    if value is None:
        return ""
    doubt = f" \N{PLUS-MINUS SIGN} {number(error, 2)}" if error else ""
    return f"{'+' * (value > 0)}{number(value, 3)}{doubt} {unit}".rstrip()


def benefit_blocks(history: History) -> list[Block]:
    run, benefit = history.run, history.benefit()
    if benefit is None:
        return [Heading("Benefit"), Text("Known once there have been two steady states.", "note")]
    unit = run.objective_unit
    facts: dict[str, Cell] = {
        "Gain now": _amount(benefit.now, benefit.error, unit),
        "Average gain": _amount(benefit.average, None, unit),
        "Baseline": f"{number(benefit.baseline)} {unit}",
        "Baseline taken": Moment(benefit.since),
    }
    doubt = (
        "The uncertainty is one standard error of the noise."
        if benefit.error
        else "No measurement noise is known to enter these figures."
    )
    note = (
        f"The goal is to {'maximize' if run.maximize else 'minimize'} {run.objective}. "
        f"The baseline is the first cycle, before any move. {doubt} "
        "A change in the plant itself also counts as gain or loss."
    )
    changed = (
        "A measured parameter has changed since then, so this is not the optimizer's doing alone."
    )
    return [
        Heading("Benefit"),
        Facts(facts),
        Text(note, "note"),
        *[Text(changed, "warning")] * (not benefit.comparable),
    ]


def _strip(
    history: History,
    label: str,
    trace: dict[str, Any],
    more: list[dict[str, Any]],
    span: list[float] | None = None,
) -> Figure:
    layout = {
        "showlegend": False,
        "uirevision": round(history.end - history.since, -2)
        if history.since > history.run.time
        else "all",
        "margin": {"l": 64, "r": 12, "t": 22, "b": 24},
        # Above the strip, because along its short axis a long name would be cut off.
        "annotations": [{"text": label, "x": 0, "xanchor": "left", **_ABOVE}],
        "xaxis": {"range": [history.since, history.end]},
        "yaxis": {"range": span} if span else {},
        "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False},
    }
    return Figure([*more, {"name": label, **trace}], layout, height=140, clock=True)


def _trend(history: History, signal: Signal, times: Array, values: Array, steady: Array) -> Figure:
    good, more = values[np.isfinite(values)], []
    low, high = (good.min(), good.max()) if good.size else (0.0, 1.0)
    if signal.role == "measurement":
        shade = {
            "fill": "toself",
            "fillcolor": "rgba(123,135,148,0.14)",
            "mode": "none",
            "hoverinfo": "skip",
        }
        more.append(
            {
                "x": steady.repeat(2, axis=1).ravel(),
                "y": [0, 1, 1, 0] * len(steady),
                "yaxis": "y2",
                **shade,
            }
        )
    reach, seen = high - low or abs(high) or 1.0, [low, high]
    for limit in (signal.lower, signal.upper):
        if limit is not None:
            line = {
                "mode": "lines",
                "line": {"color": GREY, "dash": "dash", "width": 1},
                "name": "limit",
            }
            more.append({"x": [history.since, history.end], "y": [limit, limit], **line})
            # A far limit would flatten the trend, so it is only named, and left off the scale.
            seen += [limit] * bool(low - reach <= limit <= high + reach)
    pad = 0.08 * (max(seen) - min(seen) or reach)
    shape = "linear" if signal.role == "measurement" else "hv"
    trace = {
        "x": times,
        "y": values,
        "mode": "lines",
        "line": {"color": INK, "width": 1.2, "shape": shape},
    }
    figure = _strip(
        history, labelled(signal.name, signal.unit), trace, more, [min(seen) - pad, max(seen) + pad]
    )
    ends = [
        f"{word} {number(v)}"
        for word, v in (("min", signal.lower), ("max", signal.upper))
        if v is not None
    ]
    corner = {"text": ", ".join(ends), "x": 1, "font": {"color": GREY}, **_ABOVE}
    layout = {
        **figure.layout,
        "annotations": [*figure.layout["annotations"], *[corner] * bool(ends)],
    }
    return Figure(figure.data, layout, height=figure.height, clock=True)


def trend_blocks(history: History) -> Iterator[Block]:
    run, objectives = history.run, history.objectives()
    name = run.objective if run.objective.isidentifier() else "objective"
    trace = {
        "x": objectives[:, 0],
        "y": objectives[:, 1],
        "mode": "lines+markers",
        "line": {"color": BLUE, "width": 1.5},
        "marker": {"size": 4},
    }
    yield Heading("Objective at each cycle")
    yield _strip(history, labelled(name, run.objective_unit), trace, [])
    groups = {role: [signal for signal in run.signals if signal.role == role] for role in _TITLES}
    shown = [
        signal
        for group in groups.values()
        for signal in sorted(group, key=lambda s: s.lower is None and s.upper is None)[
            :_MOST_TRENDS
        ]
    ]
    (times, values), steady = history.trends(shown), history.steady_periods()
    for role, group in groups.items():
        if group:
            yield Heading(
                _TITLES[role] + f" ({_MOST_TRENDS} of {len(group)})" * (len(group) > _MOST_TRENDS)
            )
        yield from (
            _trend(history, s, times, values[:, k], steady)
            for k, s in enumerate(shown)
            if s.role == role
        )
    yield Text(
        "Shaded: steady. Dashed: limits and bounds. A long span shows evenly spaced samples.",
        "note",
    )


def _decision_row(run: Run, decision: Decision, following: Decision | None) -> list[Cell]:
    unit, achieved = run.objective_unit, ""
    acted = decision.action not in ("held", "dropped", "refused")
    if (
        acted
        and following
        and None not in (decision.objective, following.objective)
        and following.inputs != decision.inputs
    ):
        change = (following.objective or 0.0) - (decision.objective or 0.0)
        error = np.hypot(decision.objective_error or 0.0, following.objective_error or 0.0)
        achieved = _amount(change if run.maximize else -change, float(error), unit)
    return [
        Moment(decision.time),
        decision.cycle or "between",
        Text(
            ", ".join(
                [decision.kind, *[decision.action] * (decision.action not in ("held", "moved"))]
            ),
            "warning" if decision.action == "refused" else "",
        ),
        Narrator(run)
        .moves(decision.inputs, decision.proposed)
        .replace(", ", "\n")
        .replace("->", "\N{RIGHTWARDS ARROW}"),
        f"{decision.reason} {decision.note}",
        _amount(decision.expected_gain, decision.gain_uncertainty, unit) if acted else "",
        achieved,
        "\n".join(f"{name}: {price(decision, name)}" for name in decision.shadow_prices),
    ]


def decision_blocks(history: History, most: int) -> list[Block]:
    """Newest first. Of several holds in a row for one reason, only the latest is listed."""
    decisions = history.reader.records(Decision, history.since, 10 * most)
    rows = [
        _decision_row(history.run, decision, following)
        for decision, following in zip(decisions, [*decisions[1:], None], strict=False)
        if not (
            following
            and decision.action == following.action == "held"
            and decision.kind == following.kind
        )
    ]
    headers = (
        "Time",
        "Cycle",
        "Decision",
        "Setpoints",
        "Reason",
        "Expected gain",
        "Achieved gain",
        "Shadow prices",
    )
    gain = f"gain in {unit}" if (unit := history.run.objective_unit) else "gain"
    caption = (
        "Of several holds in a row, only the latest is listed. An export has them all. "
        f"A shadow price is the {gain} from easing an active limit by one of its own units."
    )
    return [Heading("Decisions"), Table(headers, rows[::-1][:most], caption, "decisions")]


def log_blocks(history: History, most: int) -> list[Block]:
    reader, narrator = history.reader, Narrator(history.run)
    records: list[Notice | Outcome] = [*reader.records(Notice, history.since, most)]
    records += reader.records(Outcome, history.since, most)
    lines = [(record.time, line) for record in records if (line := narrator.line(record))]
    rows: list[list[Cell]] = [
        [Moment(time), Text(text, "" if level == "info" else level)]
        for time, (level, text) in sorted(lines, key=lambda line: line[0])
    ]
    return [Heading("Log"), Table(("Time", "Event"), rows[::-1][:most])] if rows else []
