"""From the flags of ``trimtab fit`` to each kind of fit. Each imports only what it needs."""

import math
import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from zipfile import BadZipFile

from trimtab.cli import recorded
from trimtab.cli.output import errors, stages
from trimtab.errors import Finding, InputError
from trimtab.fit.result import Fitted
from trimtab.table.hints import Hints

if TYPE_CHECKING:
    from trimtab.fit.dataset import Dataset


@dataclass(frozen=True)
class Wanted:
    inputs: Sequence[str]
    outputs: Sequence[str]
    model: Path | None
    parameters: Sequence[str]
    output: Path


@dataclass(frozen=True)
class Effort:
    samples: int | None
    jobs: int
    timeout: float
    settle: float | None
    lag: float | None


def from_data(
    path: Path, other: Path | None, hints: Hints, wanted: Wanted, notes: list[str]
) -> Fitted:
    with stages() as stage:

        def read(path: Path) -> "Dataset":
            with recorded.reading(path, hints, stage("Reading")) as recording:
                found = choose(recording, wanted.inputs, wanted.outputs)
                notes.extend(recording.notes)
                return found

        if wanted.model:
            from trimtab.fit.calibration import Calibration

            calibration = Calibration(wanted.model, _parts(wanted.parameters), wanted.output)
            choose, fit = calibration.dataset, calibration.fit
        else:
            from trimtab.fit.dataset import chosen_dataset as choose
            from trimtab.fit.empirical import fit_empirical as fit
        return fit(read(path), read(other) if other else None, stage("Fitting"))


def from_simulator(
    source: str | Path,
    inputs: Sequence[str],
    outputs: Sequence[str],
    effort: Effort,
    notes: list[str],
) -> Fitted:
    """``source`` names a function, or is the path of an FMU."""
    from trimtab.fit.fmu import Description, Fmu
    from trimtab.fit.function import Function
    from trimtab.fit.sampling import Simulator
    from trimtab.fit.surrogate import Plan, fit_surrogate

    given, names = dict(map(_range, _parts(inputs))), _parts(outputs)
    simulator: Simulator
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, stages() as stage:
        if isinstance(source, Path):
            description = Description(source)
            ranges, units = description.ranges(given), description.units
            middle = {name: (low + high) / 2 for name, (low, high) in ranges.items()}
            simulator = Fmu(source.name, folder, middle, description.outputs(names), effort.settle)
            try:
                shutil.unpack_archive(source, folder, "zip")
            except BadZipFile as error:
                raise InputError(Finding(f"the FMU is damaged: {error}", str(source))) from None
        else:
            ranges, units = {name: limits for name, limits in given.items() if limits}, {}
            simulator = Function(source, list(ranges), names)
            if not given or len(ranges) < len(given):
                message = "give each input with its range, as in feed=2..8,temperature=70..100"
                raise InputError(Finding(message, place="--inputs"))
        plan = Plan(ranges, units, effort.samples, effort.jobs, effort.timeout, effort.lag)
        fitted = fit_surrogate(simulator, plan, notes, stage("Sampling"))
    for note in notes:
        errors.print(note, soft_wrap=True)
    return fitted


def _parts(lists: Sequence[str]) -> list[str]:
    """A comma in brackets belongs to a name, as in x[1,2]."""
    parts = (part.strip() for text in lists for part in re.split(r",(?![^\[]*\])", text))
    return list(dict.fromkeys(filter(None, parts)))


def _range(text: str) -> tuple[str, tuple[float, float] | None]:
    name, given, limits = text.partition("=")
    if not given:
        return text, None
    try:
        low, high = map(float, re.split(r"\.\.|:", limits))
    except ValueError:
        low = high = math.nan
    if not (name.strip() and -math.inf < low < high < math.inf):
        message = f'"{text}" is not a name and a range from low to high; write it like feed=2..8.5'
        raise InputError(Finding(message, place="--inputs"))
    return name.strip(), (low, high)
