"""The page of a fit: each output beside its prediction."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trimtab.arrays import Array
from trimtab.fit import summary
from trimtab.fit.result import Fitted, Prediction
from trimtab.web.blocks import AMBER, BLUE, GREY, Block, Figure, Heading, Table, Text, labelled
from trimtab.web.document import write_page

_POINTS = 4000


def write_fit_report(path: Path, title: str, fitted: Fitted, notes: Sequence[str]) -> None:
    blocks: list[Block] = [Text(warning, "warning") for warning in fitted.warnings]
    blocks += [Text(note, "note") for note in (*notes, fitted.test)]
    for name, grid in summary.grids(fitted).items():
        blocks += [Heading(name), Table(*grid)]
    for p in fitted.predictions:
        figure = _parity(p) if p.times is None else _trend(p, p.times)
        blocks += [Heading(labelled(p.name, p.unit)), figure]
    write_page(path, title, blocks)


def _trend(p: Prediction, times: Array) -> Figure:
    span = times[-1] - times[0]
    unit, size = ("h", 3600) if span > 3 * 3600 else ("min", 60) if span > 600 else ("s", 1)
    hours = (times - times[0]) / size

    def line(name: str, values: Array, rows: slice, colour: str, width: float) -> dict[str, Any]:
        known = np.arange(len(values))[rows][np.isfinite(values[rows])]
        shown = known[:: len(known) // _POINTS + 1]
        style = {"mode": "lines", "line": {"color": colour, "width": width}}
        return {"x": hours[shown], "y": values[shown], "name": name, **style}

    traces = [
        line("recorded", p.observed, slice(None), GREY, 1),
        line("model, where fitted", p.predicted, slice(p.split), BLUE, 1.5),
        line("model, held out", p.predicted, slice(p.split, None), AMBER, 1.5),
    ]
    layout = {"xaxis": {"title": {"text": f"time from the start ({unit})"}}}
    return Figure([trace for trace in traces if len(trace["x"])], layout, height=300)


def _parity(p: Prediction) -> Figure:
    def dots(name: str, rows: slice, colour: str) -> dict[str, Any]:
        errors = (p.predicted - p.observed)[rows]
        style = {"mode": "markers", "marker": {"color": colour, "size": 6}}
        return {"x": p.observed[rows], "y": errors, "name": name, **style}

    traces = [dots("fitted", slice(p.split), BLUE), dots("held out", slice(p.split, None), AMBER)]
    layout = {
        "xaxis": {"title": {"text": "the simulator's value"}},
        "yaxis": {"title": {"text": "the surrogate's error"}},
    }
    return Figure(traces, layout, height=300)
