"""Noticing an input that takes its writes and does nothing, as a loop in manual does.

Between two rests of the plant, the change in the measurements is weighed twice: with the input
working as it has so far, and with it dead. A CUSUM adds up the log-likelihood ratios, and the
setpoint at which it last stood at zero is where the input last worked. A disturbance that the agent
has made up for looks much the same, so suspicion only calls for a step test, which decides.
"""

import math
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, Mask, Stored, StoredArray, as_array
from trimtab.errors import SolveError
from trimtab.model.problem import Prediction, Problem
from trimtab.supervise.condition import Condition
from trimtab.supervise.history import History

# Log odds that call for a test: where the input's return would break a limit, and elsewhere.
_IF_DANGEROUS, _IF_HARMLESS = 1.0, 4.0
# In spreads: the effect of a move that is worth weighing, of a wind-up that is dangerous, and what
# the plant does by itself between two rests.
_WORTH_WEIGHING, _DANGEROUS, _DISTURBANCE = 0.03, 0.06, 0.015
# At first a gain is known to this share of itself, and to this many spreads over the range. Moving
# across the box loses the third share of that knowledge, as the plant is curved.
_GAIN_ERROR, _SLOPE_ERROR, _FORGETTING = 0.35, 0.3, 1.0
_DEGREES_OF_FREEDOM = 3.0


class Dead(Stored):
    """An input without effect: where it last worked, and when the evidence against it began."""

    worked_at: float
    since: float


@dataclass(frozen=True)
class _Rest:
    time: float
    model: Prediction
    readings: Array


class Gains(Stored):
    """Each measurement's error in its gains, in spreads for each range, and its covariance."""

    errors: StoredArray
    covariance: StoredArray


class EffectWatch:
    def __init__(self, problem: Problem, history: History, dead: dict[str, Dead]) -> None:
        self._problem, self._history, self.dead = problem, history, dict(dead)
        count = len(problem.inputs)
        self._evidence, self._passed = np.zeros((2, count))
        self._worked_at, self._since = np.full((2, count), np.nan)
        self._gains: Gains | None = None
        self._rest: _Rest | None = None
        self.suspect: int | None = None

    @property
    def without_effect(self) -> Mask:
        return np.isin(self._problem.inputs, list(self.dead))

    def restart(self) -> None:
        """What has happened since the last rest says nothing of the inputs."""
        self._rest = None

    def gain(self, at: Prediction) -> Array:
        """Each measurement's gain from each input, in spreads for each range."""
        modelled = at.dy_du * self._problem.span / self._history.spreads[:, None]
        return modelled + self._gains.errors if self._gains else modelled

    def begin(self, time: float, inputs: Array, parameters: Array) -> None:
        """For what moves before the first rest, where it starts must serve as one."""
        if self._rest is None and self._history.blocks:
            self.rested(time, inputs, parameters)

    def rested(
        self, time: float, inputs: Array, parameters: Array, among: Mask | None = None
    ) -> None:
        """The plant is at rest. Sets `suspect` if an input ``among`` those should be tested."""
        history, before = self._history, self._rest
        readings, error = history.mean(history.window / 2)
        try:
            model = self._problem.predict(inputs, parameters)
        except SolveError:
            return
        now = _Rest(time, model, readings)
        if before is None:
            self._rest = now
            self._worked_at = np.where(self._evidence > 0, self._worked_at, inputs)
            return
        moved = (inputs - before.model.point.u) / self._problem.span
        gains = self._gains or self._prior(model)
        # Small moves are left to add up.
        if np.max(np.abs(self.gain(model) * moved), initial=0) > _WORTH_WEIGHING or (
            np.abs(moved).max() > _WORTH_WEIGHING
        ):
            self._weigh(before, now, moved, error, gains)
            self._rest = now
        elif not moved.any() or time > before.time + 10 * history.horizon:
            self._rest = now
        self.suspect = self._most_suspect(model, among)

    def _prior(self, at: Prediction) -> Gains:
        problem = self._problem
        modelled = at.dy_du * problem.span / self._history.spreads[:, None]
        slope = np.where(problem.modelled, _SLOPE_ERROR, 10 * _SLOPE_ERROR)[:, None]
        variances = (_GAIN_ERROR * np.nan_to_num(modelled)) ** 2 + slope**2
        return Gains(
            errors=0 * variances, covariance=variances[..., None] * np.eye(len(at.point.u))
        )

    def _weigh(self, before: _Rest, now: _Rest, moved: Array, error: Array, gains: Gains) -> None:
        history, spreads = self._history, self._history.spreads
        missed = (now.readings - now.model.y - before.readings + before.model.y) / spreads
        seen = np.isfinite(missed + error)
        innovation = np.where(seen, missed - gains.errors @ moved, 0.0)
        prior = self._prior(now.model).covariance
        covariance = gains.covariance + min(_FORGETTING * np.linalg.norm(moved), 1) ** 2 * prior
        drift = history.wander / spreads * math.sqrt((now.time - before.time) / history.horizon)
        scatter = np.where(seen, 2 * (error / spreads) ** 2 + drift**2 + _DISTURBANCE**2, 1e6)
        pull = covariance @ moved
        variance = pull @ moved + scatter
        modelled = (before.model.dy_du + now.model.dy_du) / 2 * self._problem.span
        effects = (modelled / spreads[:, None] + gains.errors) * moved
        for k in np.flatnonzero(moved):
            others = np.where(np.arange(len(moved)) == k, 0.0, moved)
            if_dead = (innovation + effects[:, k]) * seen, covariance @ others @ others + scatter
            odds = _log_likelihood(*if_dead) - _log_likelihood(innovation, variance)
            if self._evidence[k] == 0:
                self._since[k] = before.time
            self._evidence[k] = max(self._evidence[k] + odds, 0.0)
            # An input is not known to have worked just because it hardly moved.
            if self._evidence[k] == 0 and (odds < -0.1 or np.abs(effects[:, k]).max() < 1e-3):
                self._worked_at[k] = now.model.point.u[k]
        if self._evidence.max() < _IF_DANGEROUS:
            # Student's weight, so that an upset does not pass for the effect of a move.
            variance = variance * np.maximum(innovation**2 / variance / _DEGREES_OF_FREEDOM, 1)
            weights = pull / variance[:, None]
            self._gains = Gains(
                errors=gains.errors + weights * innovation[:, None],
                covariance=covariance - weights[..., None] * pull[:, None],
            )

    def _most_suspect(self, at: Prediction, among: Mask | None) -> int | None:
        problem, wound = self._problem, (at.point.u - self._worked_at) / self._problem.span
        shown = self.gain(at) * wound
        on_return = at.dq_dy[1:] @ (shown * self._history.spreads[:, None])
        scales = np.linalg.norm(at.dq_dy[1:] * self._history.spreads, axis=1)[:, None] + 1e-300
        on_return = np.where(problem.equality[:, None], np.abs(on_return), on_return) / scales
        # Each test that an input passes doubles the wind-up that it is allowed.
        least = _DANGEROUS * 2**self._passed
        needed = np.where(on_return.max(axis=0, initial=0) > least, _IF_DANGEROUS, _IF_HARMLESS)
        due = (self._evidence > needed) & (np.abs(shown).max(axis=0) > least)
        due &= ~self.without_effect & (True if among is None else among)
        return int(np.argmax(self._evidence * due)) if due.any() else None

    def works(self, k: int, setpoint: float) -> None:
        """A step test has shown an effect."""
        was_dead = self.dead.pop(self._problem.inputs[k], None)
        self._passed[k] = 0 if was_dead else min(self._passed[k] + 0.5, 2)
        self._evidence[k], self._worked_at[k], self.suspect = 0.0, setpoint, None
        self.restart()

    def fails(self, k: int) -> Dead:
        """A step test has shown none."""
        found = Dead(worked_at=self._worked_at[k], since=self._since[k])
        self._evidence[k], self.suspect = 0.0, None
        self.restart()
        return self.dead.setdefault(self._problem.inputs[k], found)

    def excuse(self, which: Mask, inputs: Array) -> None:
        """These inputs are known not to obey, which is no evidence against them."""
        self._evidence[which], self._worked_at[which] = 0.0, inputs[which]
        if self.suspect is not None and which[self.suspect]:
            self.suspect = None

    def set_by_hand(self, which: list[int], inputs: Array) -> None:
        """What someone else has set is never undone."""
        self._worked_at[which] = inputs[which]
        for k in which:
            if dead := self.dead.get(name := self._problem.inputs[k]):
                self.dead[name] = dead.model_copy(update={"worked_at": inputs[k]})

    @property
    def conditions(self) -> dict[str, Condition]:
        """If no input has an effect the unit is down, and there is nothing to learn."""
        return {
            f"effect of {name}": Condition(
                f"The input {name} has no effect: the measurements did not answer a step in it.",
                f"The input {name} has an effect again.",
                f"Check that the loop of {name} is in remote, and that the unit is running.",
                f"The agent keeps it at {dead.worked_at:.5g}, where it last worked, uses the other "
                "inputs, and tests it now and then.",
                effect="hold" if len(self.dead) == len(self._problem.inputs) else "none",
                onset=dead.since,
            )
            for name, dead in self.dead.items()
        }


def _log_likelihood(innovation: Array, variance: Array) -> float:
    """Of a multivariate Student's t, whose tails allow for upsets."""
    distance = float(np.sum(innovation**2 / variance)) / _DEGREES_OF_FREEDOM
    power = (_DEGREES_OF_FREEDOM + len(innovation)) / 2
    return -power * math.log1p(distance) - float(as_array(np.log(variance)).sum()) / 2
