"""Sensors that the model ties together, such as twins or the flows of a balance.

No change in the plant can break such a tie, so a sensor has failed if it does, however slowly.
This is the measurement test of data reconciliation. The suspect is replaced by what the others
imply, and the agent goes on.
"""

from itertools import combinations

import casadi as ca
import numpy as np
from scipy.linalg import null_space

from trimtab.arrays import Array, Mask, Stored, StoredArray, as_array
from trimtab.model.compiled import Compiled
from trimtab.model.problem import Problem
from trimtab.supervise.condition import Condition
from trimtab.supervise.history import History, Scene

# Sensors disagree by over this share of a spread, this many standard errors, and this share of how
# far they have come since they agreed, which is what an error in a gain would do.
_DISAGREE, _SIGMAS, _GAIN_ERROR = 0.03, 6.0, 0.1
_LONG_WAY, _CLEARLY, _FAR = 0.2, 2.5, 1e3
# A plant that is leaving its model may go on for this many times the filter's lag.
_GOES_ON = 4.0
_FILTER_SAMPLES, _FIRST_SAMPLES, _MOST_SENSORS = 5, 10, 200


class Agreement(Stored):
    """The deviations and readings at which the sensors first agreed, and the suspect if any.

    ``lately`` has the deviations at which they last did, and ``unrest`` says how far the
    filter was behind those, in spreads: how fast the plant was leaving its model then.
    """

    deviation: StoredArray
    readings: StoredArray
    lately: StoredArray
    suspect: int | None = None
    unrest: float = 0.0


def _ties(problem: Problem) -> Array:
    """Rows that are zero on the measurements, in spreads, whatever the states and inputs."""
    model, count = problem.model, len(problem.measurements)
    modelled = np.flatnonzero(problem.modelled).tolist()[:_MOST_SENSORS]
    unit, y = np.eye(count), problem.y_model
    twins = [(j, k) for j, k in combinations(modelled, 2) if ca.is_equal(y[j], y[k], 50)]
    rows = [unit[j] - unit[k] for j, k in twins]
    # A static model's relations are mostly accidents of its form.
    dynamic = sorted({*ca.jacobian_sparsity(y, model.x).row()} & {*modelled})
    if len(dynamic) > 1 and problem.survey:
        slopes = ca.jacobian(y[dynamic], ca.vertcat(model.x, model.u))
        evaluate = Compiled([model.x, model.u, model.p], ca.SX(0, 1), slopes)
        at = [x.point for x in problem.survey[:8]]
        stacked = np.hstack([evaluate(x.x, x.u, x.p)[1] for x in at])
        stacked = np.nan_to_num(stacked, posinf=0.0, neginf=0.0) / problem.y_scales[dynamic, None]
        stacked /= np.abs(stacked).max(axis=0) + 1e-300
        rows += list(null_space(stacked.T, 1e-9).T @ unit[dynamic])
    return as_array(rows).reshape(-1, count)


class Redundancy:
    def __init__(self, problem: Problem, history: History, earlier: Agreement | None) -> None:
        self._names, self._history, self._scales = problem.measurements, history, problem.y_scales
        self._limit_scales, ties = problem.scales[1:], _ties(problem)
        self._tied = np.flatnonzero(np.abs(ties).max(axis=0, initial=0) > 1e-9)
        self._projection = np.linalg.pinv(ties[:, self._tied], 1e-9) @ ties[:, self._tied]
        self.state, self._count = earlier, 0
        self._level = self._lately = earlier.lately if earlier else np.zeros(len(self._tied))
        self._unrest = earlier.unrest if earlier else 0.0
        self.switched = False
        """Whether the last sample changed which sensors are believed."""

    def repaired(self, scene: Scene) -> Array:
        """The readings, with the suspect's replaced."""
        tied, scales, self.switched = self._tied, self._scales[self._tied], False
        deviation = (scene.readings - scene.modelled)[tied] / scales
        if not tied.size or np.isnan(deviation).any():
            return self._without_suspect(scene.readings, np.nan)
        self._count += 1
        self._level = self._level + (deviation - self._level) / min(self._count, _FILTER_SAMPLES)
        if self.state is None:
            if self._count >= _FIRST_SAMPLES:
                level = self._lately = self._level
                self.state = Agreement(deviation=level, readings=scene.readings[tied], lately=level)
            return scene.readings
        suspect = self._suspect(self.state, scene, deviation)
        if suspect != self.state.suspect:
            self.switched = self.state.suspect is not None
            onset = {"suspect": suspect, "lately": self._lately, "unrest": self._unrest}
            self.state = self.state.model_copy(update=onset)
        if suspect is None:
            # What an error in a gain has done on a long way is not allowed for again.
            # But the rest of a fault that is still leaving the filter is no such error.
            come = np.min(np.abs(scene.readings[tied] - self.state.readings) / scales)
            settled = np.abs(self._errors(deviation - self._level)).max() < _DISAGREE / 3
            if come > _LONG_WAY and settled:
                changes = {"deviation": self._level, "readings": scene.readings[tied]}
                self.state = self.state.model_copy(update=changes)
            return scene.readings
        error = self._errors(deviation - self.state.deviation)[suspect] * scales[suspect]
        return self._without_suspect(scene.readings, error)

    def _without_suspect(self, readings: Array, error: float) -> Array:
        if self.state and self.state.suspect is not None:
            readings = readings.copy()
            readings[self._tied[self.state.suspect]] -= error
        return readings

    def _errors(self, change: Array) -> Array:
        """By how much each sensor would be wrong, if it were the one."""
        return as_array(self._projection @ change / self._projection.diagonal())

    def _suspect(self, agreed: Agreement, scene: Scene, deviation: Array) -> int | None:
        tied, projection = self._tied, self._projection
        scales, weights = self._scales[tied], projection / projection.diagonal()[:, None]
        noise = np.sqrt(weights**2 @ (self._history.noise.sustained[tied] / scales).clip(0, 9) ** 2)
        come = np.abs(scene.readings[tied] - agreed.readings) / scales
        allowed = _DISAGREE + _GAIN_ERROR * np.where(np.abs(weights) > 1e-9, come, np.inf).min(1)
        lasting = np.abs(self._errors(self._level - agreed.deviation))
        now = np.abs(self._errors(deviation - agreed.deviation))
        if np.all(np.maximum(lasting, now) < _DISAGREE / 3 + noise):
            self._lately = self._level
            self._unrest = max(float(np.max(np.abs(deviation - self._level) - 2 * noise)), 0.0)
        bound = allowed + _SIGMAS * noise / 2
        broken = (
            lasting > bound / 2
            if agreed.suspect is not None
            else (lasting > bound) & (now > allowed)
        )
        if not broken.any():
            return None
        if agreed.suspect is not None and now.max() < lasting.max() / 2:
            return agreed.suspect  # it is coming back
        return self._blame(broken, scene, deviation - self._lately, agreed.suspect)

    def _blame(self, broken: Mask, scene: Scene, change: Array, so_far: int | None) -> int:
        """The sensor whose error leaves the plant far less to have done than any other's would.

        While that is unclear, the one whose replacement errs on the safe side of the limits. It
        is unclear if the plant was on the move, as in a start-up: a fault may then cancel what the
        plant does, and leave the failed sensor looking the calmer one.
        """
        errors, steady = self._errors(change), scene.estimate.steady
        left = np.where(broken, change @ change - change**2 + (change - errors) ** 2, np.inf)
        plausible = left < _CLEARLY**2 * left.min() + _DISAGREE**2 + (_GOES_ON * self._unrest) ** 2
        if so_far is not None and plausible[so_far]:
            return so_far
        slopes = steady.dq_dy[1:, self._tied] / self._limit_scales[:, None]
        g = (steady.q[1:] / self._limit_scales)[:, None] - slopes * errors * self._scales[
            self._tied
        ]
        tightest = np.where(np.any(slopes, axis=1, keepdims=True), g, -np.inf).max(
            axis=0, initial=-_FAR
        )
        return int(np.argmax(np.where(plausible, tightest - 1e-6 * left, -np.inf)))

    def confirm(self) -> None:
        if self.state and self.state.suspect is not None:
            self.state, self._count = None, 0

    @property
    def conditions(self) -> dict[str, Condition]:
        if self.state is None or (k := self.state.suspect) is None:
            return {}
        name, partners = self._names[self._tied[k]], np.abs(self._projection[k]) > 1e-9
        others = " and ".join(self._names[j] for j in self._tied[partners] if j != self._tied[k])
        condition = Condition(
            f"The sensor {name} is suspect: it has moved away from {others}, which no change in "
            "the plant can explain.",
            f"The sensor {name} is believed again.",
            f"Check {name}. If it reads true, confirm the reading.",
            f"The agent goes by {others} instead.",
            effect="none",
            confirms=True,
        )
        return {f"suspect {name}": condition}
