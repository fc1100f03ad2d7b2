"""Dual modifier adaptation (Marchetti 2009, section 4.2): gradients from past operating points."""

from typing import Literal

import numpy as np

from trimtab.methods.base import Observation
from trimtab.methods.modifier_adaptation import FilteredModifiers, FilterOptions, Share
from trimtab.methods.parts import gradients
from trimtab.methods.parts.excitation import Bound, condition_bound, error_bound
from trimtab.methods.parts.iteration import Progress
from trimtab.model.problem import Prediction
from trimtab.settings.fields import Positive

# The points stay about a probe apart for good, and closer ones could not follow a moving optimum.
_SHORTEST_STEP = 0.02


class DualOptions(FilterOptions):
    """The three Positive keys are in the cost's units, over inputs scaled to [0, 1]."""

    bound: Literal["gradient_error", "condition_number"] = "gradient_error"
    """What keeps the gradient accurate."""
    strategy: Literal["worst_case", "lagrangian"] = "worst_case"
    """With limits: bound the error of every function, or that of the Lagrangian."""
    curvature: Positive | None = None
    """d2. The default is the model's largest."""
    noise_interval: Positive | None = None
    """delta. The default is six standard errors."""
    error_bound: Positive | None = None
    """The default is the error of the first probes."""
    inverse_condition: Share = 0.4
    """The least inverse condition number, for that bound."""


class DualModifierAdaptation(FilteredModifiers[DualOptions]):
    options_type = DualOptions
    probe_every, from_past_points = 1, True
    summary = "Optimized the corrected model, at a point that also keeps its gradient accurate."

    def _error_model(
        self, plant: Prediction, seen: Observation, state: Progress | None
    ) -> tuple[float, float, float]:
        """The noise interval, the curvature, and the probe step that suits them."""
        options, problem = self.options, self.problem
        intervals, curvatures = gradients.noise_intervals(plant, seen.errors), self.curvatures
        if options.strategy == "lagrangian":
            prices = state.shadow_prices if state else None
            weights = np.append(
                1.0, np.zeros(len(problem.limits)) if prices is None else np.abs(prices)
            )
            worst = np.array([np.linalg.norm(weights * intervals), weights @ curvatures])
        else:
            to_cost = problem.scales[0] / problem.scales
            worst = np.max(to_cost * np.array([intervals, curvatures]), axis=1)
        interval = options.noise_interval or float(worst[0])
        curvature = options.curvature or float(worst[1]) or float(problem.scales[0])
        reach = float(np.min(problem.max_move / problem.span))
        step = options.probe_step or min(
            max(gradients.best_step(interval, curvature), _SHORTEST_STEP), reach
        )
        if not (options.noise_interval or options.probe_step):
            interval = curvature * step**2 / 2  # as measured, unless the step was limited
        return float(np.nan_to_num(interval, nan=curvature * step**2 / 2)), curvature, step

    def step_length(self, plant: Prediction, seen: Observation) -> float:
        return self._error_model(plant, seen, None)[2]

    def excitation(self, state: Progress, plant: Prediction, seen: Observation) -> Bound:
        if self.options.bound == "condition_number":
            return condition_bound(self.options.inverse_condition)
        interval, curvature, step = self._error_model(plant, seen, state)
        most = gradients.probe_error(step, interval, curvature, len(seen.inputs))
        return error_bound(interval, curvature, self.options.error_bound or most)
