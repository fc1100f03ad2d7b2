"""The results of a replay as a document, and as the tables that the terminal and page share."""

import shlex
from collections.abc import Sequence
from dataclasses import asdict
from math import isfinite
from typing import TYPE_CHECKING, Any

from trimtab.durations import format_duration
from trimtab.replay.survey import Survey
from trimtab.steady.bands import band_setting

if TYPE_CHECKING:
    from trimtab.replay.advice import Advice

Grid = tuple[list[str], list[list[str]]]
"""Headings and rows."""


def document(survey: Survey, advice: "Sequence[Advice] | None") -> dict[str, Any]:
    label = survey.recording.timeline.label
    found = {
        "steady": survey.steady,
        "window": survey.window,
        "suggested_window": survey.suggested_window,
        "signals": {
            signal.name: {
                "unit": signal.unit,
                "samples": len(signal.values),
                "missing": signal.missing,
                "period": noise.period,
                "noise": noise.sigma,
                "autocorrelation": noise.autocorrelation,
                "steady_share": share,
                "band": survey.bands.get(signal.name),
                "unrest": asdict(unrest) if (unrest := survey.unrest.get(signal.name)) else None,
            }
            for signal, noise, share in zip(
                survey.signals, survey.noises, survey.shares, strict=True
            )
        },
        "periods": [
            {"from": label(period.start), "to": label(period.end), **asdict(period)}
            for period in survey.periods
        ],
        "notes": survey.recording.notes,
        "hints": hints(survey),
        "suggested_bands": suggested_bands(survey),
    }
    if advice is not None:
        found["recommendations"] = [
            {"time": one.time, "found": one.found, **asdict(one.recommendation)} for one in advice
        ]
    return found


def suggested_bands(survey: Survey) -> dict[str, float]:
    return {name: unrest.band for name, unrest in survey.unrest.items()}


def hints(survey: Survey) -> list[str]:
    """The size of what keeps signals from being steady, and the remedies."""
    restless = [signal for signal in survey.signals if signal.name in survey.unrest]
    if not restless:
        return []
    found = [survey.unrest[signal.name].sentence(signal) for signal in restless]
    if unscaled := [signal.name for signal in restless if signal.name not in survey.bands]:
        found.append(
            f"No model or band says how much movement matters in {', '.join(unscaled)}, "
            "so any that stands out of the noise counts."
        )
    bands = suggested_bands(survey)
    flags = " ".join(f"--band {shlex.quote(f'{name}={band:g}')}" for name, band in bands.items())
    found.append(
        f"If that much does not matter, give {flags}; in an agent file it is "
        f"{band_setting(survey.detector, bands)}. "
        "For a plant that never stands still, set schedule: {when: continuous}."
    )
    return found


def facts(survey: Survey) -> dict[str, str]:
    return {
        "Rows": f"{len(survey.steady):,}",
        "Steady": f"{survey.steady.mean():.0%}",
        "Periods": f"{len(survey.periods):,}",
        "Window": format_duration(survey.window),
        "Suggested window": format_duration(survey.suggested_window),
    }


def _figure(value: float, style: str) -> str:
    return format(value, style) if isfinite(value) else "-"


def signal_grid(survey: Survey) -> Grid:
    rows = [
        [
            signal.name,
            format_duration(noise.period) if isfinite(noise.period) else "-",
            f"{signal.missing:,}",
            f"{_figure(noise.sigma, '.3g')} {signal.unit}".strip(),
            _figure(noise.autocorrelation, ".2f"),
            f"{share:.0%}",
        ]
        for signal, noise, share in zip(survey.signals, survey.noises, survey.shares, strict=True)
    ]
    return ["signal", "every", "missing", "noise", "autocorrelation", "steady"], rows


def period_grid(survey: Survey, most_periods: int, most_signals: int) -> Grid:
    """With the means of the signals, if they are few enough to fit."""
    label = survey.recording.timeline.label
    names = [signal.name for signal in survey.signals if len(survey.signals) <= most_signals]
    rows = [
        [
            label(period.start),
            label(period.end),
            format_duration(period.end - period.start),
            *(f"{period.means[name]:.5g}" for name in names),
        ]
        for period in survey.periods[:most_periods]
    ]
    return ["from", "to", "lasts", *names], rows


def advice_grid(survey: Survey, advice: "Sequence[Advice]") -> Grid:
    rows = []
    for one in advice:
        told = one.recommendation
        moves = [
            f"{name} {one.found[name]:.5g} -> {value:.5g}"
            for name, value in told.inputs.items()
            if value != one.found[name]
        ]
        gain = "-" if told.expected_gain is None or not moves else f"{told.expected_gain:.3g}"
        why = " ".join(dict.fromkeys(filter(None, (told.reason, told.alarm))))
        when = survey.recording.timeline.label(one.time)
        rows.append([when, ", ".join(moves) or "no move", gain, why])
    return ["at", "recommendation", "expected gain", "why"], rows
