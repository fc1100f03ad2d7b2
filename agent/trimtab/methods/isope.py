"""ISOPE (Marchetti 2009, section 2.4): match the outputs, then correct the gradient."""

from typing import Literal

from trimtab.arrays import as_array
from trimtab.methods.base import Observation
from trimtab.methods.modifier_adaptation import Share
from trimtab.methods.parts.excitation import Bound, condition_bound
from trimtab.methods.parts.fitting import Fitter
from trimtab.methods.parts.gradients import slopes
from trimtab.methods.parts.iteration import Evidence, Iteration, Progress
from trimtab.methods.parts.modifiers import Modifiers
from trimtab.methods.two_step import FitOptions
from trimtab.model.problem import Prediction


class IsopeOptions(FitOptions):
    """With "parameters" it is the original method. Without, the model is shifted instead."""

    gradients: Literal["finite_differences", "dual"] = "finite_differences"
    """From probes, or from past operating points."""
    input_gain: Share = 0.5
    """The share of each step that is taken."""
    probe_step: Share | None = None
    """A probe, as a share of each input's range. The default balances noise against curvature."""
    inverse_condition: Share = 0.4
    """The least inverse condition number of the past moves, for dual gradients."""


class Isope(Iteration[IsopeOptions]):
    options_type = IsopeOptions
    probe_every = 1
    summary = "Matched the model to the measurements, and optimized it with the plant's gradient."

    def configure(self) -> None:
        options = self.options
        self._fitter = Fitter(self.problem, options.parameters, options.weights)
        self.input_gain, self.probe_step = options.input_gain, options.probe_step
        self.from_past_points = options.gradients == "dual"

    def excitation(self, state: Progress, plant: Prediction, seen: Observation) -> Bound:
        return condition_bound(self.options.inverse_condition)

    def adapt(self, old: Modifiers, evidence: Evidence) -> tuple[Modifiers, str | None]:
        visits, warning = evidence.visits, None
        if self.options.parameters:
            fit = self._fitter.fit(visits[0])
            old, warning = old.model_copy(update={"fitted": fit.values}), fit.warning
        plants = [self.observed(visit, old) for visit in visits]
        gaps = as_array([plant.gap for plant in plants])
        # Equation 2.36, for the limits too. The shift takes up whatever a fit leaves unmatched.
        slope = plants[0].dq_dy @ slopes(self.problem, visits, gaps, old.output_slope)
        changes = {"anchor": visits[0].u, "output_bias": gaps[0], "slope": slope}
        return old.model_copy(update=changes), warning
