"""Stopping a law whose moves make things worse, as they do when a gain has the wrong sign.

An error that grows in step with its corrections is suspect, but a fast disturbance looks the same.
Two trials tell them apart, the gentler first:
1. Pause. If the error goes on growing, or falls, it was a disturbance, and the law goes on.
2. Undo the last correction. Unless the error then falls, the law goes on too.
Otherwise it goes back to where the error began, and stays there.
"""

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray, as_array

# Checks in a row that make an error suspect, and checks that each trial lasts.
_STRIKES, _TRIAL = 2, 2
# In units of the inputs' range: the least correction that counts, and the least error to stop for.
_CORRECTION, _ERROR = 0.005, 0.05
# The error must grow by this share of the correction, and that share must not fade faster than the
# second. It counts as falling when it does so at the third's share of the rate at which it grew.
_GROWTH, _FADING, _CLEARLY = 0.15, 0.7, 0.2


class Check(Stored):
    """``errors`` are signed, and zero for a limit that holds; ``coming`` is the unsettled part."""

    time: float
    inputs: StoredArray
    errors: StoredArray
    coming: StoredArray
    growth: StoredArray
    """The error's growth for each unit of correction since the last check, where it counts."""


class Stop(Stored):
    """``age`` counts the checks since the pause began. ``error`` is the limit's at the last one."""

    limit: int
    places: StoredArray
    """The inputs for the first trial, for the second, and for good."""
    error: float
    rate: float
    """How fast the error was growing before the pause, per second."""
    age: int = 0

    @property
    def inputs(self) -> Array:
        return as_array(self.places[self.age // _TRIAL])

    @property
    def confirmed(self) -> bool:
        return self.age == 2 * _TRIAL

    def after(self, now: Check, elapsed: float) -> "Stop | None":
        """A trial is judged on its last part, when the moves before it have taken effect."""
        error, age = now.errors[self.limit], self.age + 1
        pace = (error - self.error) / elapsed / self.rate
        if self.confirmed:
            # If it is worse back here, something else is at work, and the law is needed.
            return None if pace > 1 else self
        if age <= _TRIAL:
            cleared = pace < -_CLEARLY or not error or (age == _TRIAL and pace > _FADING)
        else:
            cleared = pace > (_FADING if age < 2 * _TRIAL else 0)
        return None if cleared else self.model_copy(update={"error": error, "age": age})


class Watchdog(Stored):
    origin: StoredArray
    """The inputs when all was last well."""
    checks: tuple[Check, ...] = ()
    stop: Stop | None = None

    def after(self, now: Check, slopes: Array, period: float, trial: float) -> "Watchdog":
        """``slopes`` are the errors' gains. Checks are ``period`` apart; in a stop, ``trial``."""
        stop, origin = self.stop, self.origin
        if not self.checks:
            return Watchdog(origin=origin, checks=(now,), stop=stop)
        if (elapsed := now.time - self.checks[-1].time) < (trial if stop else period):
            return self
        if stop:
            return Watchdog(origin=origin, checks=(now,), stop=stop.after(now, elapsed))
        last, side = self.checks[-1], np.sign(now.errors)
        if np.all(np.abs(now.errors) <= np.clip(np.abs(last.errors), _CORRECTION, _ERROR)):
            origin = now.inputs
        correction = -side * (slopes @ (now.inputs - last.inputs) - (now.coming - last.coming))
        growth = side * (now.errors - last.errors) / np.maximum(correction, _CORRECTION)
        now = now.model_copy(update={"growth": np.where(correction > _CORRECTION, growth, 0.0)})
        checks = (*self.checks, now)[-_STRIKES:]
        return Watchdog(origin=origin, checks=checks, stop=_suspect(checks, origin))


def _suspect(checks: tuple[Check, ...], origin: Array) -> Stop | None:
    last, now = checks[-2:]
    lasting = np.all([check.growth > _GROWTH for check in checks], axis=0)
    away = lasting & (now.growth > _FADING * last.growth) & (np.abs(now.errors) > _ERROR)
    if not away.any():
        return None
    k = int(np.argmax(np.abs(now.errors) * away))
    places = as_array([now.inputs, last.inputs, origin])
    rate = (now.errors[k] - last.errors[k]) / (now.time - last.time)
    return Stop(limit=k, places=places, error=now.errors[k], rate=rate)
