"""An FMU as a simulator, through FMPy. Only a worker of `sampling` runs its binary."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.durations import format_duration
from trimtab.errors import Finding, InputError, TrimtabError, suggest
from trimtab.fit.sampling import Outcome, Unusable, Values

Range = tuple[float, float]
_REAL = ("Real", "Float32", "Float64")
_STEPS = 200
_LONGER = (1, 4, 16, 64, 256, 1024)
"""The multiples of the first guess of the settling time that are tried."""
_SETTLED = 3e-4
"""Of an output's swing: its greatest movement in the last quarter of a run."""


class Description:
    """What an FMU says of itself. Reading it runs nothing."""

    def __init__(self, path: Path) -> None:
        try:
            import fmpy
        except ImportError:
            raise TrimtabError("an FMU needs FMPy: pip install fmpy") from None
        self._file = str(path)
        if not path.is_file():
            raise InputError(Finding("there is no such file", self._file))
        try:
            read = fmpy.read_model_description(self._file, validate=False)
        except Exception as error:  # noqa: BLE001 - FMPy raises no class of its own
            raise InputError(Finding(f"this is not an FMU: {error}", self._file)) from None
        self._variables = {v.name: v for v in read.modelVariables if v.type in _REAL}
        self.units = {name: _declared(v, "unit") or "" for name, v in self._variables.items()}

    def _with(self, *causalities: str) -> list[str]:
        return [name for name, v in self._variables.items() if v.causality in causalities]

    def ranges(self, given: Mapping[str, Range | None]) -> dict[str, Range]:
        """Those given, or else all its inputs, with its own limits where none are given."""
        ranges, findings, settable = {}, [], self._with("input", "parameter")
        for name, limits in (given or dict.fromkeys(self._with("input"))).items():
            if name not in settable:
                findings.append(
                    f'there is no input or parameter "{name}" {suggest(name, settable)}'
                )
                continue
            low, high = (_declared(self._variables[name], end) for end in ("min", "max"))
            if limits or (low and high and 0 < float(high) - float(low) < 1e30):
                ranges[name] = limits or (float(low), float(high))
            else:
                findings.append(f"it gives no range for {name}; write it like {name}=0..10")
        if findings or not ranges:
            findings = findings or [f"it has no inputs; name some of: {', '.join(settable[:12])}"]
            raise InputError(*(Finding(text, self._file, place="--inputs") for text in findings))
        return ranges

    def outputs(self, given: Sequence[str]) -> list[str]:
        names = list(given) or self._with("output")
        for name in names or [""]:
            if name not in self._variables:
                lack = f'there is no variable "{name}"' if name else "it has no outputs"
                message = f"{lack} {suggest(name, self._variables)}"
                raise InputError(Finding(message, self._file, place="--outputs"))
        return names


def _declared(variable: Any, key: str) -> Any:
    return getattr(variable, key, None) or getattr(variable.declaredType, key, None)


@dataclass(frozen=True)
class Fmu:
    label: str
    folder: str
    """Where it has been unpacked."""
    middle: Values
    outputs: Sequence[str]
    settle: float | None
    """How long it takes to settle. None lengthens the run until it has."""

    def load(self) -> Callable[[Values], Outcome]:
        return _Runner(self).evaluate


class _Runner:
    """Each run settles at the middle of the box and then steps, which shows the lag as well."""

    def __init__(self, fmu: Fmu) -> None:
        import fmpy

        self._fmu, self._simulate = fmu, fmpy.simulate_fmu
        self._description = read = fmpy.read_model_description(fmu.folder, validate=False)
        if fmpy.platform not in (built := fmpy.supported_platforms(fmu.folder)):
            raise Unusable(
                f"it has no binary for {fmpy.platform}, only {', '.join(built) or 'none'}"
            )
        self._inputs = [
            v.name for v in read.modelVariables if v.causality == "input" and v.name in fmu.middle
        ]
        stop, step = (
            getattr(read.defaultExperiment, key, None) for key in ("stopTime", "stepSize")
        )
        self._first = fmu.settle or float(stop or 0) or 100.0
        self._step = float(step or 0)

    def _run(self, point: Values, length: float, start: Values) -> tuple[Array, Array]:
        """The times from the step on, and the outputs then. The first row is just before it."""
        # A solver inside the FMU may need the step that its author chose.
        step = self._step or min(length / _STEPS, 5 * self._first / _STEPS)
        length = step * max(round(length / step), 8)
        signals = np.array(
            [
                (time, *(values[name] for name in self._inputs))
                for time, values in (
                    (0, start),
                    (length, start),
                    (length, point),
                    (3 * length, point),
                )
            ],
            dtype=[(name, float) for name in ("time", *self._inputs)],
        )
        result = self._simulate(
            self._fmu.folder,
            model_description=self._description,
            validate=False,
            start_time=0,
            stop_time=2 * length,
            output_interval=step,
            start_values=point | {name: start[name] for name in self._inputs},
            input=signals if self._inputs else None,
            output=list(self._fmu.outputs),
            logger=lambda *_: None,
        )
        if result["time"][-1] < 2 * length - step:
            raise RuntimeError("the FMU ended the run early")
        rows = result[np.searchsorted(result["time"], length - step / 2) :]
        return rows["time"] - length, as_array([rows[name] for name in self._fmu.outputs]).T

    def evaluate(self, point: Values) -> Outcome:
        try:
            return self._settled(point, self._fmu.middle)
        except Exception:  # noqa: BLE001 - it may be the middle that fails, and not this point
            return Outcome(self._settled(point, point).values, "it did not settle from its start")

    def _settled(self, point: Values, start: Values) -> Outcome:
        names = self._fmu.outputs
        for factor in _LONGER[:1] if self._fmu.settle else _LONGER:
            times, values = self._run(point, self._first * factor, start)
            if not np.isfinite(values).all():
                return Outcome(failure="an output is not a number")
            end, late = values[-1], np.ptp(values[times >= 0.75 * times[-1]], axis=0)
            allowed = _SETTLED * (30 if self._fmu.settle else 1) * np.ptp(values, axis=0)
            if (late <= allowed + 1e-9 * np.abs(end)).all():
                areas = np.trapezoid(end - values, times, axis=0).tolist()
                steps = zip((end - values[0]).tolist(), areas, strict=True)
                outputs = dict(zip(names, end.tolist(), strict=True))
                return Outcome(outputs, areas=dict(zip(names, steps, strict=True)))
        moving = names[int(np.argmax(late - allowed))]
        return Outcome(
            failure=f"{moving} had not settled in {format_duration(times[-1])}; see --settle"
        )
