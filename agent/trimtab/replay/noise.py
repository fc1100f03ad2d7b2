"""Each signal's noise, and the window that it calls for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trimtab.steady.fit import fit_windows
from trimtab.steady.window import LEAST_SAMPLES
from trimtab.table.signals import Signal

_STRETCH = 120
_STRETCHES = 400
_LEAST_WINDOW = 60
_INDEPENDENT = 13
"""So many independent samples are in 120 at a correlation of 0.8, where the detector is proven."""
_LONGER = 10
"""A window this many times longer than the noise calls for is too slow to be of use."""
_ROUND_WINDOWS = (
    *(1, 2, 5, 10, 15, 20, 30, 45),
    *(60 * minutes for minutes in (1, 1.5, 2, 3, 5, 10, 15, 20, 30, 45)),
    *(3600 * hours for hours in (1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24)),
)


@dataclass(frozen=True)
class Noise:
    sigma: float
    autocorrelation: float
    """From one sample to the next. NaN for a signal without noise."""
    period: float
    """The usual time between samples."""
    never_still: bool
    """So noisy that a constant stretch means a frozen sensor."""

    @property
    def window(self) -> float:
        rho = 0.0 if math.isnan(self.autocorrelation) else min(self.autocorrelation, 0.97)
        return self.period * max(_LEAST_WINDOW, _INDEPENDENT * (1 + rho) / (1 - rho))


def noise_of(signal: Signal) -> Noise:
    """The medians over short detrended stretches, so that moves and spikes do not count."""
    values = signal.values
    if len(values) < LEAST_SAMPLES or signal.times[0] == signal.times[-1]:
        return Noise(math.nan, math.nan, math.inf, False)
    steps = np.diff(values)
    signs = np.sign(steps[steps != 0])
    turns = int(np.count_nonzero(signs[1:] != signs[:-1]))
    sigma, rho = _medians(signal, _STRETCH)
    if rho > 0.85:
        sigma, rho = _medians(signal, 5 * _STRETCH)
    noisy = turns > max(len(signs) / 8, len(values) / 100)
    return Noise(sigma, rho if noisy else math.nan, _period(signal), turns > len(values) / 4)


def _medians(signal: Signal, count: int) -> tuple[float, float]:
    stretches = sliding_window_view(signal.values, min(count, len(signal.values)))
    fit = fit_windows(stretches[:: len(stretches) // _STRETCHES + 1], 1)
    return float(np.median(fit.noise)), float(np.median(fit.autocorrelation))


def _period(signal: Signal) -> float:
    """Taken over runs of samples, because they may come in bursts or share a coarse time."""
    times = signal.times
    distinct = np.flatnonzero(np.diff(times, prepend=-np.inf))
    ends = distinct[:: max(min(len(distinct) // 10, 20), 1)]
    return float(np.median(np.diff(times[ends]) / np.diff(ends)))


def suggested_window(noises: Sequence[Noise], duration: float) -> float:
    """A round window that is long enough for each signal, within a third of the recording."""
    fastest = min(noise.period for noise in noises)
    # A tag that is logged only when it changes does not call for a longer window.
    needed = max(
        noise.window
        for noise in noises
        if noise.period == fastest or not math.isnan(noise.autocorrelation)
    )
    needed = min(needed, max(duration / 3, 5 * fastest))
    days = math.ceil(needed / 86400) * 86400
    return float(next((w for w in _ROUND_WINDOWS if w >= 0.95 * needed), days))


def longer_windows(window: float, duration: float) -> list[float]:
    """The round windows to try if this one passes too little, within a third of the recording."""
    return [float(w) for w in _ROUND_WINDOWS if window < w <= min(_LONGER * window, duration / 3)]
