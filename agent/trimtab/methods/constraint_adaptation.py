"""Constraint adaptation (Marchetti 2009, section 3.2): each limit is shifted by its bias."""

import numpy as np

from trimtab.methods.base import MethodOptions
from trimtab.methods.parts.iteration import Evidence, Iteration
from trimtab.methods.parts.modifiers import Gain, Modifiers, filtered


class ConstraintAdaptationOptions(MethodOptions):
    constraint_gain: Gain = 0.8
    """The filter gain of the constraint bias, b."""
    move_bounds: bool = False
    """Use the whole bias, and instead go only that share of the way towards each limit."""


class ConstraintAdaptation(Iteration[ConstraintAdaptationOptions]):
    options_type = ConstraintAdaptationOptions
    summary = "Optimized the model, with its limits corrected by the measurements."

    def adapt(self, old: Modifiers, evidence: Evidence) -> tuple[Modifiers, str | None]:
        visit, gain = evidence.visits[0], self.options.constraint_gain
        gap = self.quantity_gaps([visit])[0]
        bias = filtered(old.bias, gap, gain)
        if self.options.move_bounds:
            # Equation 3.41: a limit is approached gradually from inside, and restored at once.
            slack = np.maximum(-self.observed(visit).q, 0) * np.append(
                False, ~self.problem.equality
            )
            bias = gap + (1 - gain) * slack
        bias[0] = gap[0]  # a constant on the cost moves nothing, and shows the plant's level
        return old.model_copy(update={"anchor": visit.u, "bias": bias}), None
