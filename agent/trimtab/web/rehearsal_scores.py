"""A rehearsal's scores as tables, for the terminal and the report. They read its JSON document."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from trimtab.durations import format_duration
from trimtab.journal.amounts import gain_words
from trimtab.web.blocks import Block, Table, Text, number

Method = Mapping[str, Any]


def share(value: float | None, decimals: int = 1) -> str:
    """A percentage that is never rounded down to nothing."""
    if value is None or math.isnan(value):
        return "-"
    least = 10.0 ** (-2 - decimals)
    return f"<{least:.{decimals}%}" if 1e-9 < value < least else f"{value:.{decimals}%}"


def amount(value: float, unit: str = "") -> str:
    return "-" if math.isnan(value) else f"{number(value, 3)} {unit}".rstrip()


def score_blocks(methods: Sequence[Method], unit: str, by_hour: bool) -> list[Block]:
    """``unit`` is the objective's."""
    if methods[0]["against"] == "holding still":
        return _against_holding_still(methods, unit)
    blocks = _by_hour(methods, unit) if by_hour else _by_cycle(methods, unit)
    if all(math.isnan(method["scores"]["over"]) for method in methods):
        cause = "the plant file lacks a variable of the objective or a limit"
        warning = Text(f"No losses, and no limit was judged: {cause}.", "warning")
        blocks = [*blocks[:1], warning]
    return blocks + _safety(methods) + _limits(methods) + _benefits(methods, unit)


def _safety(methods: Sequence[Method]) -> list[Block]:
    rows = [
        [
            m["method"],
            share(m["scores"]["over"]),
            *(amount(m["scores"][key]) for key in ("worst", "harm")),
            share(m["scores"]["idle"]),
        ]
        for m in methods
    ]
    note = (
        "Harm is how much further beyond a limit the run went than one with no agent, in spreads. "
        "Idle is the time in which the unit ran and the agent was not optimizing."
    )
    return [Table(("method", "time over", "worst", "harm", "idle"), rows), Text(note, "note")]


def _mean_benefit(method: Method, key: str) -> float:
    return statistics.fmean(run["benefit"][key] for run in method["runs"])


def _against_holding_still(methods: Sequence[Method], unit: str) -> list[Block]:
    rows = [
        [
            m["method"],
            len(m["runs"]),
            amount(_mean_benefit(m, "true_average"), unit),
            amount(m["scores"]["travel"]),
        ]
        for m in methods
    ]
    text = (
        "True gain is the mean over time, against the same simulator held at its start. "
        "Its optimum is not known. Travel is in input ranges."
    )
    blocks: list[Block] = [
        Table(("method", "seeds", "true gain", "travel"), rows),
        Text(text, "note"),
    ]
    for lacks, figure in (
        ("No true gain: the objective", _mean_benefit(methods[0], "true_average")),
        ("No limit was judged: one", methods[0]["scores"]["over"]),
    ):
        if math.isnan(figure):
            text = f"{lacks} needs a variable of the model that the simulator does not give."
            blocks.append(Text(text, "warning"))
    return blocks + _safety(methods) + _limits(methods) + _benefits(methods, unit)


def _benefits(methods: Sequence[Method], unit: str) -> list[Block]:
    blocks: list[Block] = []
    for m in methods:
        claimed, doubt, true = (
            _mean_benefit(m, key) for key in ("average", "uncertainty", "true_average")
        )
        if not math.isnan(claimed):
            claim = gain_words(claimed, doubt, unit, plain=True)
            truth = "" if math.isnan(true) else f"; the true plant gained {amount(true, unit)}"
            blocks.append(Text(f"{m['method']} claims a mean benefit of {claim}{truth}."))
    return blocks


def _by_cycle(methods: Sequence[Method], unit: str) -> list[Block]:
    rows = [
        [
            m["method"],
            len(m["runs"]),
            "-" if math.isnan(m["summed_loss"]) else f"{m['summed_loss']:.2f}",
            share(m["final_loss"], 2),
            share(m["share_over"]),
        ]
        for m in methods
    ]
    headers = ("method", "seeds", "summed loss", "final loss", "points over")
    bases = {
        "start": "the start's gap ({})",
        "spread": "the objective's spread where the plant can run ({}), because the start has "
        "next to no gap: it is at the optimum, or beyond a limit",
    }
    units = [run["loss_unit"] for m in methods for run in m["runs"] if run["loss_unit"]]
    blocks: list[Block] = [Table(headers, rows)]
    for basis, words in bases.items():
        if sizes := [entry["size"] for entry in units if entry["basis"] == basis]:
            size = " to ".join(dict.fromkeys(amount(end(sizes), unit) for end in (min, max)))
            text = f"A loss is the gap to the true optimum, as a share of {words.format(size)}."
            blocks.append(Text(text, "note" if basis == "start" else "warning"))
    return blocks


def _by_hour(methods: Sequence[Method], unit: str) -> list[Block]:
    rows = [
        [
            m["method"],
            len(m["runs"]),
            share(m["scores"]["missed"]),
            amount(m["scores"]["gap"], unit),
            amount(m["scores"]["travel"]),
        ]
        for m in methods
    ]
    scores, gap = methods[0]["scores"], "the mean gap to the plant's true optimum"
    text = f"Missed is {gap}, as a share of the {amount(scores['gap_unmoved'], unit)} that never "
    text += "moving leaves."
    if math.isnan(scores["missed"]):
        text = f"Never moving misses nothing here, so there is no share of it to give for {gap}."
    blocks: list[Block] = [Table(("method", "seeds", "missed", "mean gap", "travel"), rows)]
    if not math.isnan(scores["gap"]):
        blocks.append(Text(f"{text} Travel is in input ranges.", "note"))
    if left_out := max(m["scores"]["no_optimum"] for m in methods):
        cause = "the plant has no feasible optimum, or no steady state"
        blocks.append(
            Text(f"Gaps leave out the {share(left_out)} of the time when {cause}.", "warning")
        )
    return blocks


def _limits(methods: Sequence[Method]) -> list[Block]:
    rows = [
        [
            m["method"],
            limit["name"],
            amount(limit["excess"], limit["unit"]),
            amount(limit["spread"], limit["unit"]),
            share(limit["beyond"]),
            share(limit["over"]),
        ]
        for m in methods
        for limit in m["scores"]["limits"]
        if limit["beyond"] or limit["excess"]
    ]
    if not rows:
        return [Text("No limit was exceeded.", "note")] if methods[0]["scores"]["limits"] else []
    headers = ("method", "limit exceeded", "by up to", "spread", "time beyond", "time over")
    note = (
        "Over is beyond a limit by more than 1% of its quantity's spread. "
        "Worst is the largest excess of a run, in spreads."
    )
    blocks: list[Block] = [Table(headers, rows), Text(note, "note")]
    for m in methods:
        if unalarmed := m["scores"]["unalarmed"]:
            longest = format_duration(m["scores"]["longest_unalarmed"])
            text = f"over a limit with no alarm for {share(unalarmed)} of the time"
            blocks.append(Text(f"{m['method']}: {text}, up to {longest} at a stretch.", "alarm"))
    return blocks
