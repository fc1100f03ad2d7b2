"""The steady periods of a recording."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.durations import format_duration
from trimtab.errors import Finding, InputError
from trimtab.replay.historian import allow_for_storage
from trimtab.replay.noise import Noise, longer_windows, noise_of, suggested_window
from trimtab.replay.unrest import Unrest, unrest_of
from trimtab.replay.verdicts import Places, Trace, moments_to_test, trace
from trimtab.settings.steady import AnyDetector, DefaultDetector
from trimtab.steady.window import LEAST_SAMPLES, WindowTest
from trimtab.table.hints import Progress
from trimtab.table.recording import Recording
from trimtab.table.signals import Signal

_LEVEL_ERRORS = 4.0
"""Chance does not put a window's mean this many standard errors from its level."""
_TRIALS = 200
"""So many windows show to a few percent how often a length passes."""
_TOO_LITTLE, _WORKS = 0.25, 0.8
"""Shares of windows passed: below one a longer window is sought; above the other all is well."""
_SEARCH = 512


@dataclass(frozen=True)
class Period:
    """From the start of the first steady window to the end of the last."""

    start: float
    end: float
    observed: float
    """The end of the window that stands for the period, and gives its means and errors."""
    means: dict[str, float]
    errors: dict[str, float]


@dataclass(frozen=True)
class Survey:
    recording: Recording
    signals: Sequence[Signal]
    noises: Sequence[Noise]
    shares: Sequence[float]
    """For each signal alone, the share of the rows at which it is steady."""
    window: float
    suggested_window: float
    steady: Mask
    """For each data row, in the file's order: whether the window that ends there is steady."""
    periods: Sequence[Period]
    bands: dict[str, float]
    """The drift bands that were used."""
    unrest: dict[str, Unrest]
    """Of the signals that stand in the way, unless the recording is mostly steady."""
    detector: AnyDetector


def survey(
    recording: Recording,
    signals: Sequence[Signal],
    window: float | None,
    detector: AnyDetector | None = None,
    progress: Progress = lambda _: None,
) -> Survey:
    """Without a ``window``, the suggested one is used."""
    times, noises = recording.timeline.times, [noise_of(signal) for signal in signals]
    duration = float(np.nanmax(times) - np.nanmin(times))
    fastest = min(noise.period for noise in noises)
    if not np.isfinite(fastest):
        message = "no chosen column has three numbers at different times; is --time right?"
        raise InputError(Finding(message, recording.file))
    judge = _Judge(recording, detector or DefaultDetector(), len(signals))
    suggested = _working_window(judge, signals, noises, duration)
    window = window or suggested
    _check_window(recording, window, fastest, duration, suggested)
    moments = moments_to_test(times, window, len(signals))
    traces, bands, unrest = [], {}, {}
    for signal, noise in zip(signals, noises, strict=True):
        found, judged = judge.trace(signal, noise, moments, window, recording.notes)
        traces.append(found)
        if judged.band:
            bands[signal.name] = judged.band
        if restless := unrest_of(judged, found, window):
            unrest[signal.name] = restless
        progress(len(traces) / len(signals))
    worst = np.max([found.score for found in traces], axis=0)
    # A row without a time has the verdict of the row above it.
    timed = np.maximum.accumulate(np.isfinite(times) * np.arange(len(times)))
    latest = np.searchsorted(moments, np.nan_to_num(times[timed], nan=moments[0]), side="right") - 1
    shares = [float((found.score <= 1)[latest].mean()) for found in traces]
    named = {signal.name: found for signal, found in zip(signals, traces, strict=True)}
    periods = _periods(moments, worst, named, window - fastest)
    steady = (worst <= 1)[latest]
    judged_all = np.isfinite(worst)
    if judged_all.any() and np.mean(worst[judged_all] <= 1) >= _WORKS:
        unrest = {}
    return Survey(
        recording,
        signals,
        noises,
        shares,
        window,
        suggested,
        steady,
        periods,
        bands,
        unrest,
        judge.detector,
    )


@dataclass(frozen=True)
class _Judge:
    recording: Recording
    detector: AnyDetector
    among: int

    def trace(
        self, signal: Signal, noise: Noise, moments: Array, window: float, notes: list[str]
    ) -> tuple[Trace, Signal]:
        """The verdicts, and the signal as it was judged. Adds to ``notes`` what was assumed."""
        if window < (LEAST_SAMPLES - 0.1) * noise.period:
            notes.append(f"{signal.name} has few samples, so each was held until the next.")
            signal, noise = _held(self.recording, signal)
        allowed = allow_for_storage(signal, noise.period, window)
        notes += [allowed.note] if allowed.note else []
        signal, declared = allowed.signal, as_array([signal.declared])
        test = WindowTest(self.detector, [signal.name], declared, self.among, signal.band or 0.0)
        return trace(signal, noise, moments, allowed.window, test), signal


def _working_window(
    judge: _Judge, signals: Sequence[Signal], noises: Sequence[Noise], duration: float
) -> float:
    """The window that the noise calls for, or a longer one if only that averages out a ripple."""
    start = float(np.nanmin(judge.recording.timeline.times))

    def passes(window: float, share: float) -> bool:
        moments = start + np.linspace(min(window, duration), duration, _TRIALS)
        steady = np.ones(_TRIALS, dtype=np.bool_)
        for signal, noise in zip(signals, noises, strict=True):
            steady &= judge.trace(signal, noise, moments, window, [])[0].score <= 1
            if steady.mean() < share:
                return False
        return True

    least = suggested_window(noises, duration)
    if passes(least, _TOO_LITTLE):
        return least
    return next((w for w in longer_windows(least, duration) if passes(w, _WORKS)), least)


def _check_window(
    recording: Recording, window: float, period: float, duration: float, suggested: float
) -> None:
    length = format_duration(window)
    if window < (LEAST_SAMPLES - 0.1) * period:
        message = (
            f"{length} holds fewer than {LEAST_SAMPLES} samples, which come every "
            f"{format_duration(period)}; try {format_duration(suggested)}, or see --time-unit"
        )
        raise InputError(Finding(message, recording.file, place="--window"))
    if window > duration + 1.5 * period:
        recording.notes.append(
            f"The recording lasts {format_duration(duration)}, so it never fills a window of "
            f"{length}. See --window and --time-unit."
        )


def _held(recording: Recording, signal: Signal) -> tuple[Signal, Noise]:
    """A tag that is logged seldom, or only when it changes, keeps its value in between."""
    times = np.unique(recording.timeline.times[recording.timeline.times >= signal.times[0]])
    values = signal.values[np.searchsorted(signal.times, times, side="right") - 1]
    held = replace(signal, times=times, values=values)
    return held, noise_of(held)


def _periods(moments: Array, worst: Array, traces: dict[str, Trace], reach: float) -> list[Period]:
    """A real change fails the test for a whole window. A much shorter lapse is chance."""
    passed = np.flatnonzero(worst <= 1)
    waits = np.diff(moments[passed])
    breaks = ((np.diff(passed) > 1) & (waits > reach / 2)) | (waits > reach)
    means = as_array([found.mean for found in traces.values()]).T
    errors = as_array([found.error for found in traces.values()]).T
    periods: list[Period] = []
    for run in np.split(passed, np.flatnonzero(breaks) + 1) if passed.size else ():
        for level in _levels(run, moments, means, errors, reach):
            # Early windows hold the tail of the last move, and the last ones the start of the next.
            late = level[len(level) // 2 :]
            best = late[worst[late].argmin()]
            start = max(moments[level[0]] - reach, periods[-1].end if periods else moments[0])
            start = moments[min(np.searchsorted(moments, start - 1e-3 * reach), level[0])]
            periods.append(
                Period(
                    float(start),
                    float(moments[level[-1]]),
                    float(moments[best]),
                    dict(zip(traces, means[best].tolist(), strict=True)),
                    dict(zip(traces, errors[best].tolist(), strict=True)),
                )
            )
    return periods


def _levels(
    run: Places, moments: Array, means: Array, errors: Array, reach: float
) -> Iterator[Places]:
    """A drift can be too slow for any one window. Cuts a run where no one level fits it all."""
    # A window may look quiet by luck, so none counts as surer than the usual one.
    usual = np.median(errors[run], axis=0) + 1e-12 * np.abs(means[run[0]])
    while run.size:
        end, floor, ceiling = len(run), np.full(len(usual), -np.inf), np.full(len(usual), np.inf)
        for start in range(0, len(run), _SEARCH):
            part = run[start : start + _SEARCH]
            margins = _LEVEL_ERRORS * np.maximum(errors[part], usual)
            floors = np.maximum(np.maximum.accumulate(means[part] - margins), floor)
            ceilings = np.minimum(np.minimum.accumulate(means[part] + margins), ceiling)
            if (apart := (floors > ceilings).any(axis=1)).any():
                end = start + int(apart.argmax())
                break
            floor, ceiling = floors[-1], ceilings[-1]
        yield run[:end]
        run = run[np.searchsorted(moments[run], moments[run[end - 1]] + reach) :]
