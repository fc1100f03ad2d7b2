"""Slides the agent's own window test along one recorded signal."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from trimtab.arrays import Array, Mask, as_array
from trimtab.replay.noise import Noise
from trimtab.steady.window import (
    MEMORY_WINDOWS,
    TESTS_PER_WINDOW,
    WindowTest,
    least_count,
    longest_gap,
)
from trimtab.table.signals import Signal

Places = NDArray[np.intp]

_BATCH_SAMPLES = 60_000
"""Small enough to stay in the processor's cache."""
_AFFORDABLE_SAMPLES = 3e7


@dataclass(frozen=True)
class Trace:
    """For each test. Where there is no full window of good data, the score is infinite."""

    score: Array
    mean: Array
    error: Array
    movement: Array
    window: float


def moments_to_test(times: Array, window: float, signals: int) -> Array:
    """Every time of a small recording. In a large one, ten a window, as the agent has it."""
    distinct = np.unique(times[np.isfinite(times)])
    in_window = np.arange(len(distinct)) - np.searchsorted(distinct, distinct - window)
    if in_window.sum() * signals <= _AFFORDABLE_SAMPLES:
        return distinct
    return distinct[_first_of_each_part(distinct, window)]


def _first_of_each_part(times: Array, window: float) -> Mask:
    parts = np.floor((times - times[0]) * TESTS_PER_WINDOW / window + 1e-6)
    first: Mask = np.diff(parts, prepend=-1.0) > 0
    return first


def trace(signal: Signal, noise: Noise, moments: Array, window: float, test: WindowTest) -> Trace:
    """Judges the window that ends at each moment."""
    times, values, period = signal.times, signal.values, noise.period
    slack = min(period, window) / 2
    ends = np.searchsorted(times, moments + 1e-6 * slack, side="right")
    starts = np.searchsorted(times, moments - window + slack)
    counts = np.where(_covered(times, moments, ends, window, period), ends - starts, 0)
    counts[counts < least_count(window, period)] = 0
    travel = _travel(values, starts, ends, moments, window)
    score = np.full(len(moments), np.inf)
    mean, error, movement = np.full((3, len(moments)), np.nan)
    order = np.argsort(counts, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(counts[order])) + 1):
        if not (count := counts[group[0]]):
            continue
        windows = sliding_window_view(values, count)
        for batch in np.array_split(
            group, min(len(group) * count // _BATCH_SAMPLES + 1, len(group))
        ):
            found = test.assess(windows[starts[batch], None], travel[batch, None])
            frozen = (found.noise[:, 0] == 0) & (noise.never_still and signal.declared != 0)
            score[batch] = np.where(frozen, np.inf, found.score[:, 0])
            mean[batch], error[batch] = found.mean[:, 0], found.error[:, 0]
            movement[batch] = found.movement[:, 0]
    return Trace(score, mean, error, movement, window)


def _covered(times: Array, moments: Array, ends: Places, window: float, period: float) -> Mask:
    """Whether samples have come for a whole window, without a long gap."""
    gap, latest = longest_gap(window, period), np.maximum(ends - 1, 0)
    since = np.maximum.accumulate(np.where(np.diff(times, prepend=-np.inf) > gap, times, -np.inf))
    return (moments - since[latest] >= window - 1.5 * period) & (moments - times[latest] <= gap)


def _travel(values: Array, starts: Places, ends: Places, moments: Array, window: float) -> Array:
    """The range of the window means over the detector's memory."""
    sums = np.concatenate([[0.0], np.cumsum(values - values[0])])
    kept = _first_of_each_part(moments, window)
    means = ((sums[ends] - sums[starts]) / np.maximum(ends - starts, 1))[kept]
    memory = MEMORY_WINDOWS * TESTS_PER_WINDOW
    recent = sliding_window_view(np.pad(means, (memory - 1, 0), mode="edge"), memory)
    return as_array(np.ptp(recent, axis=1)[np.cumsum(kept) - 1])
