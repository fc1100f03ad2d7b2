"""What the live page asks for, as JSON. Null stands for a number that is not finite."""

import json
import math
from collections.abc import Collection
from dataclasses import asdict
from typing import Any

from trimtab.arrays import Array
from trimtab.journal.amounts import earnings_words, gain_words
from trimtab.journal.history import History
from trimtab.records import Run, Status
from trimtab.web.trends import trends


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


def _listed(values: Array) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def trend_data(history: History, keys: Collection[str]) -> dict[str, Any]:
    found = {
        trend.subject.key: {
            "scale": trend.scale,
            "stepped": trend.subject.stepped,
            "lines": [
                {
                    "style": line.style,
                    "label": line.label,
                    "times": line.times.round(3).tolist(),
                    "values": _listed(line.values),
                }
                for line in trend.lines
            ],
        }
        for trend in trends(history, keys)
    }
    return {
        "since": history.since,
        "until": history.end,
        "marks": [asdict(mark) for mark in history.marks()],
        "steady": history.steady_periods().tolist(),
        "trends": found,
    }
