"""The two-step approach (Marchetti 2009, section 2.3): fit parameters, then optimize the model."""

from pydantic import Field

from trimtab.methods.base import MethodOptions, OptionError
from trimtab.methods.modifier_adaptation import Share
from trimtab.methods.parts.fitting import Fitter
from trimtab.methods.parts.iteration import Evidence, Iteration
from trimtab.methods.parts.modifiers import Modifiers
from trimtab.settings.fields import NonNegative


class FitOptions(MethodOptions):
    parameters: tuple[str, ...] = ()
    """The model parameters to fit."""
    weights: dict[str, NonNegative] = Field(default_factory=dict)
    """The weight of each measurement's squared error. The default is 1."""


class TwoStepOptions(FitOptions):
    input_gain: Share = 1.0
    """The share of each step that is taken."""


class TwoStep(Iteration[TwoStepOptions]):
    options_type = TwoStepOptions
    summary = "Fitted the model's parameters, and optimized it."

    def configure(self) -> None:
        if not self.options.parameters:
            known = ", ".join(self.problem.parameters[:12]) or "none"
            raise OptionError(
                f"two_step needs the parameters to fit (the model has {known})", ("parameters",)
            )
        self._fitter = Fitter(self.problem, self.options.parameters, self.options.weights)
        self.input_gain = self.options.input_gain

    def adapt(self, old: Modifiers, evidence: Evidence) -> tuple[Modifiers, str | None]:
        fit = self._fitter.fit(evidence.visits[0])
        return old.model_copy(update={"fitted": fit.values}), fit.warning
