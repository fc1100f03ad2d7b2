"""The steady-state test of a window, as a pure function that the agent and replay share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.settings.steady import AnyDetector, CaoRhinehart, ToleranceBand
from trimtab.steady.detectors import cao_rhinehart_score, default_score, tolerance_score
from trimtab.steady.fit import Fit, fit_windows

TESTS_PER_WINDOW = 10
MEMORY_WINDOWS = 20
"""How far back a signal's travel is remembered."""
LEAST_SAMPLES = 3
# A signal without noise never stops approaching its end value, so no statistical test would
# pass it. It is at rest when it moves by less than these shares of its travel, or of its level.
_OF_TRAVEL = 1e-3
_OF_LEVEL = 1e-6
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Assessment:
    """One entry for each window. A ``score`` above 1 means that it is not steady."""

    score: Array
    mean: Array
    error: Array
    noise: Array
    at_rest: Mask
    """Passed for hardly moving at all, rather than by the detector."""


def least_count(window: float, period: float) -> int:
    """The fewest samples that make a window: a quarter of those due, and five if five are due."""
    due = window / period
    return int(max(LEAST_SAMPLES, min(due, 5), due / 4))


class WindowTest:
    """``noise`` is each signal's declared standard deviation, NaN where it is not known."""

    def __init__(self, detector: AnyDetector, names: Sequence[str], noise: Array) -> None:
        self._detector, self._declared = detector, np.nan_to_num(noise)
        bands = detector.band if isinstance(detector, ToleranceBand) else {}
        self._bands = as_array([bands.get(name, np.nan) for name in names])

    def assess(self, windows: Array, travel: Array) -> Assessment:
        """Judges finite samples of shape (..., signals, count).

        ``travel``, of shape (..., signals), is how far each signal has come of late.
        """
        shape, count = windows.shape[:-1], windows.shape[-1]
        fit = fit_windows(windows.reshape(-1, count))
        score = self._score(fit).reshape(shape)
        mean, error = fit.mean.reshape(shape), fit.error.reshape(shape)
        # The declared noise may be wrong, so it only excuses what is far smaller than itself.
        declared = self._declared / np.sqrt(count)
        level = np.abs(mean)
        slight = np.maximum(np.maximum(_OF_TRAVEL * travel, _OF_LEVEL * level), declared)
        noise = fit.noise.reshape(shape)
        at_rest = noise <= slight
        if at_rest.any():
            samples = fit.samples[at_rest.ravel()]
            spread = np.ptp(samples, axis=1)
            any_shape = np.maximum(_ROUNDING * level + _OF_LEVEL * travel, declared)
            allowed = np.where(_smooth(samples), slight[at_rest], any_shape[at_rest])
            still = spread <= allowed
            at_rest[at_rest.copy()] = still
            score[at_rest] = 0.0
            error[at_rest] = np.maximum(spread[still], np.broadcast_to(declared, shape)[at_rest])
        return Assessment(score, mean, error, noise, at_rest)

    def _score(self, fit: Fit) -> Array:
        if isinstance(self._detector, CaoRhinehart):
            return cao_rhinehart_score(fit, self._detector)
        score = default_score(fit, len(self._bands))
        if isinstance(self._detector, ToleranceBand):
            bands = np.resize(self._bands, len(score))
            return np.where(np.isnan(bands), score, tolerance_score(fit, bands))
        return score


def _smooth(samples: Array) -> Mask:
    """Noise turns round at every second sample or so. A settling signal hardly ever does."""
    steps = np.sign(np.diff(samples))
    turns: Array = (steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1)
    return turns <= 2 + samples.shape[1] / 10
