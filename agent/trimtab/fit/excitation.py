"""Whether the inputs moved enough, and apart enough, for their effects to be told."""

from collections.abc import Sequence

import numpy as np

from trimtab.arrays import Array
from trimtab.errors import Finding, InputError
from trimtab.fit.record import Record
from trimtab.fit.residuals import scatter
from trimtab.fit.terms import unexplained
from trimtab.fit.wording import listed

_INSEPARABLE, _ENTANGLED = 0.05, 0.3
"""The share of an input's movement that is its own. Its gain's error grows as the inverse."""
_FEW_MOVES = 1.5
"""In ranges travelled: one step is one, and there and back is two."""


def check_excitation(record: Record, names: Sequence[str], file: str) -> list[str]:
    """Warnings. Raises `InputError` where any model would be a guess."""
    inputs = record.inputs
    still = np.ptp(inputs, axis=0) <= 1e-9 * np.abs(inputs).max(axis=0)
    if still.any():
        advice = "so its effect is unknown; step it, or leave it out of --inputs"
        raise InputError(
            *(
                Finding(f"{names[k]} never moved (it stayed at {inputs[0, k]:g}), {advice}", file)
                for k in np.flatnonzero(still).tolist()
            )
        )
    # Means over short blocks, so that a sensor's noise does not pass for a move of its own.
    slow = record.coarse(min(len(record) // 200 + 1, max(len(record) // 20_000, 10))).inputs
    own = _own_shares(slow)
    if (own < _INSEPARABLE).any():
        together = listed([names[k] for k in np.flatnonzero(own < _ENTANGLED).tolist()])
        message = (
            f"{together} moved only together, so their effects cannot be told apart; "
            "move each by itself, or keep one of them in --inputs"
        )
        raise InputError(Finding(message, file))
    warnings = []
    if (own < _ENTANGLED).any():
        warnings.append(
            f"{listed([names[k] for k in np.flatnonzero(own < _ENTANGLED).tolist()])} moved mostly "
            f"together: only {own.min():.0%} of the movement is independent. Their separate gains "
            "are uncertain, and the model is untested where they move apart."
        )
    for name, values, means in zip(names, inputs.T, slow.T, strict=True):
        jitter = scatter(np.diff(values)) / np.sqrt(2)
        if jitter > 0.7 * values.std() and len(values) > 200:
            warnings.append(
                f"{name} moved too little: it only jitters from sample to sample. If that is "
                "noise, its gain and its range mean nothing."
            )
        elif np.abs(np.diff(means)).sum() < _FEW_MOVES * np.ptp(means) and _levels(values) < 4:
            warnings.append(
                f"{name} moved too little to be sure of: with one move, a disturbance can "
                "pass for its effect."
            )
    return warnings


def _levels(values: Array) -> int:
    counts = np.histogram(values, 20)[0]
    return int((counts > len(values) / 100).sum())


def _own_shares(inputs: Array) -> Array:
    columns = list(((inputs - inputs.mean(axis=0)) / np.maximum(inputs.std(axis=0), 1e-300)).T)
    shares = [
        unexplained(column, columns[:k] + columns[k + 1 :]) if column.any() else 1.0
        for k, column in enumerate(columns)
    ]
    return np.array(shares)
