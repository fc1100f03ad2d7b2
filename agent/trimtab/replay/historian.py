"""Signals that were filled in between a few true readings, by holding or by interpolating.

Their samples have no noise for a drift to be judged against. The readings still have it.
"""

from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Array
from trimtab.durations import format_duration
from trimtab.table.signals import Signal

_LEAST_READINGS = 5
"""Fewer changes or turns than this show no habit."""
_LEAST_HOLD = 2.5
"""In samples. A shorter hold leaves noise that the detector takes as correlated."""
_LONGEST_HOLD = 3.0
"""In windows. A value that stands for longer is as likely the setpoint of a step test."""
_HOLDS_JUDGED = 2.0
"""A stretch of so many holds has three readings, the fewest that tell a trend from a turn."""
_MOST_SCATTER = 0.05
"""Of the level. Readings that go to and fro by more are moves, and not noise."""
_BAND_SCATTERS = 3.0
"""Noise alone keeps most runs of three readings within so many of their usual swings."""
_MOST_DIGITS = 6
"""Historians keep single precision, so digits beyond these are rounding."""


@dataclass(frozen=True)
class Allowance:
    signal: Signal
    """With a band that passes the scatter of its readings."""
    window: float
    """Long enough to hold several of them."""
    note: str = ""


def allow_for_storage(signal: Signal, period: float, window: float) -> Allowance:
    """A signal that is declared to be free of noise, such as a setpoint, is taken as it is."""
    if signal.declared == 0 or len(signal.values) <= 2 * _LEAST_READINGS:
        return Allowance(signal, window)
    name, digit, swings = signal.name, _last_digit(signal.values), _swings(signal.values)
    if (hold := _hold(signal, digit)) >= _LEAST_HOLD * period:
        note = f"{name} is held for {format_duration(hold)} at a time"
        if hold > _LONGEST_HOLD * window:
            advice = "if it is an analyser, this window is too short to see it drift"
            return Allowance(signal, window, f"{note}; {advice}.")
        if _HOLDS_JUDGED * hold > window:
            window = _HOLDS_JUDGED * hold + period
            note += f", so it was judged over {format_duration(_HOLDS_JUDGED * hold)}"
    elif _interpolated(signal, digit, swings):
        note = f"The historian interpolated {name} between the values that it stored"
    else:
        return Allowance(signal, window)
    slight = swings[swings <= _MOST_SCATTER * np.median(np.abs(signal.values))]
    if signal.band is None and len(slight) >= _LEAST_READINGS:
        band = float(f"{_BAND_SCATTERS * np.median(slight):.2g}")
        signal = replace(signal, band=band)
        note += f". Movement within {signal.amount(band)} was taken for the noise of its readings"
    return Allowance(signal, window, f"{note}.")


def _last_digit(values: Array) -> float:
    largest = float(np.abs(values).max())
    finest = largest * 10.0**-_MOST_DIGITS
    digit = 10.0 ** np.ceil(np.log10(largest or 1.0))
    while digit > finest and np.abs(values - np.round(values / digit) * digit).max() > finest / 10:
        digit /= 10
    return max(float(digit), finest)


def _swings(values: Array) -> Array:
    """At each turn, the lesser of the way there and the way back, which a step does not widen."""
    values = values[np.diff(values, prepend=np.nan) != 0]
    rising = np.diff(values) > 0
    legs = np.abs(np.diff(values[1:-1][rising[1:] != rising[:-1]]))
    swings: Array = np.minimum(legs[1:], legs[:-1])
    return swings


def _hold(signal: Signal, digit: float) -> float:
    """The time between readings if they come by the clock, or else zero."""
    steps = np.abs(np.diff(signal.values))
    waits = np.diff(signal.times[1:][steps > 0])
    # A slow ramp through a coarse sensor also changes by the clock, but by its last digit.
    if len(waits) < _LEAST_READINGS or np.median(steps[steps > 0]) < 1.5 * digit:
        return 0.0
    hold = float(np.median(waits))
    # An analyser is a little early or late, and now and then gives the same value twice.
    return hold if np.mean(np.abs(waits - hold) <= 0.2 * hold) >= 0.75 else 0.0


def _interpolated(signal: Signal, digit: float, swings: Array) -> bool:
    """Sloping straight lines, which meet in sharp corners at uneven heights."""
    times, values = signal.times, signal.values
    if len(swings) < _LEAST_READINGS or not (np.diff(times) > 0).all():
        return False
    along = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    off_line = np.abs(values[1:-1] - values[:-2] - along * (values[2:] - values[:-2]))
    # Rounding puts a sample up to one digit off the line through its neighbours.
    corners = off_line[off_line > 1.01 * digit]
    straight = 0 < len(corners) < len(values) / 2 and np.mean(np.diff(values) != 0) > 0.5
    # A smooth curve bends at many samples for each turn, and a coarse sensor by a digit or two.
    sharp = straight and len(corners) < 10 * len(swings) and np.median(corners) > 2.5 * digit
    # The turns of a triangle wave are all alike.
    return bool(sharp and swings.std() > 0.1 * swings.mean())
