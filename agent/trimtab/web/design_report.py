"""The result of `trimtab design` in words and tables, and as a map of the regions."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from trimtab.design.losses import WORST_ERROR
from trimtab.web.blocks import (
    GREY,
    SERIES,
    Block,
    Cell,
    Figure,
    Heading,
    Table,
    Text,
    labelled,
    number,
)

_METHODS = {"exact_local": "Exact local", "null_space": "Null space"}
_FIGURES = ("average", "worst")
_MEANING = (
    "A loss is how much worse the objective is than at the true optimum, on the nonlinear model. "
    "The average is for disturbances spread evenly over the region, with the measurements' noise "
    "and the inputs' errors. The worst is for the worst disturbances in it, with every error at "
    f"{WORST_ERROR:g} standard deviations. Backing off from the limits costs extra."
)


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


def _extent(region: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{n} from {number(a, 3)} to {number(b, 3)}" for n, (a, b) in region["extent"].items()
    )


def _equations(held: Mapping[str, Any]) -> list[str]:
    pairs = zip(held["expressions"], held["setpoints"], strict=True)
    return [f"{text} = {number(setpoint, 6)}" for text, setpoint in pairs]


def _loses(held: Mapping[str, Any], unit: str) -> str:
    average, worst = (f"{number(held['over_region'][k], 3)} {unit}".rstrip() for k in _FIGURES)
    return f"{average} on average and {worst} at worst"


def _everywhere(held: Mapping[str, Any]) -> bool:
    return bool(np.isfinite(held["over_region"]["worst"]))


def advice_blocks(design: Mapping[str, Any]) -> list[Block]:
    """What to control in each region, and what that loses."""
    blocks: list[Block] = []
    for k, region in enumerate(design["regions"]):
        blocks.append(Heading(f"What to control in region {k + 1}"))
        blocks += [Text(f"With {_extent(region)}:", "note")]
        blocks += _advice(region, design["objective_unit"])
    blocks.append(Heading("About these figures"))
    if design["infeasible"]:
        text = "In part of the disturbances' ranges the limits cannot be met."
        blocks.append(Text(text, "warning"))
    errors = _listed(design["input_error"])
    return [*blocks, Text(f"{_MEANING} The inputs' errors (design.input_error): {errors}.", "note")]


def _advice(region: Mapping[str, Any], unit: str) -> Iterator[Block]:
    active, linear = region["active"], region["linear"]
    if active:
        yield Text(f"Hold {'these limits' if active[1:] else 'this limit'}: {', '.join(active)}.")
    if not region["reduced_gradient"]:
        yield Text("That uses up every input, and loses nothing.")
        return
    if not linear:
        yield Text("The cost is flat along a free direction, so no combination is the best.")
        return
    best, fixed = linear["recommended"], linear["fixed_inputs"]
    if not best:
        text = "No constant setpoints can be held over all of this region. Narrow its ranges."
        yield Text(text, "warning")
        return
    yield Text(f"{'Also hold' if active else 'Hold'}:")
    yield from (Text(text, "code") for text in _equations(best))
    *most, last = fixed["names"]
    instead = f"Holding {', '.join(most)}{' and ' * bool(most)}{last} still instead"
    if best["expressions"] == fixed["expressions"]:
        other = "No combination below does much better than leaving the inputs still."
    elif _everywhere(fixed):
        other = f"{instead} would lose {_loses(fixed, unit)}."
    else:
        other = f"{instead} is not possible in all of the region."
    yield Text(f"That loses {_loses(best, unit)}. {other}")
    if crosses := best["over_region"]["crosses"]:
        yield Text(f"It can cross {', '.join(crosses)}, so let a limit override it.")


def region_blocks(design: Mapping[str, Any]) -> list[Block]:
    """Each region in full."""
    blocks: list[Block] = []
    for k, region in enumerate(design["regions"]):
        blocks += [Heading(_title(k, region)), *_region(region, design["objective_unit"])]
    return blocks


def _region(region: Mapping[str, Any], unit: str) -> Iterator[Block]:
    centre, neighbours = region["centre"], ", ".join(str(k + 1) for k in region["neighbours"])
    yield Text(
        f"At {_listed(centre['disturbances'])} the optimum is "
        f"{number(centre['objective'])} {unit}".rstrip()
        + f", at {_listed(centre['inputs'])}."
        + f" Neighbouring regions: {neighbours}." * bool(neighbours)
    )
    if prices := [f"{number(x, 3)} for {name}" for name, x in centre["shadow_prices"].items()]:
        yield Text(f"One unit of back-off costs {', '.join(prices)}.")
    if not region["reduced_gradient"]:
        return
    if region["linear"]:
        yield from _choices(region["linear"], unit)
    yield Text("To lose nothing, hold the reduced gradient at zero. At that optimum it is:")
    yield from (Text(text, "code") for text in region["reduced_gradient"])
    if region["invariants"]:
        yield Text("Each of these invariants is zero at every optimum of the region:")
        yield from (Text(text, "code") for text in region["invariants"])
    else:
        yield Text(f"No invariants: {region['message']}.")


def _choices(linear: Mapping[str, Any], unit: str) -> Iterator[Block]:
    named = [("Fixed inputs", linear["fixed_inputs"])]
    named += [("Single", held) for held in linear.get("singles", ())]
    named += [(f"Best {len(held['names'])}", held) for held in linear["subsets"]]
    named += [(title, linear[key]) for key, title in _METHODS.items()]
    choices: dict[tuple[str, ...], tuple[str, Mapping[str, Any]]] = {}
    for title, held in named:
        if "H" in held:
            choices.setdefault(tuple(held["expressions"]), (title, held))
    chosen = tuple((linear["recommended"] or {}).get("expressions", ()))
    rows: list[list[Cell]] = [
        [
            title + " (chosen)" * (key == chosen),
            ", ".join(_equations(held) if _plain(held) else _signals(held)),
            *(number(held["over_region"][figure], 3) for figure in _FIGURES),
        ]
        for key, (title, held) in choices.items()
    ]
    notes = [f"{x.capitalize()}." for x in [linear["null_space"].get("message")] if x]
    if not all(_everywhere(held) for _, held in choices.values()):
        notes.append("A dash: in part of the region, no steady state has these setpoints.")
    if "F_check" in linear:
        notes.append(
            f"The optimal sensitivity is within {linear['F_check']:.0e} of re-optimization."
        )
    headers = ("Choice", "Signals", labelled("Average loss", unit), labelled("Worst loss", unit))
    yield Table(headers, rows, " ".join(notes))
    for title, held in choices.values():
        if not _plain(held):
            yield Text(f"{title}:")
            yield from (Text(text, "code") for text in _equations(held))


def _signals(held: Mapping[str, Any]) -> list[str]:
    return [
        name for name, used in zip(held["names"], np.any(held["H"], axis=0), strict=True) if used
    ]


def _plain(held: Mapping[str, Any]) -> bool:
    """Whether signals are held as they are, and not in a combination."""
    return len(_signals(held)) == len(held["H"])
