"""Whether a method can come to rest at the plant's optimum at all (criteria 2.1 and 4.1)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trimtab.design.kkt import Kkt
from trimtab.methods.parts.fitting import Fitter
from trimtab.methods.parts.gradients import Visit
from trimtab.methods.parts.modifiers import Modifiers
from trimtab.model.problem import Problem

# Conditions count as met within this share of each function's spread over the box.
_TOLERANCE = 1e-3


def modified_model(problem: Problem, plant: Kkt) -> Kkt:
    """The model at the plant's optimum, with modifiers that give it the plant's gradients."""
    at = problem.predict(plant.at.point.u, problem.model.p_nominal)
    matched = replace(at, q=plant.at.q, dq_du=plant.at.dq_du)
    return Kkt(problem, matched, plant.rows, plant.pinned)


def for_modifiers(modified: Kkt) -> dict[str, Any]:
    """Modifiers are affine, so they cannot mend a curvature of the wrong sign."""
    curvatures = np.linalg.eigvalsh(modified.reduced_hessian)
    adequate = np.all(curvatures > 1e-9 * modified.problem.scales[0])
    return {"adequate": bool(adequate), "reduced_curvatures": curvatures.tolist()}


def for_two_step(
    problem: Problem, plant: Kkt, parameters: Sequence[str], weights: Mapping[str, float]
) -> dict[str, Any]:
    """The parameters that fit best at the plant's optimum must also make it the model's."""
    u, nominal = plant.at.point.u, problem.model.p_nominal
    fit = Fitter(problem, parameters, weights).fit(Visit(u=u, p=nominal, y=plant.at.y))
    p = (
        Modifiers.none(problem)
        .model_copy(update={"fitted": fit.values})
        .parameters(problem, nominal)
    )
    fitted = Kkt(problem, problem.predict(u, p), plant.rows, plant.pinned)
    limits = fitted.at.q[1:] / problem.scales[1:]
    slope = np.linalg.norm(fitted.free.T @ fitted.gradient) / problem.scales[0]
    conditions = {
        "the parameters can be identified": fit.warning is None,
        "the same limits are active": np.all(
            np.where(plant.rows, np.abs(limits), limits) < _TOLERANCE
        ),
        "the reduced gradient is zero": slope < _TOLERANCE,
        "the reduced curvature is positive": for_modifiers(fitted)["adequate"],
    }
    failed = [condition for condition, met in conditions.items() if not met]
    return {
        "adequate": not failed,
        "unmet": failed,
        "fitted": fit.values,
        "squared_error": fit.squared_error,
    }
