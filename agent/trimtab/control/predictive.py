"""The step-response MPC (Marchetti 2009, section 3.3.2) that `mpc` and `region_mpc` share.

It holds the controlled limits at their targets, steers the inputs to theirs along the directions
that leave those limits alone, and keeps every limit as a soft constraint. The step responses are
taken afresh at each sample, so they follow a nonlinear plant around its range.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.linalg import null_space

from trimtab.arrays import Array, as_array
from trimtab.control.law import FeedbackLaw, LawOptions, Moment
from trimtab.control.qp import Rows, solve_qp
from trimtab.control.selectors import Target
from trimtab.errors import SolveError
from trimtab.estimate.estimator import Estimate
from trimtab.model.problem import Problem
from trimtab.settings.agent import AgentFile
from trimtab.settings.fields import Positive, Section

_MOVES = 4
_STEPS_PER_RESPONSE = 6
# Predictions, in steps: dense while the inputs move, then thinning out. Steady state comes last.
_POINTS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 40)
_FADING = np.append(np.exp(-as_array(_POINTS) / _STEPS_PER_RESPONSE), 0)
_SOFTNESS = 1e-3
# A limit is left alone until a move can have this share of its effect: sooner takes violent moves.
_AUTHORITY = 0.2
# The plan is corrected for the model's curvature until that is below this share of the range.
_CURVATURE, _CORRECTIONS, _HALVINGS = 1e-5, 3, 4


class Weights(Section):
    """Relative weights. Every term is scaled by the inputs' ranges, so 1 suits any plant."""

    equalities: Positive = 1.0
    limits: Positive = 1.0
    """On holding the active limits at their targets."""
    inputs: Positive = 1.0
    """On steering the remaining freedom to its optimum."""
    moves: Positive = 1.0


class MpcOptions(LawOptions):
    weights: Weights = Weights()


@dataclass(frozen=True)
class _Forecast:
    """The scaled limits are ``free + forced @ moves``, indexed by point and then by limit."""

    free: Array
    forced: Array
    instant: Array
    """The effect of a move at the instant that it is made."""


Options = TypeVar("Options", bound=MpcOptions)


class Predictive(FeedbackLaw[Options], Generic[Options]):
    def __init__(self, problem: Problem, options: Options, settings: AgentFile) -> None:
        super().__init__(problem, options, settings)
        sample, response, weights = self.sample, self.response_time, options.weights
        # On a plant that is slow against its sampling, a planned move is spread over many samples.
        self._step = max(sample, response / _STEPS_PER_RESPONSE)
        self._share = sample / self._step
        # A lone input then closes in on its target with a time constant of half the response time.
        self._move_weight = weights.moves * (response / self._step / 2) ** 2
        size = len(problem.inputs)
        self._sums = np.kron(np.tri(_MOVES), np.eye(size))
        # Each point stands for the steps up to the next. The last input is held for the rest.
        self._spans = np.append(np.diff(_POINTS), [_POINTS[-1] / 2, 1.0])
        self._holds = np.append(np.ones(_MOVES - 1), self._spans.sum() - _MOVES + 1)

    def move(self, target: Target, now: Moment) -> Array:
        view, size = now.view, len(target.change)
        forecast = self._forecast(view)
        hessian, gradient = self._cost(forecast, target, view)
        reach = np.tile(self.problem.max_move / self.problem.span / self._share, _MOVES)
        # From outside the bounds, the box is as near as the moves can get.
        inside = np.clip(np.clip(0, *now.box), -reach[:size], reach[:size])
        box = np.minimum(now.box[0], inside), np.maximum(now.box[1], inside)
        bend, change = np.zeros_like(forecast.free), np.zeros(size)
        for _ in range(_CORRECTIONS):
            rows = self._rows(forecast, bend, box)
            change = self._share * solve_qp(hessian, gradient, (-reach, reach), rows)[0][:size]
            try:
                before, bend = bend, self._bend(forecast, view, change) / self._share
            except SolveError:
                break
            if np.abs(bend - before).max(initial=0) < _CURVATURE:
                return change
        return self._shortened(view, change)

    def _shortened(self, view: Estimate, change: Array) -> Array:
        """A move too long for the step responses is halved until it breaks no limit at once."""
        allowed = np.maximum(view.limits, 0) + _CURVATURE * view.lengths
        for _ in range(_HALVINGS):
            with suppress(SolveError):
                at_once = view.limits_after(change)[0]
                if np.all((at_once <= allowed) | self.problem.equality):
                    break
            change = change / 2
        return change

    def _forecast(self, view: Estimate) -> _Forecast:
        response, lengths = view.response, view.lengths[:, None]
        decay, left = response.decay(self._step), [response.limits / lengths]
        for _ in range(_POINTS[-1]):
            left.append(left[-1] @ decay)
        fading = as_array(left)
        steps = view.normals - fading @ response.by_inputs
        ages = np.subtract.outer(_POINTS, np.arange(_MOVES))
        forced = steps[np.maximum(ages, 0)] * (ages >= 0)[..., None, None]
        forced = np.concatenate([forced, np.tile(view.normals, (1, _MOVES, 1, 1))])
        forced = np.concatenate(list(forced.swapaxes(0, 1)), axis=2)
        settled, present = view.settled / view.lengths, view.limits / view.lengths
        coming = fading[list(_POINTS)] @ view.transient
        # The linear transient misses the present value a little. That miss fades as it does.
        miss = np.outer(_FADING[:-1], present - settled - coming[0])
        return _Forecast(np.vstack([settled + coming + miss, settled]), forced, steps[0])

    def _cost(self, forecast: _Forecast, target: Target, view: Estimate) -> tuple[Array, Array]:
        weights, active, size = self.options.weights, target.active, len(target.change)
        by_limit = np.where(self.problem.equality, weights.equalities, weights.limits) * active
        roots = np.sqrt(np.outer(self._spans, by_limit))
        errors = forecast.free - (forecast.free[-1] + view.normals @ target.change)
        tracked = (roots[..., None] * forecast.forced).reshape(-1, _MOVES * size)
        free = null_space(view.normals[active], 0.02) if active.any() else np.eye(size)
        # A little weight on every direction keeps an inverse response from being chased.
        along = weights.inputs * free @ free.T + 0.02 * np.eye(size)
        steering = self._sums.T @ np.kron(np.diag(self._holds), along)
        hessian = tracked.T @ tracked + steering @ self._sums
        gradient = tracked.T @ (roots * errors).ravel() - steering @ np.tile(target.change, _MOVES)
        hessian += self._move_weight * np.eye(len(hessian))
        scale = hessian.diagonal().mean()
        return hessian / scale, gradient / scale

    def _rows(self, forecast: _Forecast, bend: Array, box: tuple[Array, Array]) -> Rows:
        """The limits, each with one slack, and then the bounds on the inputs."""
        size, limited = len(box[0]), ~self.problem.equality
        forced, free = forecast.forced[:, limited], forecast.free[:, limited]
        # A limit that is already broken must mend, and is not asked to do so in no time.
        room = np.outer(_FADING, np.maximum(free[0], 0)) - free - bend[:, limited]
        authority = np.linalg.norm(forced[..., :size], axis=2)
        room[authority <= _AUTHORITY * np.maximum(authority[-1], 0.1)] = np.inf
        give = np.tile(_SOFTNESS * np.eye(free.shape[1]), (len(free), 1))
        return Rows(
            np.vstack([forced.reshape(-1, _MOVES * size), self._sums]),
            np.append(np.full(room.size, -np.inf), np.tile(box[0], _MOVES)),
            np.append(room, np.tile(box[1], _MOVES)),
            np.vstack([give, np.zeros((_MOVES * size, give.shape[1]))]),
        )

    def _bend(self, forecast: _Forecast, view: Estimate, change: Array) -> Array:
        """What the step responses miss of a move's effect, by the nonlinear model."""
        at_once, settled = view.limits_after(change)
        first = (at_once - view.limits) / view.lengths - forecast.instant @ change
        last = (settled - view.settled) / view.lengths - view.normals @ change
        return as_array(last + np.outer(_FADING, first - last))
