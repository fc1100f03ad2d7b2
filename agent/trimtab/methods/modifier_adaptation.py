"""Modifier adaptation (Marchetti 2009, section 4.1), with gradients from finite differences."""

from typing import Annotated, Generic, Literal, TypeVar

import numpy as np
from pydantic import Field

from trimtab.arrays import as_array
from trimtab.methods.base import MethodOptions
from trimtab.methods.parts.gradients import slopes
from trimtab.methods.parts.iteration import Evidence, Iteration
from trimtab.methods.parts.modifiers import Gain, Modifiers, filtered
from trimtab.settings.fields import Count, Positive

Share = Annotated[Positive, Field(le=1)]


class FilterOptions(MethodOptions):
    constraint_gain: Gain = 0.8
    """The filter gain of the value modifiers, b."""
    constraint_gradient_gain: Gain = 0.5
    """The filter gain of the constraint-gradient modifiers, q."""
    cost_gradient_gain: Gain = 0.5
    """The filter gain of the cost-gradient modifier, d."""
    probe_step: Share | None = None
    """A probe, as a share of each input's range. The default balances noise against curvature."""


class ModifierAdaptationOptions(FilterOptions):
    probe_every: Count = 1
    """Probe at every n-th iteration only. The others adapt the value modifiers alone."""
    input_gain: Share | None = None
    """Filter the inputs with this gain, and leave the modifiers unfiltered."""
    modify: Literal["cost_and_constraints", "outputs"] = "cost_and_constraints"
    """With "outputs", the measurements are modified, and their gradients use the gain q."""


Filters = TypeVar("Filters", bound=FilterOptions)


class FilteredModifiers(Iteration[Filters], Generic[Filters]):
    """Equations 4.11 to 4.13."""

    summary = "Optimized the model, corrected in value and gradient by the measurements."

    def gains(self) -> tuple[float, float, float]:
        options = self.options
        return options.constraint_gain, options.constraint_gradient_gain, options.cost_gradient_gain

    def adapt(self, old: Modifiers, evidence: Evidence) -> tuple[Modifiers, str | None]:
        visits, (value, constraint, cost) = evidence.visits, self.gains()
        gaps, slope = self.quantity_gaps(visits), old.slope
        if evidence.has_gradient:
            gains = np.append(cost, np.full(len(self.problem.limits), constraint))[:, None]
            slope = filtered(slope, slopes(self.problem, visits, gaps, slope), gains)
        bias = filtered(old.bias, gaps[0], value)
        bias[0] = gaps[0, 0]
        return old.model_copy(update={"anchor": visits[0].u, "bias": bias, "slope": slope}), None


class ModifierAdaptation(FilteredModifiers[ModifierAdaptationOptions]):
    options_type = ModifierAdaptationOptions

    def configure(self) -> None:
        self.probe_every, self.probe_step = self.options.probe_every, self.options.probe_step
        self.input_gain = self.options.input_gain or 1.0

    def gains(self) -> tuple[float, float, float]:
        return (1.0, 1.0, 1.0) if self.options.input_gain else super().gains()

    def adapt(self, old: Modifiers, evidence: Evidence) -> tuple[Modifiers, str | None]:
        if self.options.modify != "outputs":
            return super().adapt(old, evidence)
        visits, (value, gradient, _) = evidence.visits, self.gains()
        gaps, slope = as_array([self.observed(visit).gap for visit in visits]), old.output_slope
        if evidence.has_gradient:
            slope = filtered(slope, slopes(self.problem, visits, gaps, slope), gradient)
        bias = filtered(old.output_bias, gaps[0], value)
        changes = {"anchor": visits[0].u, "output_bias": bias, "output_slope": slope}
        return old.model_copy(update=changes), None
