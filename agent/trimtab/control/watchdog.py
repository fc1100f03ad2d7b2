"""Stopping a law whose moves make things worse, as they do when a gain has the wrong sign.

A disturbance makes an error grow too, but by less and less for each correction that takes effect.
In a runaway it keeps growing in step with the corrections. The law then goes back to where that
began. If the error is worse there, it was a disturbance after all, and the law goes on.
"""

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray

_STRIKES = 3
# In units of the inputs' range: the least correction that counts, and the least error to stop for.
_CORRECTION, _ERROR = 0.005, 0.05
# The error must grow by this share of the correction, and the share must not fade faster than this.
_GROWTH, _FADING = 0.15, 0.7
# Checks to wait after going back, for the plant to settle.
_PATIENCE = 8


class Check(Stored):
    """``errors`` are signed, and zero for a limit that holds; ``coming`` is the unsettled part."""

    time: float
    inputs: StoredArray
    errors: StoredArray
    coming: StoredArray
    growth: StoredArray
    """The error's growth for each unit of correction since the last check, where it counts."""


class Stop(Stored):
    time: float
    limit: int
    error: float
    inputs: StoredArray
    """Where to go back to."""


def watch(
    checks: tuple[Check, ...], now: Check, slopes: Array, period: float
) -> tuple[tuple[Check, ...], Stop | None]:
    """``slopes`` gives the errors' steady change for a change in the inputs."""
    if not checks:
        return (now,), None
    last = checks[-1]
    if now.time - last.time < period:
        return checks, None
    side = np.sign(now.errors)
    correction = -side * (slopes @ (now.inputs - last.inputs) - (now.coming - last.coming))
    growth = side * (now.errors - last.errors) / np.maximum(correction, _CORRECTION)
    growth = np.where(correction > _CORRECTION, growth, 0.0)
    checks = (*checks, now.model_copy(update={"growth": growth}))[-1 - _STRIKES :]
    if len(checks) <= _STRIKES:
        return checks, None
    lasting = np.all([check.growth > _GROWTH for check in checks[1:]], axis=0)
    away = lasting & (growth > _FADING * last.growth) & (np.abs(now.errors) > _ERROR)
    if not away.any():
        return checks, None
    k = int(np.argmax(np.abs(now.errors) * away))
    return (), Stop(time=now.time, limit=k, error=now.errors[k], inputs=checks[0].inputs)


def mistaken(stop: Stop, now: Check, period: float) -> bool:
    """Whether going back has made the error worse."""
    worse = now.errors[stop.limit] / stop.error
    return bool(now.time - stop.time > _PATIENCE * period and worse > 1)
