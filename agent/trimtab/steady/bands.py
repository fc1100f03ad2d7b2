"""Drift bands: how much slow movement is too little to matter, and how much a window holds."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.settings.steady import AnyDetector, CaoRhinehart, DefaultDetector, ToleranceBand

_OF_SPREAD = 0.01
"""Limits are judged to this share of a measurement's spread, so less cannot change a decision."""
_PARTS = 10
"""The means of so many parts of a window keep a cycle or a step, and little of the noise."""
_HEADROOM = 1.5
"""A band that is to pass most windows must be wider than what the usual one holds."""


def drift_bands(detector: AnyDetector, names: Sequence[str], spreads: Array) -> Array:
    """The stated bands, or else the model's. A spread or a band of zero means there is none."""
    if isinstance(detector, CaoRhinehart):
        return np.zeros(len(names))
    if isinstance(detector, ToleranceBand):
        return np.where([name in detector.band for name in names], 0.0, _OF_SPREAD * spreads)
    stated = as_array([detector.drift_band.get(name, np.nan) for name in names])
    return np.where(np.isnan(stated), _OF_SPREAD * spreads, stated)


def slow_movement(deviations: Array) -> Array:
    """For each row, the drift from end to end or the swing about the mean, whichever is more."""
    movement: Array = np.abs(deviations @ _weights(deviations.shape[1])).max(axis=1)
    return movement


@lru_cache(maxsize=256)
def _weights(count: int) -> Array:
    """A column for the mean of each part, and one for the rise of the best straight line."""
    parts = min(_PARTS, count)
    members = (np.arange(count) * parts // count)[:, None] == np.arange(parts)
    line = np.linspace(-0.5, 0.5, count)
    return np.column_stack([members / members.sum(axis=0), line / (line @ line)])


def passing_band(movement: float) -> float:
    """A band of two digits that passes such movement."""
    return float(f"{_HEADROOM * movement:.2g}") if math.isfinite(movement) else 0.0


def band_setting(detector: AnyDetector, bands: Mapping[str, float]) -> str:
    """The agent file's ``detector`` with these bands added to those that it has."""
    key, stated = "drift_band", detector.drift_band if isinstance(detector, DefaultDetector) else {}
    if isinstance(detector, ToleranceBand):
        key, stated = "band", detector.band
    listed = ", ".join(f"{name}: {band:g}" for name, band in {**stated, **bands}.items())
    return f"detector: {{{key}: {{{listed}}}}}"
