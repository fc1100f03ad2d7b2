"""Builds a model file that an engineer can read and edit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array
from trimtab.fit.terms import Term
from trimtab.fit.wording import Names, number, remarked, scalar

_WIDTH = 100


@dataclass(frozen=True)
class Box:
    """The inputs' ranges."""

    low: Array
    high: Array

    @property
    def half(self) -> Array:
        return (self.high - self.low) / 2

    @property
    def middle(self) -> Array:
        """Rounded as it is written, so that the file is the model that was fitted."""
        digits = (3 - np.floor(np.log10(self.half)).astype(int)).tolist()
        return np.array(list(map(round, (self.low + self.half).tolist(), digits)))

    def scaled(self, values: Array) -> Array:
        return np.asfortranarray((values - self.middle) / self.half)


def time_unit_for(lag: float) -> str:
    return "s" if lag < 600 else "min" if lag < 36_000 else "h"


class ModelText:
    """``inputs`` has the inputs' units by name. A wished name is changed if it is taken."""

    def __init__(
        self, inputs: Mapping[str, str], outputs: Sequence[str], box: Box, time_unit: str
    ) -> None:
        self.inputs, self.box, self.time_unit = inputs, box, time_unit
        self.names = Names([*inputs, *outputs])
        self.moves: list[str] = []
        """The names of the inputs as the formulas use them."""
        keys = ("parameters", "states", "define", "equations", "units")
        self._blocks: dict[str, list[str]] = {key: [] for key in keys}

    def centre_inputs(self) -> None:
        self.section("Each input's distance from the middle of its range")
        for name, middle in zip(self.inputs, self.box.middle, strict=True):
            self.moves.append(
                self.define(f"d_{name}", [name, number(-middle, 15)][: 1 + bool(middle)])
            )

    def scale_inputs(self) -> None:
        self.section("Each input, from -1 to 1 over its range")
        for name, middle, half in zip(self.inputs, self.box.middle, self.box.half, strict=True):
            centred = f"({name} + {number(-middle, 15)})" if middle else name
            self.moves.append(self.define(f"z_{name}", [f"{centred} / {number(half, 12)}"]))

    def coefficient_name(self, output: str, term: Term) -> str:
        kind = "gain" if len(term) == 1 else "curve"
        return "_".join([output, kind, *(list(self.inputs)[k] for k in term)])

    def parameter(self, wish: str, value: float, remark: str, digits: int = 6) -> str:
        name = self.names.new(wish)
        self._blocks["parameters"].append(remarked(f"  {name}: {number(value, digits)}", remark))
        return name

    def section(self, title: str) -> None:
        self._blocks["define"].append(f"  # {title}")

    def define(self, wish: str, summands: Sequence[str]) -> str:
        name = self.names.new(wish)
        self.output(name, summands, "")
        return name

    def output(self, name: str, summands: Sequence[str], unit: str) -> None:
        """A sum, over as many lines as it needs."""
        lines = [summands[0].replace("+ -", "- ")]
        for summand in summands[1:]:
            piece = f"+ {summand}".replace("+ -", "- ")
            if len(lines[-1]) + len(piece) < _WIDTH - 5:
                lines[-1] += f" {piece}"
            else:
                lines.append(piece)
        if len(lines) == 1 and len(name) + len(lines[0]) + 4 <= _WIDTH:
            value = lines[0] if " " in lines[0] else scalar(lines[0])
            self._blocks["define"].append(f"  {scalar(name)}: {value}")
        else:
            self._blocks["define"] += [f"  {scalar(name)}: >-", *(f"    {line}" for line in lines)]
        self._blocks["units"] += [f"  {scalar(name)}: {scalar(unit)}"] if unit else []

    def state(self, name: str, rate: str, initial: float, unit: str = "") -> None:
        self._blocks["states"].append(_entry(name, unit, initial=number(initial)))
        self._blocks["equations"].append(f"  - der({name}) = {rate}")

    def text(self, title: str, initial: Array, about_inputs: str) -> str:
        lines = ["format: 1", f"name: {scalar(title)}", f"time_unit: {self.time_unit}"]
        lines.append(remarked("inputs:", about_inputs))
        ends = zip(self.box.low, self.box.high, initial, strict=True)
        for (name, unit), values in zip(self.inputs.items(), ends, strict=True):
            low, high, start = (number(value, 10) for value in values)
            lines.append(_entry(name, unit, min=low, max=high, initial=start))
        for key, block in self._blocks.items():
            lines += [f"{key}:", *block] if block else []
        return "\n".join(lines) + "\n"


def _entry(name: str, unit: str, **values: str) -> str:
    values |= {"unit": scalar(unit)} if unit else {}
    return f"  {scalar(name)}: {{{', '.join(f'{key}: {value}' for key, value in values.items())}}}"
