"""A dead time and up to two lags, with a gain of one."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

from trimtab.arrays import Array
from trimtab.fit.record import Record


@dataclass(frozen=True)
class Dynamics:
    """Times are in seconds, and zero means that the part is absent.

    The transfer function is ``(lead s + 1) / ((lag s + 1) (second s + 1))``. With ``damping`` the
    denominator is ``lag^2 s^2 + 2 damping lag s + 1``, which oscillates.
    """

    lag: float = 0.0
    second: float = 0.0
    lead: float = 0.0
    damping: float = 0.0

    @property
    def parts(self) -> list[str]:
        return [name for name, value in vars(self).items() if value]

    @property
    def slowest(self) -> float:
        return self.lag / self.damping if self.damping else max(self.lag, self.second)

    def ordered(self) -> "Dynamics":
        return replace(self, lag=self.second, second=self.lag) if self.second > self.lag else self

    def respond(self, values: Array, record: Record) -> Array:
        """From rest at the first value, and again after each gap. Exact for a held input."""
        if not self.lag:
            return values
        numerator, denominator = _sampled(self, record.step, record.centre)
        parts = np.split(values, record.starts) if record.starts else [values]
        return np.concatenate([p[0] + lfilter(numerator, denominator, p - p[0]) for p in parts])


@lru_cache(maxsize=64)
def _sampled(dynamics: Dynamics, step: float, centre: float) -> tuple[list[float], list[float]]:
    """The discrete transfer function, for an output read ``centre`` of the way through a step."""
    lag, second, lead = dynamics.lag / step, dynamics.second / step, dynamics.lead / step
    if not (second or dynamics.damping):
        pole, direct = math.exp(-1 / lag), lead / lag
        through = 1 - (1 - direct) * math.exp(-centre / lag)
        return [through, 1 - pole - through], [1, -pole]
    square, linear = (
        (lag * second, lag + second) if second else (lag**2, 2 * dynamics.damping * lag)
    )
    rates = np.array([[0, 1], [-1 / square, -linear / square]])
    advance, row = expm(rates), np.array([1, lead]) @ expm(centre * rates)
    # The step response is 1 - row @ advance^k @ (1, 0). Its increments give the numerator.
    first, then = 1 - row[0], 1 - row @ advance[:, 0]
    poles = [1.0, -float(np.trace(advance)), math.exp(-linear / square)]
    middle = then - first + poles[1] * first
    return [first, middle, sum(poles) - first - middle], poles


def delayed(values: Array, seconds: float, step: float) -> Array:
    """The mean over each step of the held signal, so much later."""
    if not seconds:
        return values
    whole, part = divmod(min(seconds / step, len(values)), 1)
    padded = np.concatenate([np.full(int(whole) + 1, values[0]), values])
    mixed: Array = (1 - part) * padded[1 : len(values) + 1] + part * padded[: len(values)]
    return mixed
