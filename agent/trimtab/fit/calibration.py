"""The parameters of an existing model, from recorded data."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from trimtab.durations import format_duration
from trimtab.errors import Finding, InputError, SolveError, suggest
from trimtab.fit.calibration_file import calibrated_text
from trimtab.fit.dataset import HELD_OUT, Dataset, dataset_of, named_columns
from trimtab.fit.estimation import Estimation, Verdict
from trimtab.fit.record import Record
from trimtab.fit.residuals import noise_of, rms
from trimtab.fit.result import Fitted, Prediction, poor_predictions
from trimtab.fit.simulation import Simulation
from trimtab.fit.wording import header, listed
from trimtab.model.steady_state import SteadyStates
from trimtab.model.symbolic import Model
from trimtab.project import load_model
from trimtab.table.hints import Progress
from trimtab.table.recording import Column, Recording
from trimtab.table.signals import matching, no_column

_ROWS, _BUSY_ROWS = 4000, 1200
"""The most rows that are simulated: the integrator starts anew wherever an input changes."""
_STEPS_PER_LAG = 25
_MOST_UNASKED = 30
_UNSURE = 0.25


class Calibration:
    """``wanted`` has names or patterns. With none, every parameter that matters is fitted.

    ``target`` is where the file will be saved.
    """

    def __init__(self, path: Path, wanted: Sequence[str], target: Path) -> None:
        self._path, self._target, self._model = path, target, Model(load_model(path)[0])
        self._steady, known = SteadyStates(self._model), self._model.parameters
        self._wanted: list[str] = []
        for wish in wanted:
            found = [n for n in known if wish in (n, n.partition("[")[0]) or fnmatchcase(n, wish)]
            if not found:
                message = f'the model has no parameter "{wish}" {suggest(wish, known)}'
                raise InputError(Finding(message, str(path), place="--parameters"))
            self._wanted += [name for name in found if name not in self._wanted]

    def dataset(
        self, recording: Recording, inputs: Sequence[str], outputs: Sequence[str]
    ) -> Dataset:
        """Finds the model's names among the columns. A recorded parameter is one more input."""
        model = self._model
        free = [name for name in model.parameters if name not in self._wanted]
        causes = self._tied(recording, inputs, [*model.inputs, *free], "--inputs", "setpoint")
        for name in (*model.inputs, *free):
            role = "setpoint" if name in model.inputs else "parameter"
            if name not in causes and (column := _column(recording, name, role)):
                causes[name] = column
        if lacking := [name for name in model.inputs if name not in causes]:
            advice = ". Name its column with --inputs {}=COLUMN"
            raise InputError(*(no_column(recording, n, advice.format(n)) for n in lacking))
        if recorded := [name for name in free if name in causes]:
            recording.notes.append(f"Read from the data, and not fitted: {listed(recorded)}.")
        results = [*model.states, *model.definitions]
        effects = self._tied(recording, outputs, results, "--outputs", "measurement") or {
            name: column
            for name in results
            if (column := _column(recording, name, "measurement"))
            and not any(column is cause for cause in causes.values())
        }
        if not effects:
            message = (
                f"no column has the name of a state or a definition ({', '.join(results[:12])}); "
                "give --outputs NAME=COLUMN"
            )
            raise InputError(Finding(message, recording.file))
        return dataset_of(recording, {n: causes[n] for n in (*model.inputs, *recorded)}, effects)

    def _tied(
        self, recording: Recording, wishes: Sequence[str], names: list[str], flag: str, role: str
    ) -> dict[str, Column]:
        tied = {}
        for name, column in named_columns(recording, wishes, role).items():
            alike = [n for n in names if _column(recording, n, role) is column]
            if name not in names and len(alike) != 1:
                message = (
                    f'the model has no "{name}" here {suggest(name, names)}; write NAME=COLUMN'
                )
                raise InputError(Finding(message, str(self._path), place=flag))
            tied[name if name in names else alike[0]] = column
        return tied

    def fit(self, data: Dataset, other: Dataset | None, progress: Progress) -> Fitted:
        try:
            return self._fit(data, other, progress)
        except SolveError as error:
            message = (
                f"{error}; check the starting values, and that the data have the model's units"
            )
            raise InputError(Finding(message, str(self._path))) from None

    def _fit(self, data: Dataset, other: Dataset | None, progress: Progress) -> Fitted:
        model, recorded = self._model, [s.name for s in data.inputs[len(self._model.inputs) :]]
        if other and [s.name for s in (*other.inputs, *other.outputs)] != [
            s.name for s in (*data.inputs, *data.outputs)
        ]:
            raise InputError(Finding(f"it lacks or adds signals of {data.file}", other.file))
        simulation = Simulation(self._steady, recorded, [s.name for s in data.outputs])
        names = self._wanted or self._unasked(simulation, recorded)
        places = [model.parameters.index(name) for name in names]
        estimation = Estimation(simulation, model.p_nominal, places)
        record = self._sampled(data.record)
        split = 0 if other else replace(data, record=record).split()
        if split:
            estimation.fit(record.rows(slice(split)))
            progress(0.6)
        early, converged = estimation.point, estimation.fit(record)
        test = self._sampled(other.record.from_unknown_state()) if other else record
        tested = estimation.predict(test, estimation.point[: len(names)] if other else early)
        errors = record.outputs - estimation.predict(record, estimation.point)
        raw = data.record.rows(slice(_ROWS))
        fine = raw.outputs - estimation.predict(raw, estimation.point)
        predictions = [
            Prediction(
                s.name,
                model.spec.unit_of(s.name) or s.unit,
                test.outputs[:, k],
                tested[:, k],
                split,
                rms(errors[:, k]),
                float(s.values.std()),
                noise_of(fine[:, k]),
                test.times,
            )
            for k, s in enumerate(data.outputs)
        ]
        verdicts = dict(zip(names, estimation.verdicts(record), strict=True))
        warnings = _doubts(verdicts) + poor_predictions(
            predictions, "The equations may lack something, or another parameter may be wrong."
        )
        warnings += [] if converged else ["The search did not converge; try other starting values."]
        warnings += [
            f"{name} is fitted outside its range, {entry.extent}, so the range was widened."
            for name, entry in model.spec.ranges.items()
            if name in verdicts and not entry.covers(verdicts[name].value)
        ]
        sentence = other.as_test if other else HELD_OUT
        if test.centre:
            sentence += f" The errors are those of means over {format_duration(test.step)}."
        origin = f"{self._path.name}, with {listed(names)} fitted to {Path(data.file).name}."
        before = model.spec.parameters
        text = header(origin, sentence, predictions, warnings)
        text = calibrated_text(self._path, self._target, text, model.spec, verdicts)
        rows = [
            {"name": n, "before": before[n], "value": v.value, "standard_error": v.error}
            for n, v in verdicts.items()
        ]
        return Fitted(text, sentence, predictions, warnings, details={"parameters": rows})

    def _unasked(self, simulation: Simulation, recorded: Sequence[str]) -> list[str]:
        names = [self._model.parameters[k] for k in simulation.influential]
        names = [name for name in names if name not in recorded]
        if not 0 < len(names) <= _MOST_UNASKED:
            message = f"the outputs depend on {len(names) or 'none'} of its parameters"
            advice = "name those to fit" if names else "give a name to each number to be fitted"
            raise InputError(Finding(f"{message}; {advice}", str(self._path), place="--parameters"))
        return names

    def _sampled(self, record: Record) -> Record:
        lag, changes = self._steady.time_constant, np.diff(record.inputs, axis=0).any(axis=1)
        most = _BUSY_ROWS if changes.mean() > 0.2 else _ROWS
        size = min(-(-len(record) // most), int(lag / _STEPS_PER_LAG / record.step))
        return record.coarse(size).excerpt(most).settled(5 * lag)


def _column(recording: Recording, name: str, role: str) -> Column | None:
    """A model may have both A and a, so a parameter's name must be spelled exactly."""
    found = matching(recording, name, role)
    if role == "parameter":
        found = [c for c in found if name in (c.heading.name, c.heading.tag)]
    return found[0] if len(found) == 1 and np.isfinite(found[0].values).any() else None


def _doubts(verdicts: dict[str, Verdict]) -> list[str]:
    names, groups = list(verdicts), list[set[int]]()
    for k, verdict in enumerate(verdicts.values()):
        if verdict.partners:
            group = {k, *verdict.partners}
            group = group.union(*(other for other in groups if other & group))
            groups = [*(other for other in groups if not other & group), group]
    warnings = [
        f"{listed([names[k] for k in sorted(group)])} cannot be told apart by these data: a change "
        "in one can be made up by the others. Fix one by leaving it out of --parameters."
        for group in groups
    ]
    for name, verdict in verdicts.items():
        if not verdict.partners and np.isinf(verdict.error):
            warnings.append(f"These data say nothing about {name}: it hardly affects the outputs.")
        elif not verdict.partners and verdict.error > _UNSURE * abs(verdict.value):
            warnings.append(
                f"{name} is poorly determined: {verdict.value:.3g}, with a standard error of "
                f"{verdict.error:.2g}."
            )
    return warnings
