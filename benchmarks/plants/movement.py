"""How the setpoints of a rehearsed `Run` moved."""

import math

import numpy as np

SWING = 0.02
"""Of an input's range: a smaller reversal is not a swing."""


def _path(run):
    rows = [run.start, *(move.inputs for move in run.moves)]
    times = np.array([-math.inf, *(move.time for move in run.moves)])
    return times, np.array([[row[name] for name in run.start] for row in rows])


def span(run, window, max_move):
    """The most that a setpoint's values span within any one window, as a share of its max_move."""
    times, path = _path(run)
    firsts = np.searchsorted(times, times[1:] - window * (1 - 1e-9), side="right") - 1
    spans = [np.ptp(path[first : k + 2], axis=0) for k, first in enumerate(firsts)]
    return float(np.max(np.array(spans) / [max_move[name] for name in run.start])) if spans else 0.0


def restlessness(run, window):
    """The share of the windows in the run's second half that have a move."""
    count = round(run.duration / window)
    late = range(count // 2, count)
    moved = {int(move.time // window) for move in run.moves}
    return len(moved.intersection(late)) / len(late) if late else math.nan


def swings(run, window, ranges):
    """Reversals in ten windows of the run's second half, for the input that has the most."""
    times, path = _path(run)
    late = path[np.searchsorted(times, run.duration / 2) - 1 :]
    most = max(_reversals(late[:, k] / ranges[name]) for k, name in enumerate(run.start))
    return 10 * most / (run.duration / 2 / window) if run.duration else math.nan


def _reversals(values):
    """How often they turn back by more than `SWING` from their last extreme."""
    low = high = values[0]
    direction = turns = 0
    for value in values:
        low, high = min(low, value), max(high, value)
        rises, falls = direction <= 0 and value - low > SWING, high - value > SWING
        if rises or (falls and direction >= 0):
            turns += direction != 0
            direction, low, high = 1 if rises else -1, value, value
    return turns
