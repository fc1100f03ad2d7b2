"""A fit's report as JSON, and as the tables that the terminal and the page share."""

import math
from typing import Any

from trimtab.fit.result import Fitted

Grid = tuple[list[str], list[list[Any]]]


def document(fitted: Fitted) -> dict[str, Any]:
    return {
        "inputs": {name: {"min": low, "max": high} for name, (low, high) in fitted.ranges.items()},
        "outputs": {
            p.name: {
                "unit": p.unit,
                "held_out_rms": p.held_out_rms,
                "fitted_rms": p.fitted_rms,
                "standard_deviation": p.spread,
                "noise": p.noise,
            }
            for p in fitted.predictions
        },
        **fitted.details,
        "test": fitted.test,
        "warnings": fitted.warnings,
    }


def _cell(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        digits = 2 if key == "standard_error" else 4
        return f"{float(f'{value:.{digits}g}'):g}" if math.isfinite(value) else "unknown"
    return str(value)


def grids(fitted: Fitted) -> dict[str, Grid]:
    errors = [
        {
            "output": f"{p.name} ({p.unit})" if p.unit else p.name,
            "RMS error, held out": p.held_out_rms,
            "RMS error, fitted": p.fitted_rms,
            "standard deviation": p.spread,
            **({} if p.times is None else {"noise": p.noise}),
        }
        for p in fitted.predictions
    ]
    ranges = [{"input": n, "min": low, "max": high} for n, (low, high) in fitted.ranges.items()]
    tables = {"ranges": ranges, **fitted.details, "predictions": errors}
    return {
        title.capitalize(): (
            [
                (f"{key[:-2]} (s)" if key.endswith("_s") else key).replace("_", " ")
                for key in rows[0]
            ],
            [[_cell(*entry) for entry in row.items()] for row in rows],
        )
        for title, rows in tables.items()
        if rows
    }
