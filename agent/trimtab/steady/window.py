"""The steady-state test of a window, as a pure function that the agent and replay share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, stdtrit

from trimtab.arrays import Array, Mask, as_array
from trimtab.settings.steady import AnyDetector, CaoRhinehart, ToleranceBand
from trimtab.steady.bands import slow_movement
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
    deviations: Array
    """The samples less their mean, with lone spikes mended."""
    movement: Array
    """The narrowest band that would pass the window."""
    excused: Mask
    """Passed only because the movement is within the drift band. The error includes it."""


def least_count(window: float, period: float) -> int:
    """The fewest samples that make a window: a quarter of those due, and five if five are due."""
    due = window / period
    return int(max(LEAST_SAMPLES, min(due, 5), due / 4))


def longest_gap(window: float, period: float) -> float:
    """After a longer time without a sample, the window starts again."""
    return max(window / 2, 2.5 * period)


class Travel:
    """The range of each signal's window means over the last tests."""

    def __init__(self, signals: int) -> None:
        self._means = np.zeros((signals, MEMORY_WINDOWS * TESTS_PER_WINDOW))
        self._count = 0

    def add(self, mean: Array) -> None:
        self._means[:, self._count % self._means.shape[1]] = mean
        self._count += 1

    def start_again(self) -> None:
        """Keeps only where the signals were last."""
        if self._count:
            self._means[:, 0] = self._means[:, (self._count - 1) % self._means.shape[1]]
            self._count = 1

    def distance(self) -> Array:
        seen = self._means[:, : max(self._count, 1)]
        distance: Array = seen.max(axis=1) - seen.min(axis=1)
        return distance


class WindowTest:
    """``noise`` is each signal's declared standard deviation, NaN where it is not known.

    ``among`` is how many signals must all pass, if there are others than these. ``bands`` are
    the drift bands, zero where there is none.
    """

    def __init__(
        self,
        detector: AnyDetector,
        names: Sequence[str],
        noise: Array,
        among: int = 0,
        bands: Array | float = 0.0,
    ) -> None:
        self._drift_bands = bands
        self._among = among or len(names)
        self._detector, self._declared = detector, np.nan_to_num(noise)
        stated = detector.band if isinstance(detector, ToleranceBand) else {}
        self._bands = as_array([stated.get(name, np.nan) for name in names])

    def assess(self, windows: Array, travel: Array) -> Assessment:
        """Judges finite samples of shape (..., signals, count).

        ``travel``, of shape (..., signals), is how far each signal has come of late.
        """
        shape, count = windows.shape[:-1], windows.shape[-1]
        rows = windows.reshape(-1, count)
        fit = fit_windows(rows, self._among)
        declared = (np.zeros(shape) + self._declared).ravel()
        score, error = self._score(fit, rows), _error(fit, declared)
        # The declared noise may be wrong, so it only excuses what is far smaller than itself.
        slight = declared / np.sqrt(count)
        at_rest = _at_rest(fit, slight, travel.ravel())
        if at_rest.any():
            score[at_rest] = 0.0
            error[at_rest] = np.maximum(np.ptp(fit.samples[at_rest], axis=1), slight[at_rest])
        movement, bands = self._movement(fit), (np.zeros(shape) + self._drift_bands).ravel()
        excused = (score > 1) & (movement < bands)
        if excused.any():
            score[excused] = movement[excused] / bands[excused]
            error[excused] = np.hypot(error[excused], movement[excused])
        return Assessment(
            score.reshape(shape),
            fit.mean.reshape(shape),
            error.reshape(shape),
            fit.noise.reshape(shape),
            at_rest.reshape(shape),
            fit.samples.reshape(windows.shape),
            movement.reshape(shape),
            excused.reshape(shape),
        )

    def _movement(self, fit: Fit) -> Array:
        movement = slow_movement(fit.samples)
        if isinstance(self._detector, ToleranceBand):
            movement = np.maximum(movement, np.abs(fit.samples).max(axis=1))
        return movement

    def _score(self, fit: Fit, rows: Array) -> Array:
        if isinstance(self._detector, CaoRhinehart):
            score = cao_rhinehart_score(fit, self._detector)
        else:
            score = default_score(fit, self._among)
        failed = (score > 1).nonzero()[0]
        if failed.size:
            score[failed[_flickering(rows[failed])]] = 1.0
        if isinstance(self._detector, ToleranceBand):
            bands = np.resize(self._bands, len(score))
            return np.where(np.isnan(bands), score, tolerance_score(fit, bands))
        return score


def _error(fit: Fit, declared: Array) -> Array:
    """A few samples may look quiet by luck. Believe the declared noise unless they refute it."""
    widening, luck = _small_sample(fit.samples.shape[1])
    believed = (declared > 0) & (declared <= luck * fit.noise)
    floor = declared / np.sqrt(fit.samples.shape[1])
    return np.where(believed, np.maximum(fit.error, floor), fit.error * widening)


@lru_cache(maxsize=256)
def _small_sample(count: int) -> tuple[float, float]:
    """What makes two errors cover 95%, and how far luck (1 in 1,000) can shrink the noise seen."""
    freedom = max(count - 3, 1)
    return float(stdtrit(freedom, 0.977)) / 2, float(np.sqrt(freedom / chdtri(freedom, 0.999)))


def _at_rest(fit: Fit, slight: Array, travel: Array) -> Mask:
    level = np.abs(fit.mean)
    if_smooth = np.maximum(np.maximum(_OF_TRAVEL * travel, _OF_LEVEL * level), slight)
    at_rest: Mask = fit.noise <= if_smooth
    if (quiet := at_rest.nonzero()[0]).size:
        samples = fit.samples[quiet]
        if_rough = np.maximum(_ROUNDING * level + _OF_LEVEL * travel, slight)
        allowed = np.where(_smooth(samples), if_smooth[quiet], if_rough[quiet])
        at_rest[quiet] = np.ptp(samples, axis=1) <= allowed
    return at_rest


def _smooth(samples: Array) -> Mask:
    """Noise turns round at every second sample or so. A settling signal hardly ever does."""
    steps = np.sign(np.diff(samples))
    turns: Array = (steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1)
    smooth: Mask = turns <= samples.shape[1] / 8
    return smooth


def _flickering(rows: Array) -> Mask:
    """A coarse sensor that goes to and fro by its last digit, and gets nowhere."""
    found: Mask = (rows[:, 1:] == rows[:, :-1]).sum(axis=1) > rows.shape[1] / 2
    if found.any():
        rows = rows[found]
        steps, half = np.diff(rows), rows.shape[1] // 2
        digit = np.where(steps != 0, np.abs(steps), np.inf).min(axis=1)
        both_ways = (steps > 0).any(axis=1) & (steps < 0).any(axis=1)
        drift = np.abs(rows[:, :half].mean(axis=1) - rows[:, half:].mean(axis=1))
        found[found.copy()] = both_ways & (np.ptp(rows, axis=1) < 2.5 * digit) & (drift < digit / 2)
    return found
