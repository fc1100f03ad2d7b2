"""A rehearsal as a page, with its methods side by side."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from trimtab.records import Run
from trimtab.web.blocks import GREY, SERIES, Block, Figure, Heading, Table, labelled, number
from trimtab.web.document import write_page

Method = Mapping[str, Any]
_SEEDS_DRAWN = 10


def _figure(
    methods: Sequence[Method],
    label: str,
    value: Callable[[Mapping[str, Any]], Any],
    more: Sequence[dict[str, Any]] = (),
) -> Figure:
    traces = [
        {
            "x": list(range(1, len(run["points"]) + 1)),
            "y": [value(point) for point in run["points"]],
            "name": method["method"],
            "legendgroup": method["method"],
            "showlegend": seed == 0,
            "opacity": 0.25 if seed else 1,
            "mode": "lines+markers",
            "line": {"color": SERIES[k % len(SERIES)], "width": 1.5},
            "marker": {
                "symbol": "x",
                "size": [9 if point["over"] else 0 for point in run["points"]],
            },
        }
        for k, method in enumerate(methods)
        for seed, run in enumerate(method["runs"][:_SEEDS_DRAWN])
    ]
    layout = {
        "xaxis": {"title": {"text": "cycle"}},
        "yaxis": {"title": {"text": label}},
        "showlegend": True,
    }
    return Figure([*traces, *more], layout, height=280)


def _input(name: str, point: Mapping[str, Any]) -> Any:
    return point["inputs"][name]


def write_rehearsal_report(path: Path, run: Run, methods: Sequence[Method]) -> None:
    scores = [
        [
            m["method"],
            len(m["runs"]),
            number(m["summed_loss"], 3),
            *(number(100 * m[key], 2) for key in ("final_loss", "share_over")),
        ]
        for m in methods
    ]
    caption = (
        "A loss is the gap to the plant's true optimum, as a share of the start's; these are "
        "medians over the seeds. Below, seed 0 is drawn strong and the next ones faint. "
        "A cross is a point over a limit."
    )
    best = [point["optimum"] for point in methods[0]["runs"][0]["points"]]
    optimum = {
        "x": list(range(1, len(best) + 1)),
        "y": best,
        "name": "true optimum",
        "mode": "lines",
        "line": {"color": GREY, "dash": "dash"},
    }
    blocks: list[Block] = [
        Table(
            ("Method", "Seeds", "Summed loss", "Final loss (%)", "Over a limit (%)"),
            scores,
            caption,
        ),
        Heading("The plant's true objective"),
        _figure(
            methods, labelled("objective", run.objective_unit), lambda p: p["objective"], [optimum]
        ),
        Heading("Setpoints"),
    ]
    for signal in (signal for signal in run.signals if signal.role == "setpoint"):
        blocks.append(
            _figure(
                methods,
                labelled(signal.name, signal.unit),
                partial(_input, signal.name),
            )
        )
    write_page(
        path,
        f"Rehearsal of {run.name}",
        blocks,
        f"{'Maximize' if run.maximize else 'Minimize'} {run.objective}",
    )
