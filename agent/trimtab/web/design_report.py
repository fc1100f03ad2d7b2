"""The result of `trimtab design` in words and tables, and as a map of the regions."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from trimtab.web.blocks import GREY, SERIES, Block, Cell, Figure, Heading, Table, Text, number

_METHODS = {"exact_local": "Exact local method", "null_space": "Null-space method"}


def _title(index: int, region: Mapping[str, Any]) -> str:
    return f"Region {index + 1}: {', '.join(region['active']) or 'no active limit'}"


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in values.items())


def region_map(design: Mapping[str, Any]) -> Figure:
    names = design["disturbances"]
    groups = [
        (_title(k, r), r["samples"], SERIES[k % len(SERIES)])
        for k, r in enumerate(design["regions"])
    ]
    groups += [("No feasible point", design["infeasible"], GREY)] * bool(design["infeasible"])
    traces = []
    for k, (title, samples, colour) in enumerate(groups):
        points = np.array(sorted(map(list, samples)))
        y = (
            points[:, 1]
            if len(names) > 1
            else [f"Region {k + 1}" if k < len(design["regions"]) else "None"] * len(points)
        )
        style = {"mode": "markers", "marker": {"color": colour, "size": 9, "symbol": "square"}}
        traces.append({"x": points[:, 0], "y": y, "name": title, **style})
    layout = {
        "xaxis": {"title": {"text": names[0]}},
        "yaxis": {"title": {"text": "".join(names[1:2])}},
    }
    caption = "Each mark is one optimization. They crowd where a boundary was bisected."
    return Figure(
        traces, layout, caption + " Further disturbances are projected out." * (len(names) > 2)
    )


def region_blocks(design: Mapping[str, Any]) -> list[Block]:
    blocks: list[Block] = []
    if design["infeasible"]:
        blocks.append(
            Text("In part of the disturbances' ranges the limits cannot be met.", "warning")
        )
    for k, region in enumerate(design["regions"]):
        blocks += [Heading(_title(k, region)), *_region(region)]
    return blocks


def _region(region: Mapping[str, Any]) -> Iterator[Block]:
    extent = ", ".join(
        f"{n} from {number(a, 3)} to {number(b, 3)}" for n, (a, b) in region["extent"].items()
    )
    neighbours = ", ".join(str(k + 1) for k in region["neighbours"])
    yield Text(f"It has {extent}." + f" Neighbouring regions: {neighbours}." * bool(neighbours))
    centre = region["centre"]
    yield Text(
        f"At {_listed(centre['disturbances'])} the optimum is "
        f"{number(centre['objective'])}, at {_listed(centre['inputs'])}."
    )
    if not region["reduced_gradient"]:
        yield Text("The active limits use up every input: control them, and nothing else.")
        return
    yield Text("Control the active limits, and hold the reduced gradient at zero. There it is:")
    yield from (Text(text, "code") for text in region["reduced_gradient"])
    if region["invariants"]:
        yield Text("Each of these invariants is zero at every optimum of the region:")
        yield from (Text(text, "code") for text in region["invariants"])
    else:
        yield Text(f"No invariants: {region['message']}.")
    if region["linear"]:
        yield from _linear(region["linear"])
    else:
        yield Text("No linear design: the cost is flat along a free direction.")


def _linear(linear: Mapping[str, Any]) -> Iterator[Block]:
    losses, keys = (
        [],
        ("worst_case_loss", "average_loss", "nonlinear_worst_loss", "nonlinear_average_loss"),
    )
    for key, title in _METHODS.items():
        found = linear[key]
        yield Text(f"{title}: {found.get('message', 'hold')}")
        for text, setpoint in zip(
            found.get("expressions", ()), found.get("setpoints", ()), strict=True
        ):
            yield Text(f"{text} = {number(setpoint, 6)}", "code")
        losses += [[title, *(number(found[k], 3) for k in keys)]] if "H" in found else []
    losses += [
        [f"{s['name']} alone", *(number(s[k], 3) for k in keys[:2]), "", ""]
        for s in linear.get("singles", ())[:8]
    ]
    caption = "Local losses include the noise; nonlinear ones do not. A dash is unbounded."
    if "F_check" in linear:
        caption += f" The optimal sensitivity is within {linear['F_check']:.0e} of re-optimization."
    yield Table(
        ("Hold", "Worst loss", "Average", "Nonlinear worst", "Nonlinear average"), losses, caption
    )
    subsets: list[list[Cell]] = [
        [len(s["names"]), ", ".join(s["names"]), number(s["average_loss"], 3)]
        for s in linear["subsets"]
    ]
    yield Table(("Size", "Best subset", "Average loss"), subsets)
