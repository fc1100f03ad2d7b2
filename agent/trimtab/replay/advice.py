"""What an agent would have recommended at each steady state of a recording."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from trimtab.errors import Finding, InputError
from trimtab.optimizer import Optimizer, Recommendation
from trimtab.project import load_project
from trimtab.replay.survey import Period, Survey
from trimtab.settings.tags import LiveParameter, Measurement, Setpoint
from trimtab.steady.bands import drift_bands
from trimtab.table.hints import Progress
from trimtab.table.recording import Column, Recording
from trimtab.table.signals import Signal, choose, matching, no_column, signal_of

_ROLES = {Measurement: "measurement", Setpoint: "setpoint", LiveParameter: "parameter"}


@dataclass(frozen=True)
class Advice:
    time: float
    found: dict[str, float]
    """The setpoints that the plant had."""
    recommendation: Recommendation


class Adviser:
    """An agent file, tied to the columns of a recording."""

    def __init__(self, agent: Path, method: str | None) -> None:
        self._project = load_project(agent, method=method)
        self._optimizer = Optimizer(agent, method=method)
        self.settings = self._project.settings
        problem, detector = self._project.problem, self.settings.steady_state.detector
        bands = drift_bands(detector, problem.measurements, problem.y_scales * problem.modelled)
        self._bands = {
            name: float(band)
            for name, band, modelled in zip(
                problem.measurements, bands, problem.modelled, strict=True
            )
            if band or modelled
        }
        self._parameters: list[Signal] = []

    def signals(self, recording: Recording, patterns: Sequence[str]) -> list[Signal]:
        """The measurements and setpoints, and any other columns that must be steady too.

        A pattern ``NAME=COLUMN`` says where one of the agent's names is recorded.
        """
        settings = self.settings
        tags: dict[str, Measurement | Setpoint | LiveParameter] = {
            **settings.measurements,
            **settings.setpoints,
            **settings.live_parameters,
        }
        pairs = {pattern: pattern.partition("=") for pattern in patterns}
        given = {name: column for name, tied, column in pairs.values() if tied and name in tags}
        signals: list[Signal] = []
        findings = []
        for name, tag in tags.items():
            names = [given[name]] if name in given else _names(name, tag)
            if column := _column(recording, names, _ROLES[type(tag)]):
                signal = self._signal(recording, column, name, tag)
                (self._parameters if isinstance(tag, LiveParameter) else signals).append(signal)
            elif isinstance(tag, LiveParameter) and name not in given:
                value = self._project.model.parameters[name]
                recording.notes.append(f"No column holds {name}, so it was taken as {value:g}.")
            else:
                advice = f". Name its column with --column {name}=COLUMN"
                findings.append(no_column(recording, given.get(name, name), advice))
        if findings:
            raise InputError(*findings)
        others = [pattern for pattern, (name, _, _) in pairs.items() if name not in given]
        extra = choose(recording, others) if others else []
        return signals + [signal for signal in extra if signal.name not in tags]

    def _signal(
        self,
        recording: Recording,
        column: Column,
        name: str,
        tag: Measurement | Setpoint | LiveParameter,
    ) -> Signal:
        if not isinstance(tag, Setpoint):
            low, high = (
                -np.inf if tag.min is None else tag.min,
                np.inf if tag.max is None else tag.max,
            )
            inside = (column.values >= low) & (column.values <= high)
            if not inside.any() and np.isfinite(column.values).any():
                message = f"no value is within the min and max of {name}; are the units the same?"
                raise InputError(Finding(message, recording.file, place=column.heading.title))
            column = replace(column, values=np.where(inside, column.values, np.nan))
        signal = signal_of(recording, column, name)
        noise = tag.noise if isinstance(tag, Measurement) else 0.0
        unit = self._project.unit_of(name) or signal.unit
        declared = np.nan if noise is None else noise
        return replace(signal, unit=unit, declared=declared, band=self._bands.get(name))

    def advise(self, survey: Survey, progress: Progress = lambda _: None) -> list[Advice]:
        """One recommendation for each period. The method learns from each in turn."""
        advice = []
        for period in survey.periods:
            found = {name: period.means[name] for name in self.settings.setpoints}
            self._optimizer.tell(
                found,
                period.means,
                parameters=self._parameters_in(period, survey.window),
                errors={name: period.errors[name] for name in self.settings.measurements},
            )
            advice.append(Advice(period.observed, found, self._optimizer.ask()))
            progress(len(advice) / len(survey.periods))
        return advice

    def _parameters_in(self, period: Period, window: float) -> dict[str, float]:
        """The median over the window, or the last value before it."""
        found = {}
        for signal in self._parameters:
            ends = (period.observed - window, period.observed)
            start, end = np.searchsorted(signal.times, ends, side="right")
            if end:
                found[signal.name] = float(np.median(signal.values[min(start, end - 1) : end]))
        return found


def _names(name: str, tag: Measurement | Setpoint | LiveParameter) -> list[str]:
    """A historian knows a tag by its node, or by the end of that."""
    identifier = tag.node.split(";s=", 1)[-1]
    return [name, tag.node, identifier, re.split(r"[./:]", identifier)[-1].strip('"')]


def _column(recording: Recording, names: Sequence[str], role: str) -> Column | None:
    found = (matching(recording, name, role) for name in names)
    return next((columns[0] for columns in found if len(columns) == 1), None)
