"""What the live page asks for, as JSON. Null stands for a number that is not finite."""

import json
import math
from collections.abc import Collection
from dataclasses import asdict
from typing import Any

import numpy as np

from trimtab.arrays import Array
from trimtab.journal.amounts import earnings_words, gain_words
from trimtab.journal.history import History
from trimtab.records import Run
from trimtab.status import Status
from trimtab.web.trends import Trend, trends

_DIGITS = 4


def price_words(run: Run, price: float, error: float | None, unit: str) -> str:
    """A shadow price, for a limit in that unit."""
    return gain_words(price, error, f"{run.objective_unit} per {unit or 'unit'}".lstrip())


def _advice(status: Status) -> str | None:
    """Exactly what would be written."""
    moves = (
        f"{x.name} {x.value:.5g} -> {x.recommended} {x.unit}".rstrip()
        for x in status.setpoints
        if x.recommended and x.value is not None
    )
    return ", ".join(moves) or None


def status_data(status: Status, run: Run) -> dict[str, Any]:
    unit, latest = run.objective_unit, status.latest
    words = {
        "earnings": earnings_words(status.earnings, unit),
        "gain": latest and gain_words(latest.expected_gain, latest.gain_uncertainty, unit),
        "prices": [
            None if x.price is None else price_words(run, x.price, x.price_error, x.unit)
            for x in status.limits
        ],
    }
    found: dict[str, Any] = json.loads(status.model_dump_json(), parse_constant=lambda _: None)
    return found | {"advice": _advice(status), "words": words}


def _listed(values: Array, extent: float) -> list[float | None]:
    """With no more digits than a plot of that extent can use."""
    decimals = min(_DIGITS - math.floor(math.log10(extent)), 300) if 0 < extent < math.inf else 0
    with np.errstate(all="ignore"):
        return [x if math.isfinite(x) else None for x in values.round(decimals).tolist()]


def _drawn(trend: Trend, seconds: float) -> dict[str, Any]:
    low, high = trend.scale
    lines = [
        {
            "style": line.style,
            "label": line.label,
            "times": _listed(line.times, seconds),
            "values": _listed(line.values, high - low),
        }
        for line in trend.lines
    ]
    return {"scale": (low, high), "stepped": trend.subject.stepped, "lines": lines}


def trend_data(history: History, keys: Collection[str]) -> dict[str, Any]:
    seconds = history.end - history.since
    found = {trend.subject.key: _drawn(trend, seconds) for trend in trends(history, keys)}
    return {
        "since": history.since,
        "until": history.end,
        "marks": [asdict(mark) for mark in history.marks()],
        "steady": history.steady_periods().tolist(),
        "trends": found,
    }
