"""Waiting for steady state, and the alarm of a plant that will not settle."""

from collections import deque
from dataclasses import replace
from typing import Protocol

import numpy as np

from trimtab import records
from trimtab.arrays import Array
from trimtab.durations import format_duration
from trimtab.loop.conditions import Conditions
from trimtab.loop.events import Output
from trimtab.methods.base import Situation
from trimtab.model.problem import Problem
from trimtab.settings.steady import SteadyState
from trimtab.steady.bands import band_setting, passing_band
from trimtab.steady.watch import Verdict
from trimtab.supervise.condition import Condition

_DEFAULT_TIMEOUT_WINDOWS = 20
AT_REST = 0.02
"""Of an input's range."""
# In standard errors. The detector would have noticed a larger tail.
_UNSEEN_TAIL = 4.0
# An alarm that names more signals than this is not read.
_MOST_NAMED = 5


class Detector(Protocol):
    def restart(self, time: float, wait: bool = True) -> None: ...

    def add(self, time: float, values: Array) -> Verdict | None: ...


def timeout_of(settings: SteadyState) -> float:
    return settings.timeout or settings.min_wait + _DEFAULT_TIMEOUT_WINDOWS * settings.window


class Settling:
    def __init__(
        self, problem: Problem, settings: SteadyState, detector: Detector, conditions: Conditions
    ) -> None:
        self._problem, self._detector, self._conditions = problem, detector, conditions
        self._window, self._timeout = settings.window, timeout_of(settings)
        self._test = settings.detector
        # These take many solves of the model, which must not fall between two samples.
        self._lag, self._spreads = problem.steady.time_constant, problem.y_scales * problem.modelled
        self._trail: deque[tuple[float, Array]] = deque()
        self.verdict: Verdict | None = None
        self.last_used: Verdict | None = None
        self._last_inputs: Array | None = None
        self.moved_at = self.since = 0.0
        """When the present wait began."""

    def restart(self, time: float, wait: bool = True) -> None:
        self._detector.restart(time, wait)
        self._trail.clear()
        self.verdict, self.since = None, time
        self.moved_at = time if wait else self.moved_at

    def add(self, out: Output, now: Situation, measurements: Array) -> None:
        self._trail.append((now.time, now.inputs))
        while self._trail[0][0] < now.time - self._window:
            self._trail.popleft()
        if verdict := self._detector.add(now.time, measurements):
            self.verdict = verdict
            if verdict.steady:
                self.since = now.time
                self._conditions.set(out, "settling", None)
        if now.time - self.since > self._timeout and not self._conditions.get("settling"):
            self._time_out(out)

    def mean_inputs(self) -> Array:
        """The setpoints over the window, which a control law keeps moving."""
        last = self._trail[-1][1]
        mean: Array = last + np.mean([inputs - last for _, inputs in self._trail], axis=0)
        return mean

    def inputs_at_rest(self) -> bool:
        moved = np.ptp([inputs for _, inputs in self._trail], axis=0)
        return bool(np.all(moved < AT_REST * self._problem.span))

    def use(self, out: Output, verdict: Verdict, inputs: Array) -> Verdict:
        """A decision rests on this steady window. Gives it with its errors widened if need be."""
        self.last_used = replace(
            verdict, error=np.hypot(verdict.error, self._tail(verdict, inputs))
        )
        self._last_inputs = inputs
        self._record(out, self.last_used)
        return self.last_used

    def _tail(self, verdict: Verdict, inputs: Array) -> Array:
        """What the model's dynamics say may be left of the last move.

        After a small move, a slow plant's approach is lost in the noise and passes for steady.
        """
        problem, length = self._problem, verdict.end - verdict.start
        lag = self._lag
        if self._last_inputs is None or not (lag and length):
            return 0 * verdict.error
        move = np.linalg.norm((inputs - self._last_inputs) / problem.span)
        left = (
            np.exp(-(verdict.start - self.moved_at) / lag) * lag / length * -np.expm1(-length / lag)
        )
        tail: Array = left * move * self._spreads
        return np.minimum(tail, _UNSEEN_TAIL * verdict.error)

    def _record(self, out: Output, verdict: Verdict) -> None:
        names = self._problem.measurements
        out.records.append(
            records.Verdict(
                time=verdict.end,
                start=verdict.start,
                steady=verdict.steady,
                unsettled=verdict.unsettled,
                means=dict(zip(names, verdict.mean.tolist(), strict=True)),
                errors=dict(zip(names, verdict.error.tolist(), strict=True)),
            )
        )

    def _time_out(self, out: Output) -> None:
        waited = format_duration(self._timeout)
        what = f"Too few samples arrived to fill a window in {waited}."
        remedy = "Look for gaps in the data, or lengthen steady_state.window."
        if self.verdict:
            self._record(out, self.verdict)
            what, remedy = self._unsettled(self.verdict, waited)
        condition = Condition(
            what,
            "The plant has settled.",
            remedy,
            "The agent keeps the limits, and optimizes again once the plant is steady.",
            effect="none",
        )
        self._conditions.set(out, "settling", condition)

    def _unsettled(self, verdict: Verdict, waited: str) -> tuple[str, str]:
        """What did not settle and by how much, and the remedy."""
        problem, names = self._problem, verdict.unsettled[:_MOST_NAMED]
        what = f"{', '.join(names)} did not settle in {waited}."
        remedy = "Look for a cycling loop or a drift. If the plant never stands still, set "
        remedy += "schedule: {when: continuous}."
        if verdict.movement is None:
            return what, remedy
        moved = {name: float(verdict.movement[problem.measurements.index(name)]) for name in names}
        sizes = (
            f"{name} by {size:.2g} {problem.model.spec.unit_of(name)}".rstrip()
            for name, size in moved.items()
        )
        setting = band_setting(self._test, {name: passing_band(by) for name, by in moved.items()})
        return (
            f"{what} Still moving: {', '.join(sizes)}.",
            f"{remedy} If that much does not matter, set {setting} under steady_state.",
        )
