"""A first-order lag with dead time for each measurement, fitted to its learned step responses.

The forecast needs none of this. It is for the sample-by-sample estimate, the control laws and the
log, which know only the model's own dynamics, made slower or later.
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.estimate.forecast import HORIZON, Forecast

SLOWNESS = as_array([0.1, 1 / 3, 0.6, 1.0, 1.7, 3.0])
"""Factors on the model's time constants."""
# In ticks, up to half of the horizon.
_DELAYS = as_array([0, 1, 2, 3, 5, 7, 10, 13, 16, 20])
# Another pace than the stated one must leave at most this share of its squared error.
_BETTER = 0.5


@dataclass(frozen=True)
class Pace:
    """By measurement. ``delays`` are in seconds, beyond any that the model or the sensor states."""

    slowness: Array
    delays: Array


def fitted(forecast: Forecast, lags: Array) -> Pace:
    """The model's responses, with those ``lags``, are stretched and delayed to fit."""
    ticks, model = np.arange(HORIZON + 1), forecast.model
    learned = model.measurements[..., 1:] + forecast.mean(forecast.transients(ticks)[:, :, 1:])
    gains = model.gains + forecast.mean(forecast.settled()[:, 1:])
    slowness, delays = np.ones(len(lags)), np.zeros(len(lags))
    since = (ticks - _DELAYS[:, None]) / SLOWNESS[:, None, None]
    for i, gain in enumerate(gains):
        if not gain.any():
            continue
        own = np.exp(-ticks * forecast.tick / lags[i])
        if model.gains[i].any():
            own = -model.measurements[i, :, 1:] @ model.gains[i] / (model.gains[i] @ model.gains[i])
        left = -learned[i] @ gain / (gain @ gain)
        errors = np.sum((np.interp(since, ticks, own, left=1.0, right=0.0) - left) ** 2, axis=2)
        factor, delay = np.unravel_index(errors.argmin(), errors.shape)
        if errors[factor, delay] < _BETTER * errors[SLOWNESS == 1, 0]:
            slowness[i], delays[i] = SLOWNESS[factor], _DELAYS[delay] * forecast.tick
    return Pace(slowness, delays)
