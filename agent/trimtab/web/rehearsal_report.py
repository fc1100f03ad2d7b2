"""A rehearsal as a page, with its methods side by side."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trimtab.durations import SECONDS, format_duration
from trimtab.records import Run
from trimtab.web.blocks import (
    AMBER,
    GREY,
    RED,
    SERIES,
    Block,
    Figure,
    Heading,
    Table,
    Text,
    labelled,
)
from trimtab.web.document import write_page
from trimtab.web.rehearsal_scores import Method, score_blocks

Seed = Mapping[str, Any]
Trace = dict[str, Any]
_SEEDS_DRAWN = 10
_ALARMS_LISTED = 100
_MEANS_DRAWN = 600


def _means(values: Sequence[float]) -> list[float]:
    """A long series as the means of its stretches, which keeps the area under it."""
    parts = np.array_split(np.array(values), min(len(values), _MEANS_DRAWN))
    return [float(part.mean()) for part in parts]


class _Plots:
    """Figures over one time axis, on which the alarms of each method's first seed are marked."""

    def __init__(self, methods: Sequence[Method]) -> None:
        self._methods = methods
        self._end = max(run["duration"] for method in methods for run in method["runs"])
        self._unit = next((u for u in ("d", "h", "min") if self._end >= 3 * SECONDS[u]), "s")

    def _times(self, seconds: Sequence[float]) -> list[float]:
        return [time / SECONDS[self._unit] for time in seconds]

    def _seeds(self) -> Iterator[tuple[Seed, Trace]]:
        for k, method in enumerate(self._methods):
            for seed, run in enumerate(method["runs"][:_SEEDS_DRAWN]):
                style = {
                    "name": method["method"],
                    "legendgroup": method["method"],
                    "showlegend": seed == 0,
                    "opacity": 0.25 if seed else 1,
                    "mode": "lines",
                    "line": {"color": SERIES[k % len(SERIES)], "width": 1.5},
                }
                yield run, style

    def _alarms(self) -> Iterator[Trace]:
        """A bar along the top for as long as each stands, in a lane for each method."""
        for k, method in enumerate(self._methods):
            run = method["runs"][0]
            x: list[float | None] = []
            texts = []
            for alarm in run["alarms"]:
                until = run["duration"] if alarm["until"] is None else alarm["until"]
                x += [*self._times([alarm["time"], until]), None]
                texts += [textwrap.shorten(alarm["text"], 110)] * 3
            if x:
                yield {
                    "x": x,
                    "y": [-k] * len(x),
                    "yaxis": "y2",
                    "text": texts,
                    "hoverinfo": "text",
                    "name": f"alarm ({method['method']})",
                    "mode": "lines+markers",
                    "line": {"color": AMBER, "width": 5},
                    "marker": {"color": SERIES[k % len(SERIES)], "symbol": "diamond", "size": 7},
                }

    def _figure(self, label: str, traces: Sequence[Trace]) -> Figure:
        alarms = list(self._alarms())
        layout = {
            "xaxis": {
                "title": {"text": f"time ({self._unit})"},
                "range": self._times([-0.01 * self._end, 1.01 * self._end or 1.0]),
            },
            "yaxis": {"title": {"text": label}, "domain": [0, 0.88 if alarms else 1]},
            "yaxis2": {"domain": [0.9, 1], "visible": False, "range": [-len(self._methods), 1]},
            "showlegend": True,
        }
        return Figure([*traces, *alarms], layout, height=280)

    def _dashed(self, name: str, colour: str, time: Sequence[float], y: Sequence[Any]) -> Trace:
        line = {"color": colour, "dash": "dash", "width": 1.5}
        return {"x": self._times(time), "y": y, "name": name, "mode": "lines", "line": line}

    def limited(self) -> Iterator[Figure]:
        """One figure for each quantity, with all of its limits."""
        first = self._methods[0]["runs"][0]
        quantities: dict[tuple[str, str], list[int]] = {}
        for k, curve in enumerate(first["curves"]):
            quantities.setdefault((curve["quantity"], curve["unit"]), []).append(k)
        for (quantity, unit), limits in quantities.items():
            traces = [
                style | {"x": self._times(curve["time"]), "y": curve["value"]}
                for run, style in self._seeds()
                for curve in run["curves"][limits[0] : limits[0] + 1]
            ]
            for k in limits:
                curve, name = first["curves"][k], first["scores"]["limits"][k]["name"]
                traces.append(self._dashed(name, RED, curve["time"], curve["bound"]))
            yield self._figure(labelled(quantity, unit), traces)

    def objective(self, unit: str) -> Figure:
        traces = [
            style
            | {
                "x": self._times([point["time"] for point in run["points"]]),
                "y": [point["objective"] for point in run["points"]],
                "mode": "lines+markers",
                "marker": {
                    "symbol": ["x" if point["over"] else "circle" for point in run["points"]],
                    "size": [9 if point["over"] else 4 for point in run["points"]],
                },
            }
            for run, style in self._seeds()
        ]
        points = self._methods[0]["runs"][0]["points"]
        best = [point["time"] for point in points], [point["optimum"] for point in points]
        traces.append(self._dashed("true optimum", GREY, *best))
        return self._figure(labelled("objective", unit), traces)

    def against_holding_still(self, unit: str) -> Figure:
        traces = [
            style | {"x": self._times(_means(trend["time"])), "y": _means(trend["value"])}
            for run, style in self._seeds()
            for trend in [run["objective"]]
        ]
        first = self._methods[0]["runs"][0]["objective"]
        traces.append(
            self._dashed("held still", GREY, _means(first["time"]), _means(first["held"]))
        )
        return self._figure(labelled("objective", unit), traces)

    def setpoint(self, name: str, unit: str) -> Figure:
        traces = []
        for run, style in self._seeds():
            times = [0.0, *(move["time"] for move in run["moves"]), run["duration"]]
            values = [run["start"][name], *(move["inputs"][name] for move in run["moves"])]
            steps = {"line": style["line"] | {"shape": "hv"}}
            traces.append(style | steps | {"x": self._times(times), "y": [*values, values[-1]]})
        return self._figure(labelled(name, unit), traces)


def _alarm_list(methods: Sequence[Method]) -> Block:
    rows = [
        [
            method["method"],
            format_duration(alarm["time"]),
            "to the end"
            if alarm["until"] is None
            else format_duration(alarm["until"] - alarm["time"]),
            alarm["text"],
        ]
        for method in methods
        for alarm in method["runs"][0]["alarms"]
    ]
    if not rows:
        return Text("None.")
    more = f"The first {_ALARMS_LISTED} of {len(rows)}." if len(rows) > _ALARMS_LISTED else ""
    return Table(("method", "raised at", "stood for", "text"), rows[:_ALARMS_LISTED], more)


def write_rehearsal_report(path: Path, run: Run, methods: Sequence[Method], by_hour: bool) -> None:
    """``methods`` are the rehearsals' JSON documents, with what is plotted of each run."""
    plots = _Plots(methods)
    blocks = score_blocks(methods, run.objective_unit, by_hour)
    blocks += [
        Text(f"Gave up ({method['method']}, seed {seed['seed']}): {seed['stalled']}", "alarm")
        for method in methods
        for seed in method["runs"]
        if seed["stalled"]
    ]
    key = "Seed 0 is drawn strong, with its alarms along the top, and the next seeds faint."
    blocks.append(Text(key, "note"))
    if limited := list(plots.limited()):
        blocks += [Heading("Limits, on the true plant"), *limited]
    if methods[0]["against"] == "holding still":
        figure = plots.against_holding_still(run.objective_unit)
        blocks += [Heading("The plant's true objective"), figure]
    else:
        blocks += [
            Heading("The plant's true objective at each cycle"),
            Text("A cross is a point over a limit.", "note"),
            plots.objective(run.objective_unit),
        ]
    blocks += [
        Heading("Setpoints, as the process had them"),
        *(plots.setpoint(s.name, s.unit) for s in run.signals if s.role == "setpoint"),
        Heading("Alarms of seed 0"),
        _alarm_list(methods),
    ]
    goal = f"{'Maximize' if run.maximize else 'Minimize'} {run.objective}"
    write_page(path, f"Rehearsal of {run.name}", blocks, goal)
