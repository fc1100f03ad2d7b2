"""All the analyses of one problem, as plain data."""

from collections.abc import Sequence
from typing import Any

from trimtab.design.analysis import adequacy, sensitivity, stability
from trimtab.design.kkt import Kkt
from trimtab.methods.base import MethodOptions
from trimtab.methods.constraint_adaptation import ConstraintAdaptationOptions
from trimtab.methods.modifier_adaptation import FilterOptions
from trimtab.methods.two_step import TwoStepOptions
from trimtab.model.optimum import best_optimum
from trimtab.model.problem import Problem

_INPUT_GAIN = 0.5


def solved(problem: Problem) -> tuple[Kkt, bool]:
    """The nominal optimum, and whether it meets the limits."""
    p = problem.model.p_nominal
    best = best_optimum(problem, p)
    return Kkt.at_optimum(problem, best, p), best.feasible


def analyze(
    problem: Problem, options: MethodOptions, plant: Problem | None = None, fit: Sequence[str] = ()
) -> dict[str, Any]:
    """Without a ``plant``, adequacy is judged at the model's own optimum."""
    kkt, feasible = solved(problem)
    found: dict[str, Any] = {
        "optimum": sensitivity.describe_optimum(kkt) | {"feasible": feasible},
        "parameter_error": sensitivity.ERROR,
        "parameters": sensitivity.parameter_errors(kkt),
        "probe": sensitivity.best_probe(kkt),
        "adequacy": {"modifier_adaptation": adequacy.for_modifiers(kkt)},
    }
    if plant is None:
        return found
    true, feasible = solved(plant)
    found["plant_optimum"] = sensitivity.describe_optimum(true) | {"feasible": feasible}
    found["adequacy"]["modifier_adaptation"] = adequacy.for_modifiers(
        adequacy.modified_model(problem, true)
    )
    if fit := fit or getattr(options, "parameters", ()):
        weights = getattr(options, "weights", {})
        found["adequacy"]["two_step"] = adequacy.for_two_step(problem, true, fit, weights)
    found["stability"] = _stability(problem, true, options)
    return found


def _stability(problem: Problem, true: Kkt, options: MethodOptions) -> dict[str, Any]:
    """At the file's gains for the file's own method, and at the defaults for the others."""
    shifts = (
        options
        if isinstance(options, ConstraintAdaptationOptions)
        else ConstraintAdaptationOptions(name="")
    )
    filters = options if isinstance(options, FilterOptions) else FilterOptions(name="")
    gains = filters.constraint_gain, filters.constraint_gradient_gain, filters.cost_gradient_gain
    iteration = stability.ModifierIteration(problem, true)
    own_gain = None if isinstance(options, TwoStepOptions) else getattr(options, "input_gain", None)
    input_gain = own_gain or _INPUT_GAIN
    found: dict[str, Any] = {}
    if problem.limits:
        shifted = stability.constraint_adaptation(problem, true.problem)
        found["constraint_adaptation"] = shifted and stability.describe(
            shifted, shifted(shifts.constraint_gain)
        )
    found["modifier_adaptation"] = stability.describe(
        lambda gain: iteration.on_modifiers(gain, gain, gain), iteration.on_modifiers(*gains)
    )
    found["input_filter"] = stability.describe(iteration.on_inputs, iteration.on_inputs(input_gain))
    return found
