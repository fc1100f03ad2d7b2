"""What keeps a signal from being steady, how large it is, and the band that would pass it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from trimtab.durations import format_duration
from trimtab.replay.verdicts import Trace
from trimtab.steady.bands import passing_band
from trimtab.table.signals import Signal

_NEARLY_ALWAYS = 0.95
"""Chance alone fails a few windows in a hundred."""
_MOVES = 2.5
"""A window with this many times the movement of a quiet one holds a move, which is not to pass."""
_DOMINANT = 0.5
"""The share of the variance that one frequency, or one straight line, must explain."""
_LEAST_CYCLES = 3
"""Fewer swings than this may be moves."""
_MOST_POINTS = 2**16
"""Enough to find a cycle, and quick to transform."""
_PADDING = 8
"""Finds a period to a few percent from only a few cycles."""


@dataclass(frozen=True)
class Unrest:
    kind: Literal["drift", "cycle", "wander"]
    size: float
    """The drift in a window, the cycle's amplitude, or the usual window's slow movement."""
    period: float | None
    """Of a cycle."""
    band: float

    def sentence(self, signal: Signal) -> str:
        size = signal.amount(abs(self.size))
        if self.period:
            return f"{signal.name} cycles by ±{size} every {format_duration(self.period)}."
        if self.kind == "drift":
            return f"{signal.name} drifts {'up' if self.size > 0 else 'down'} by {size} a window."
        return f"{signal.name} is not always steady, and moves by {size} in the usual window."


def unrest_of(signal: Signal, found: Trace, window: float) -> Unrest | None:
    """None for a signal that is nearly always steady, or that no wider band would help."""
    judged = np.isfinite(found.score)
    if not judged.any() or (share := np.mean(found.score[judged] <= 1)) >= _NEARLY_ALWAYS:
        return None
    quiet, usual, lively = np.percentile(found.movement[judged], [25, 50, 75]).tolist()
    # If most windows fail, the lively ones too show the signal's habit, and not the plant's moves.
    band = passing_band(min(lively if share < 0.5 else usual, _MOVES * quiet))
    if band <= (signal.band or 0.0):
        return None
    count = min(len(signal.times), _MOST_POINTS)
    duration = signal.times[-1] - signal.times[0]
    times = np.linspace(0.0, duration, count)
    values = np.interp(times, signal.times - signal.times[0], signal.values)
    slope, start = np.polyfit(times, values, 1)
    rest = values - start - slope * times
    power = np.abs(np.fft.rfft(rest, _PADDING * count)) ** 2
    peak = int(power.argmax())
    around = power[max(peak - _PADDING, 0) : peak + _PADDING + 1].sum()
    if abs(slope) * found.window > _DOMINANT * usual and rest.var() < _DOMINANT * values.var():
        return Unrest("drift", float(slope * window), None, band)
    if peak >= _LEAST_CYCLES * _PADDING and around > _DOMINANT * power.sum():
        amplitude = float(np.ptp(np.percentile(rest, [5, 95]))) / 2
        # Some windows of a slow cycle hold a crest and others a flank, and all are to pass.
        band = passing_band(lively)
        return Unrest("cycle", amplitude, float(times[1] * count * _PADDING / peak), band)
    return Unrest("wander", usual, None, band)
