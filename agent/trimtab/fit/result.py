"""What every kind of fit gives: a model file, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trimtab.arrays import Array
from trimtab.fit.residuals import rms

_POOR = 0.5
"""An error above this share of the standard deviation leaves a quarter of the variance."""


@dataclass(frozen=True)
class Prediction:
    """An output beside a model's prediction of it. From row ``split`` on, it was not fitted."""

    name: str
    unit: str
    observed: Array
    predicted: Array
    split: int
    fitted_rms: float
    """Of the written model, on the data that it was fitted on."""
    spread: float
    """The output's standard deviation."""
    noise: float = np.nan
    times: Array | None = None

    @property
    def errors(self) -> Array:
        return (self.observed - self.predicted)[self.split :]

    @property
    def held_out_rms(self) -> float:
        return rms(self.errors)

    def amount(self, value: float) -> str:
        return f"{float(f'{value:.3g}'):g} {self.unit}".rstrip()


@dataclass(frozen=True)
class Fitted:
    text: str
    """The model file."""
    test: str
    """How the predictions were made, as a sentence."""
    predictions: Sequence[Prediction]
    warnings: Sequence[str]
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    details: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """Tables by their title, each a list of rows."""


def poor_predictions(
    predictions: Sequence[Prediction], causes: str, share: float = _POOR
) -> list[str]:
    return [
        f"{p.name} is predicted poorly: the error is {p.amount(p.held_out_rms)} RMS on data that "
        f"were not fitted, and its standard deviation is {p.amount(p.spread)}. {causes}"
        for p in predictions
        if p.held_out_rms**2 - np.nan_to_num(p.noise) ** 2 > (share * p.spread) ** 2 > 0
    ]
