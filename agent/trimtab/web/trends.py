"""Which trends a run has and what is in each, for the live page and for the report alike."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.journal.history import History
from trimtab.records import Run, Signal
from trimtab.web.blocks import labelled

Style = Literal["value", "limit", "heading", "baseline"]

OBJECTIVE = "objective"
_GROUPS = {"setpoint": "Setpoints", "measurement": "Measurements", "parameter": "Parameters"}
_MARGIN = 0.08
_ABSURD = 1e300
"""A broken sensor may read this much. It would overflow the scale."""


@dataclass(frozen=True)
class Source:
    """One line of a trend: a recorded signal, or a constant."""

    style: Style
    label: str
    origin: Signal | float


@dataclass(frozen=True)
class Subject:
    """``name`` is the signal or the expression, and ``limits`` names the limits on it."""

    key: str
    group: str
    name: str
    unit: str
    sources: tuple[Source, ...] = ()
    limits: tuple[str, ...] = ()
    stepped: bool = False

    @property
    def title(self) -> str:
        return labelled(self.name, self.unit)


@dataclass(frozen=True)
class Line:
    style: Style
    label: str
    times: Array
    values: Array


@dataclass(frozen=True)
class Trend:
    subject: Subject
    lines: list[Line]

    @property
    def scale(self) -> tuple[float, float]:
        """A far limit or prediction would flatten the trend, so it is left off the scale."""
        own = [x.values for x in self.lines if x.style in ("value", "baseline")]
        values = np.concatenate([np.zeros(0), *own])
        values = values[np.abs(values) < _ABSURD]
        low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
        reach = high - low if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 1.0
        every = np.concatenate([[low, high], *(line.values for line in self.lines)])
        near = every[(every >= low - reach) & (every <= high + reach)]
        margin = _MARGIN * max(np.ptp(near), reach)
        return float(near.min() - margin), float(near.max() + margin)


def _of_limits(run: Run) -> list[Subject]:
    """One for each limited quantity. A side that is a signal is drawn from that signal's record,
    which goes further back than the limit may."""
    signals = {signal.name: signal for signal in run.signals if signal.role in _GROUPS}
    found: dict[str, Subject] = {}
    recorded = run.limit_signals
    for name, form, unit in zip(run.limits, run.limit_forms, run.limit_units, strict=False):
        quantity, bound, heading = (x for x in recorded if x.name == name)
        own = (
            Source("heading", "heading", heading),
            Source("value", form.quantity, signals.get(form.quantity, quantity)),
        )
        other = found.get(form.quantity)
        line = Source("limit", f"{form.relation} {form.bound}", signals.get(form.bound, bound))
        sources = (line, *(other.sources if other else own))
        names = (*(other.limits if other else ()), name)
        key = f"limit:{form.quantity}"
        found[form.quantity] = Subject(key, "Limits", form.quantity, unit, sources, names)
    return list(found.values())


def _of_signal(run: Run, signal: Signal) -> Subject:
    ends = (("min", signal.lower), ("max", signal.upper))
    sources = [Source("limit", word, end) for word, end in ends if end is not None]
    sources += [
        Source("limit", f"operator's {other.role.removeprefix('operator_')}", other)
        for other in run.signals
        if other.name == signal.name and other.role.startswith("operator_")
    ]
    sources.append(Source("value", signal.name, signal))
    key, group = f"{signal.role}:{signal.name}", _GROUPS[signal.role]
    stepped = signal.role == "setpoint"
    return Subject(key, group, signal.name, signal.unit, tuple(sources), stepped=stepped)


def subjects(run: Run) -> list[Subject]:
    """The objective, the limits, and then the signals that these do not show."""
    name = run.objective if run.objective.isidentifier() else "objective"
    found = [Subject(OBJECTIVE, "Objective", name, run.objective_unit), *_of_limits(run)]
    limited = {subject.name for subject in found[1:]}
    for role in _GROUPS:
        signals = (signal for signal in run.signals if signal.role == role)
        found += [
            _of_signal(run, x) for x in signals if role != "measurement" or x.name not in limited
        ]
    return found


def _line(style: Style, label: str, times: Array, values: Array) -> Line:
    """Without the points that lie within a level stretch or a gap."""
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    kept = np.ones(len(values), dtype=np.bool_)
    kept[1:-1] = ~(same[1:] & same[:-1])
    return Line(style, label, times[kept], values[kept])


def _objective(history: History, subject: Subject) -> Trend:
    times, values = history.objectives()
    baseline = _line("baseline", "baseline", times, values[:, 1])
    return Trend(subject, [baseline, _line("value", subject.name, times, values[:, 0])])


def trends(history: History, keys: Collection[str] | None = None) -> list[Trend]:
    """Those with these keys, or all."""
    chosen = [x for x in subjects(history.run) if keys is None or x.key in keys]
    origins = (source.origin for subject in chosen for source in subject.sources)
    signals = list(dict.fromkeys(x for x in origins if isinstance(x, Signal)))
    times, values = history.trends(signals) if signals else (np.zeros(0), np.zeros((0, 0)))
    columns, ends = (
        dict(zip(signals, values.T, strict=True)),
        as_array([history.since, history.end]),
    )

    def line(source: Source) -> Line:
        if isinstance(source.origin, Signal):
            return _line(source.style, source.label, times, columns[source.origin])
        return Line(source.style, source.label, ends, np.full(2, source.origin))

    return [
        _objective(history, x) if x.key == OBJECTIVE else Trend(x, list(map(line, x.sources)))
        for x in chosen
    ]
