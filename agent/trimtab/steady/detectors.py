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
_FALSE_EDGES = 0.0005
"""The shares of steady windows that each test may refuse, over all signals together."""
_LEAST_INDEPENDENT = 2.5
_LONG_ENOUGH = 15
"""With fewer samples than this, only the polynomial can be judged."""


@dataclass(frozen=True)
class _Limits:
    shape: Array
    edges: Array
    """Weights that give the means of the first and last few samples."""
    edge: float


def default_score(fit: Fit, signals: int) -> Array:
    """The worst of: a drift or bend, a slow swing, a jump, and an end that has left the rest."""
    count = fit.samples.shape[1]
    limits = _limits(count, fit.shape.shape[1], signals)
    squared: Array = (fit.shape**2 / (fit.shape_variance * limits.shape + TINY)).max(axis=1)
    if count >= _LONG_ENOUGH:
        squared = np.maximum(squared, _ends(fit.samples, limits))
        # A swing or a jump makes itself look like slow noise, which would excuse it above.
        slow = np.flatnonzero(fit.autocorrelation > 0.4)
        if slow.size:
            squared[slow] = np.maximum(squared[slow], _swing_or_jump(fit.samples[slow]))
    return np.sqrt(squared)


def _ends(samples: Array, limits: _Limits) -> Array:
    margin = samples.shape[1] // 5
    core = samples[:, margin:-margin]
    level = core.sum(axis=1) / core.shape[1]
    variance = np.maximum(dot(core, core) / core.shape[1] - level**2, 0.0)
    departure: Array = ((samples @ limits.edges - level[:, None]) ** 2).max(axis=1)
    # The mean of what little a coarse sensor flickers is no departure from a constant core.
    return departure / (limits.edge * variance + dot(samples, samples) / samples.shape[1] + TINY)


def _swing_or_jump(samples: Array) -> Array:
    count = samples.shape[1]
    steps = (samples[:, 1:] - samples[:, :-1]) ** 2
    total = steps.sum(axis=1) + TINY
    # By von Neumann's ratio, a window holds this many independent samples.
    independent = count * total / (4 * dot(samples, samples) + TINY)
    jump = steps.max(axis=1) / total / max(0.35, 20 / count)
    worst: Array = np.maximum(_LEAST_INDEPENDENT / independent, jump)
    return worst


@lru_cache(maxsize=256)
def _limits(count: int, terms: int, signals: int) -> _Limits:
    # Estimating the autocorrelation as well as the variance leaves few degrees of freedom.
    freedom = min(count - terms - 1, 6 + count / 5)
    shares = np.array([_FALSE_DRIFTS, _FALSE_BENDS, _FALSE_BENDS][:terms])
    lengths = (max(count // 30, 2), max(count // 10, 3))
    first = np.array([(np.arange(count) < length) / length for length in lengths]).T
    return _Limits(
        shape=stdtrit(freedom, shares / signals / 2) ** 2,
        edges=np.hstack([first, first[::-1]]),
        edge=float(stdtrit(freedom, _FALSE_EDGES / signals / 2)) ** 2,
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
