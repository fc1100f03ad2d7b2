"""What the errors of a fit say: the sensor's noise, and how much is to be believed."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from trimtab.arrays import Array

_MAD = 1.4826
"""Turns the median absolute deviation of normal noise into its standard deviation."""
_MANY = 2000
_WINDOW_SHARE = 8
"""Autocovariances are trusted up to this fraction of the record, with Bartlett's taper."""


def rms(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan


def scatter(values: Array) -> float:
    """A standard deviation about zero that a few wild values do not change."""
    return _MAD * float(np.median(np.abs(values)))


def coloured(residuals: Array, directions: Array) -> Array:
    """``D' S D``, where S is the residuals' covariance in time.

    Errors on a plant last for many samples. Taken as independent, they would make every
    coefficient look certain. This is the middle of the sandwich estimate of Newey and West (1987).
    """
    count = len(residuals)
    size, lags = next_fast_len(2 * count), max(count // _WINDOW_SHARE, 1)
    covariance = irfft(np.abs(rfft(residuals, size)) ** 2, size) / count
    distance = np.minimum(np.arange(size), size - np.arange(size))
    spectrum = rfft(covariance * np.maximum(1 - distance / lags, 0)).real
    # The fit has taken power out of the slowest errors, and a plant's are never the weakest.
    higher = (np.cumsum(spectrum[::-1]) / np.arange(1, len(spectrum) + 1))[::-1]
    spectrum = np.maximum(spectrum, higher)
    spread = irfft(spectrum[:, None] * rfft(directions, size, axis=0), size, axis=0)[:count]
    return np.asarray(directions.T @ spread)


def evidence(worse: Array, better: Array) -> float:
    """How far one fit's residuals beat another's, as the square of a z-score."""
    gain, change = float(worse @ worse - better @ better), worse - better
    if gain <= 0:
        return 0.0
    variance = float(coloured(better, change[:, None])[0, 0])
    return gain**2 / max(variance, 1e-300)


def is_white(residuals: Array) -> bool:
    """Whether there are many, and their means over blocks are no larger than those of noise."""
    if len(residuals) < _MANY:
        return False
    for size in (4, 16, 64):
        means = residuals[: len(residuals) // size * size].reshape(-1, size).mean(axis=1)
        if size * np.mean(means**2) > np.mean(residuals**2) * (1 + 2.5 * np.sqrt(2 / len(means))):
            return False
    return True


def noise_of(residuals: Array) -> float:
    """The standard deviation of one sample, without the slow errors of the model.

    For noise with autocorrelation r, half the mean squared difference over k samples is
    ``variance * (1 - r^k)``. One and two samples give both unknowns.
    """
    known = residuals[np.isfinite(residuals)]
    if len(known) < 5:
        return rms(known)
    one, two = (_trimmed(known[k:] - known[:-k]) / 2 for k in (1, 2))
    correlation = min(max(two / one - 1, 0), 0.8) if one else 0.0
    return float(np.sqrt(one / (1 - correlation)))


def _trimmed(differences: Array) -> float:
    """The mean square, without the jumps where the model is early or late."""
    squares = differences**2
    for _ in range(3):
        # A coarse sensor repeats itself, and its steps are noise all the same.
        limit = max(16 * squares.mean(), float(np.quantile(squares, 0.98)))
        squares = squares[squares <= limit]
    return float(squares.mean())
