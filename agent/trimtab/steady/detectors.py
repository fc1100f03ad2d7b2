"""The tests of one window. Each scores every row, and a score above 1 means "not steady"."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from trimtab.arrays import Array
from trimtab.settings.steady import CaoRhinehart
from trimtab.steady.fit import TINY, Fit, dot

_FALSE_DRIFTS = 0.02
_FALSE_BENDS = 0.002
_FALSE_ENDS = 0.0005
"""The shares of steady windows that each test may refuse, over all signals together."""
_LEAST_INDEPENDENT = 2.5
_GRADES = 20
_LONG_ENOUGH = 15
"""With fewer samples than this, only the polynomial can be judged."""


@dataclass(frozen=True)
class _Limits:
    shape: Array
    """Student's t squared, with a row for each grade of autocorrelation."""
    ends: Array
    """Weights that give the means of the first and last few samples."""
    departure: float
    independent: float


def default_score(fit: Fit, signals: int) -> Array:
    """The worst of: a drift or bend, a slow swing, a jump, and an end that has left the rest."""
    count = fit.samples.shape[1]
    limits = _limits(count, fit.shape.shape[1], signals)
    allowed = fit.shape_variance * limits.shape[(fit.autocorrelation * _GRADES).astype(int)]
    squared: Array = (fit.shape**2 / (allowed + TINY)).max(axis=1)
    if count >= _LONG_ENOUGH:
        squared = np.maximum(squared, _departure(fit, limits))
        # A swing or a jump makes itself look like slow noise, which would excuse it above.
        slow = (fit.autocorrelation > 0.4).nonzero()[0]
        if slow.size:
            squared[slow] = np.maximum(squared[slow], _swing_or_jump(fit.samples[slow], limits))
    return np.sqrt(squared)


def _departure(fit: Fit, limits: _Limits) -> Array:
    margin = fit.samples.shape[1] // 5
    core = fit.samples[:, margin:-margin]
    level = core.sum(axis=1) / core.shape[1]
    variance = np.maximum(dot(core, core) / core.shape[1] - level**2, 0.0)
    departure: Array = ((fit.samples @ limits.ends - level[:, None]) ** 2).max(axis=1)
    # The last term keeps the score finite when the core is constant.
    score: Array = departure / (limits.departure * variance + 1e-6 * departure + TINY)
    return score


def _swing_or_jump(samples: Array, limits: _Limits) -> Array:
    steps = (samples[:, 1:] - samples[:, :-1]) ** 2
    total = steps.sum(axis=1) + TINY
    # By von Neumann's ratio, a window holds this many independent samples.
    independent = samples.shape[1] * total / (4 * dot(samples, samples) + TINY)
    # Noise gives its largest step a share of about 8 / steps. A slow server makes few steps.
    share = np.maximum(0.35, 20 / np.maximum((steps > 0).sum(axis=1), 1))
    worst: Array = np.maximum(limits.independent / independent, steps.max(axis=1) / total / share)
    return worst


@lru_cache(maxsize=256)
def _limits(count: int, terms: int, signals: int) -> _Limits:
    # Estimating the autocorrelation as well as the variance leaves few degrees of freedom.
    freedom = min(count - terms - 1, 6 + count / 5)
    rho = np.arange(_GRADES)[:, None] / _GRADES
    by_grade = np.minimum(freedom, np.maximum(0.55 * count * (1 - rho) / (1 + rho), 7))
    shares = np.array([_FALSE_DRIFTS, _FALSE_BENDS, _FALSE_BENDS][:terms])
    lengths = (max(count // 30, 2), max(count // 10, 3))
    first = np.array([(np.arange(count) < length) / length for length in lengths]).T
    return _Limits(
        shape=stdtrit(by_grade, shares / signals / 2) ** 2,
        ends=np.hstack([first, first[::-1]]),
        departure=float(stdtrit(min(freedom, 15), _FALSE_ENDS / signals / 2)) ** 2,
        independent=_LEAST_INDEPENDENT / signals**0.15,
    )


def cao_rhinehart_score(fit: Fit, settings: CaoRhinehart) -> Array:
    """R at the window's end, or its mean over the window if that is higher, against the limit."""
    ratio = r_statistic(fit.samples, settings)
    score: Array = np.maximum(ratio[:, -1], ratio.mean(axis=1)) / settings.r_critical
    return score


def r_statistic(samples: Array, settings: CaoRhinehart) -> Array:
    """R after each sample but the first. The filters start as white noise would leave them."""
    steps = np.diff(samples) ** 2
    typical = steps.mean(axis=1)
    level = _filtered(samples[:, :-1], settings.lambda1, samples.mean(axis=1))
    scale = 2 - settings.lambda1
    deviations = _filtered((samples[:, 1:] - level) ** 2, settings.lambda2, typical / scale)
    return scale * deviations / (_filtered(steps, settings.lambda3, typical) + TINY)


def _filtered(values: Array, factor: float, start: Array) -> Array:
    from scipy.signal import lfilter  # Slow to import, and only this detector needs it.

    state = (1 - factor) * start[:, None]
    return np.asarray(lfilter([factor], [1, factor - 1], values, zi=state)[0], dtype=np.float64)


def tolerance_score(fit: Fit, bands: Array) -> Array:
    """The largest deviation from the mean, against the band."""
    score: Array = np.abs(fit.samples).max(axis=1) / bands
    return score
