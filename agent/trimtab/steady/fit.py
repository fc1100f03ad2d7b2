"""Splits windows of samples into a level, a slow shape and noise.

Every array here has one window to a row, so that one call serves many signals, or many moments
of a recording. Samples count as evenly spaced: a drift stays a drift when some are missing.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from trimtab.arrays import Array

TINY = 1e-300
"""Added to a divisor that is zero for a constant signal."""
_FALSE_SPIKES = 0.005
_LEAST_INDEPENDENT = 6.0
"""Noise is what forgets itself this many times in a window. Anything slower is movement."""


@dataclass(frozen=True)
class Fit:
    """``samples`` are deviations from ``mean``, with lone spikes mended."""

    samples: Array
    mean: Array
    shape: Array
    """The coefficients of the orthonormal slope, bend and twist."""
    shape_variance: Array
    """What noise alone would give those coefficients."""
    error: Array
    noise: Array
    autocorrelation: Array
    """Of the noise, at a lag of one sample."""


@dataclass(frozen=True)
class _Basis:
    polynomials: Array
    freedom: Array
    """One minus each sample's leverage."""
    cosines: Array
    """Of the angular frequency at which each polynomial has most of its power."""
    spike_share: float
    """The share of the squared residuals that only a spike would have."""


def dot(a: Array, b: Array) -> Array:
    """The inner product of each pair of rows."""
    products: Array = np.vecdot(a, b)
    return products


def fit_windows(windows: Array, signals: int) -> Fit:
    """Fits a low polynomial and first-order autoregressive noise to each row of 3 or more."""
    count = windows.shape[1]
    basis = _basis(count, signals)
    terms = basis.polynomials.shape[1]
    # Measured from one of its own samples, a constant signal is exactly zero.
    origin = windows[:, count // 2]
    samples = windows - origin[:, None]
    coefficients, residuals = _mend_spikes(samples, basis)
    # Two spikes in a row at the very end are more likely the start of a step.
    stepped = (samples[:, -2:] != windows[:, -2:] - origin[:, None]).all(axis=1)
    if stepped.any():
        samples[stepped] = windows[stepped] - origin[stepped, None]
        coefficients[stepped], residuals[stepped] = _regress(samples[stepped], basis)
    offset = coefficients[:, 0] / np.sqrt(count)
    samples -= offset[:, None]

    squares = dot(residuals, residuals)
    ends = (residuals[:, 0] ** 2 + residuals[:, -1] ** 2) / 2
    seen = (dot(residuals[:, 1:], residuals[:, :-1]) + ends) / (squares + TINY)
    # Each fitted term takes about (1 + rho) / count off the autocorrelation that is seen.
    unbiased = (seen * count + terms - 1) / max(count - terms - 2, 1)
    slowest = max((count - _LEAST_INDEPENDENT) / (count + _LEAST_INDEPENDENT), 0.0)
    rho = np.minimum(np.maximum(unbiased, 0.0), slowest)
    innovation = squares * (1 + rho * (rho - 2 * seen)) / (count - terms)
    spectrum = innovation[:, None] / (1 + rho[:, None] * (rho[:, None] - 2 * basis.cosines))
    return Fit(
        samples=samples,
        mean=origin + offset,
        shape=coefficients[:, 1:],
        shape_variance=spectrum[:, 1:],
        error=np.sqrt(spectrum[:, 0] / count),
        noise=np.sqrt(innovation / (1 - rho * rho)),
        autocorrelation=np.minimum(np.maximum(unbiased, 0.0), 0.99),
    )


def _regress(samples: Array, basis: _Basis) -> tuple[Array, Array]:
    coefficients = samples @ basis.polynomials
    return coefficients, samples - coefficients @ basis.polynomials.T


def _mend_spikes(samples: Array, basis: _Basis, done: int = 0) -> tuple[Array, Array]:
    """Replaces, in place, samples that the others cannot explain. Gives the fit and residuals."""
    coefficients, residuals = _regress(samples, basis)
    if done > min(samples.shape[1] // 20, 8):
        return coefficients, residuals
    surprise = residuals * residuals
    surprise /= basis.freedom
    rows = np.flatnonzero(surprise.max(axis=1) > basis.spike_share * dot(residuals, residuals))
    if rows.size:
        worst = surprise[rows].argmax(axis=1)
        mended = samples[rows]
        mended[np.arange(rows.size), worst] -= residuals[rows, worst] / basis.freedom[worst]
        coefficients[rows], residuals[rows] = _mend_spikes(mended, basis, done + 1)
        samples[rows] = mended
    return coefficients, residuals


@lru_cache(maxsize=256)
def _basis(count: int, signals: int) -> _Basis:
    terms = 2 if count < 12 else 3 if count < 30 else 4
    polynomials = np.linalg.qr(np.vander(np.linspace(-1, 1, count), terms, increasing=True))[0]
    polynomials *= np.sign(polynomials[-1])
    spare = count - terms - 1
    # The largest externally studentized residual, with Bonferroni's correction.
    limit = float(stdtrit(spare, _FALSE_SPIKES / count / signals)) ** 2 if spare else 1.0
    return _Basis(
        polynomials,
        freedom=1 - dot(polynomials, polynomials),
        cosines=np.cos(np.pi * np.maximum(np.arange(terms), 0.5) / count),
        spike_share=limit / (limit + spare) if spare else 2.0,
    )
