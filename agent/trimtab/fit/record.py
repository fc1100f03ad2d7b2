"""Recorded signals on one even grid of times, which is what a simulation needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from trimtab.arrays import Array, Mask
from trimtab.durations import format_duration
from trimtab.fit.residuals import scatter
from trimtab.table.signals import Signal

_GAP_SAMPLES = 30
"""A pause of so many usual intervals is a gap in the recording, and not a few lost samples."""
_STRETCHES = 8


@dataclass(frozen=True)
class Record:
    """Row k of ``inputs`` is their mean from step k to the next. A missing output is NaN."""

    step: float
    times: Array
    inputs: Array
    outputs: Array
    restarts: Mask
    """The rows after a gap, where the plant's state is unknown."""
    centre: float = 0.0
    """Where in its step an output stands, as a share: near a half for a mean of many samples."""

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def starts(self) -> list[int]:
        """The first rows of all stretches but the first."""
        return [int(row) + 1 for row in np.flatnonzero(self.restarts[1:])]

    def rows(self, chosen: slice | Mask) -> "Record":
        return replace(
            self,
            times=self.times[chosen],
            inputs=self.inputs[chosen],
            outputs=self.outputs[chosen],
            restarts=self.restarts[chosen],
        )

    def from_unknown_state(self) -> "Record":
        return replace(self, restarts=np.append(True, self.restarts[1:]))

    def only(self, output: int) -> "Record":
        return replace(self, outputs=self.outputs[:, output : output + 1])

    def coarse(self, size: int) -> "Record":
        """Means over blocks of ``size`` rows."""
        if size <= 1:
            return self
        starts = np.arange(0, len(self) - size + 1, size)
        whole = self.rows(slice(starts[-1] + size))
        known = np.isfinite(whole.outputs)
        counts = np.add.reduceat(known, starts, dtype=np.int32)
        sums = np.add.reduceat(np.where(known, whole.outputs, 0), starts)
        return Record(
            self.step * size,
            self.times[starts],
            np.add.reduceat(whole.inputs, starts) / size,
            sums / np.where(counts, counts, np.nan),
            np.logical_or.reduceat(whole.restarts, starts),
            (size - 1) / (2 * size),
        )

    def excerpt(self, most: int) -> "Record":
        """At most so many rows: in each part of the record, the stretch that moves the most."""
        if len(self) <= most:
            return self
        length, chosen = most // _STRETCHES, np.zeros(len(self), dtype=np.bool_)
        scaled = self.inputs / np.maximum(np.ptp(self.inputs, axis=0), 1e-300)
        moves = (np.diff(scaled, axis=0, prepend=scaled[:1]) ** 2).sum(axis=1)
        total = np.cumsum(moves * np.isfinite(self.outputs).any(axis=1).astype(float) + moves / 100)
        part = len(self) // _STRETCHES
        for first in range(0, part * _STRETCHES, part):
            starts = np.arange(first, first + part - length + 1)
            # The first quarter is lost to the unknown state, and the last must show the response.
            start = starts[(total[starts + 3 * length // 4] - total[starts + length // 4]).argmax()]
            chosen[start : start + length] = True
        restarts = self.restarts | (chosen & ~np.append(True, chosen[:-1]))
        return replace(self, restarts=restarts).rows(chosen)

    def settled(self, seconds: float) -> "Record":
        """Without the outputs of the first ``seconds`` after each gap, or of half its stretch."""
        starts = np.flatnonzero(self.restarts)
        if not starts.size:
            return self
        outputs = self.outputs.copy()
        for start, end in zip(starts, [*starts[1:], len(self)], strict=True):
            outputs[start : start + min(int(seconds / self.step) + 1, (end - start) // 2)] = np.nan
        return replace(self, outputs=outputs)


def without_spikes(signal: Signal, notes: list[str], *, output: bool) -> Signal:
    """Leaves out values such as -9999 and, of an output, those far from their neighbours."""
    values = signal.values
    low, high = np.quantile(values, [0.02, 0.98])
    wild = np.zeros(len(values), dtype=np.bool_)
    if high > low and len(values) > 50:
        # An input that only jitters may still have been stepped for a moment.
        reach = max(10 * (high - low), abs(low + high))
        wild = (values < low - reach) | (values > high + reach)
        if output and scatter(np.diff(values)) < 0.1 * (high - low):
            off = np.abs(values - median_filter(values, 5, mode="mirror"))
            wild |= off > max(8 * scatter(np.diff(values)), 0.3 * (high - low))
    if not wild.any():
        return signal
    notes.append(f"{wild.sum()} values of {signal.name} were left out as spikes.")
    return replace(signal, times=signal.times[~wild], values=values[~wild])


def _as_read(signal: Signal, inputs: Sequence[Signal], notes: list[str]) -> Signal:
    """Of an output that is held between readings by the clock, as an analyser's is, only those."""
    steps = np.abs(np.diff(signal.values))
    rows = np.flatnonzero(steps) + 1
    # A coarse sensor on a slow ramp also changes by the clock, but by its last digit.
    if len(rows) < _GAP_SAMPLES or np.median(steps[rows - 1]) < 3 * steps[rows - 1].min():
        return signal
    hold = float(np.median(waits := np.diff(signal.times[rows])))
    if hold < 2.5 * _interval(signal) or np.mean(np.abs(waits - hold) <= 0.2 * hold) < 0.75:
        return signal
    moves = [s.times[1:][np.diff(s.values) != 0] for s in inputs]
    if any(0.5 < len(times) / len(rows) < 2 for times in moves):  # it only follows an input
        return signal
    notes.append(f"{signal.name} is held for {format_duration(hold)}; its new readings were used.")
    return replace(signal, times=signal.times[rows], values=signal.values[rows])


def _interval(signal: Signal) -> float:
    steps = np.diff(signal.times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf


def record_of(
    inputs: Sequence[Signal], outputs: Sequence[Signal], notes: list[str]
) -> Record | None:
    """None if the signals share no time. An input keeps its value until its next sample."""
    signals = [*inputs, *outputs]
    outputs = [_as_read(signal, inputs, notes) for signal in outputs]
    start = max(*(s.times[0] for s in inputs), min(s.times[0] for s in outputs))
    seen = np.unique(np.concatenate([s.times[s.times >= start] for s in outputs]))
    usual = min(map(_interval, outputs))
    if len(seen) < 2 or not np.isfinite(usual):
        return None
    # A lab value may come more seldom than the plant takes to respond.
    step = max(min(map(_interval, signals)), usual / 20)
    breaks = np.flatnonzero(np.diff(seen) > _GAP_SAMPLES * usual)
    firsts, lasts = seen[np.append(0, breaks + 1)], seen[np.append(breaks, -1)]
    step = max(step, float((lasts - firsts).sum()) / max(2 * len(seen), 100_000))
    counts = np.round((lasts - firsts) / step).astype(int) + 1
    times = np.concatenate([t + step * np.arange(n) for t, n in zip(firsts, counts, strict=True)])
    restarts = np.zeros(len(times), dtype=np.bool_)
    restarts[np.cumsum(counts)[:-1]] = True
    u, y = np.empty((len(times), len(inputs))), np.empty((len(times), len(outputs)))
    for k, signal in enumerate(outputs):
        y[:, k] = _nearest(signal, times, step)
    for k, signal in enumerate(inputs):
        u[:, k] = _held(signal, times, step)
        for first, last in np.searchsorted(times, _unseen_moves(signal, usual)):
            y[first:last], restarts[last : last + 1] = np.nan, True
    return Record(step, times, u, y, restarts)


def _held(signal: Signal, times: Array, step: float) -> Array:
    """The mean over each step, from the integral of the held signal."""
    knots = np.append(signal.times, max(times[-1], signal.times[-1]) + 2 * step) - times[0]
    first = signal.values[0]
    integral = np.append(0, np.cumsum((signal.values - first) * np.diff(knots)))
    ends = [np.interp(times - times[0] + offset, knots, integral) for offset in (0, step)]
    means = first + (ends[1] - ends[0]) / step
    # Where no sample falls within a step, the value is known without rounding.
    now, then = (np.searchsorted(signal.times, times + share * step) for share in (0.01, 0.99))
    return np.where(now == then, signal.values[np.maximum(now - 1, 0)], means)


def _nearest(signal: Signal, times: Array, step: float) -> Array:
    rows = np.searchsorted(times, signal.times + step / 2, side="right") - 1
    near = (rows >= 0) & (np.abs(signal.times - times[rows]) <= step)
    counts = np.bincount(rows[near], minlength=len(times))
    sums = np.bincount(rows[near], signal.values[near], len(times))
    return np.asarray(sums / np.where(counts, counts, np.nan))


def _unseen_moves(signal: Signal, usual: float) -> Array:
    """The starts and ends of the gaps in a regularly sampled input across which it has moved."""
    interval, changes = _interval(signal), np.abs(np.diff(signal.values))
    if interval > 2 * usual or len(changes) < _GAP_SAMPLES:
        return np.zeros((0, 2))
    waits = np.diff(signal.times)
    if not signal.missing and changes.all():  # it is logged when it changes
        return np.zeros((0, 2))
    gaps = np.flatnonzero((waits > 5 * interval) & (changes > 0.02 * np.ptp(signal.values)))
    return np.column_stack([signal.times[gaps], signal.times[gaps + 1]])
