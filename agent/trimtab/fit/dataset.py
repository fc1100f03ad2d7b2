"""The columns that a fit was asked for, found in a recording and put on one grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trimtab.errors import Finding, InputError
from trimtab.fit.record import Record, record_of, without_spikes
from trimtab.fit.wording import Names
from trimtab.table.recording import Column, Recording
from trimtab.table.signals import Signal, matching, no_column, signal_of

_LEAST_SAMPLES = 12
HELD_OUT = (
    "As a test, a model fitted on the first three quarters simulated the last from the inputs "
    "alone. The written model is fitted on all the data."
)


@dataclass(frozen=True)
class Dataset:
    """The signals have the model's names."""

    file: str
    inputs: Sequence[Signal]
    outputs: Sequence[Signal]
    record: Record

    @property
    def as_test(self) -> str:
        return f"As a test, the model simulated {Path(self.file).name} from its inputs alone."

    def split(self, output: int | None = None) -> int:
        """The row at which the last quarter of the samples begins: of one output, or of any."""
        known = np.isfinite(self.record.outputs)
        rows = np.flatnonzero(known.any(axis=1) if output is None else known[:, output])
        return int(rows[3 * len(rows) // 4])


def named_columns(recording: Recording, wishes: Sequence[str], role: str) -> dict[str, Column]:
    """Each wish is a column, a pattern or ``NAME=COLUMN``, or a list of those with commas."""
    found: dict[str, Column] = {}
    findings = []
    for wish in wishes:
        for part in [wish] if matching(recording, wish) else map(str.strip, wish.split(",")):
            name, _, pattern = ("", "", part) if matching(recording, part) else part.rpartition("=")
            columns = matching(recording, pattern.strip(), role) if part else []
            if part and not columns:
                findings.append(no_column(recording, pattern.strip()))
            for column in columns:
                key = name.strip() or column.heading.tag or column.heading.name
                if found.setdefault(key, column) is not column:
                    message = f'several columns would be named "{key}"; write NAME=COLUMN for each'
                    findings.append(Finding(message, recording.file))
    if findings:
        raise InputError(*findings)
    return found


def chosen_dataset(recording: Recording, inputs: Sequence[str], outputs: Sequence[str]) -> Dataset:
    """With the columns' names, mended where the model language would refuse them."""
    causes = named_columns(recording, inputs, "setpoint")
    effects = named_columns(recording, outputs, "measurement")
    for flag, columns in (("--inputs", causes), ("--outputs", effects)):
        if not columns:
            names = ", ".join(column.heading.name for column in recording.columns[:30])
            raise InputError(
                Finding(f"name some of its columns: {names}", recording.file, None, flag)
            )
    for name, column in effects.items():
        if name in causes or any(column is cause for cause in causes.values()):
            raise InputError(Finding(f"{name} is an input too", recording.file, None, "--outputs"))
    renamed = Names().of([*causes, *effects], recording.notes)
    return dataset_of(
        recording,
        {renamed[name]: column for name, column in causes.items()},
        {renamed[name]: column for name, column in effects.items()},
    )


def dataset_of(
    recording: Recording, inputs: Mapping[str, Column], outputs: Mapping[str, Column]
) -> Dataset:
    causes, effects = (
        [
            without_spikes(signal_of(recording, column, name), recording.notes, output=output)
            for name, column in columns.items()
        ]
        for columns, output in ((inputs, False), (outputs, True))
    )
    record = record_of(causes, effects, recording.notes)
    counts = np.isfinite(record.outputs).sum(axis=0) if record else np.zeros(len(effects), int)
    if record is None or counts.min() < _LEAST_SAMPLES:
        message = (
            f"{effects[int(counts.argmin())].name} has {counts.min()} samples at times when the "
            f"inputs are known, and a fit needs at least {_LEAST_SAMPLES}"
        )
        raise InputError(Finding(message, recording.file))
    return Dataset(recording.file, causes, effects, record)
