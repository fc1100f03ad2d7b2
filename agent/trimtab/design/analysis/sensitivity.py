"""The model's optimum, and what an error in each parameter would cost (thesis 2.1.5 and 3.1)."""

from typing import Any

import numpy as np
from scipy.linalg import null_space

from trimtab.arrays import Array
from trimtab.design.kkt import Kkt
from trimtab.methods.parts import gradients

ERROR = 0.01
"""The relative parameter error that the costs are given for."""


def _directions(kkt: Kkt, columns: Array) -> list[dict[str, float]]:
    signed = (column * np.sign(column[np.argmax(np.abs(column))]) for column in columns.T)
    return [dict(zip(kkt.problem.inputs, column.tolist(), strict=True)) for column in signed]


def describe_optimum(kkt: Kkt) -> dict[str, Any]:
    problem = kkt.problem
    across = null_space(kkt.free.T) if kkt.free.size else np.eye(kkt.size)
    return {
        "inputs": dict(zip(problem.inputs, kkt.at.point.u.tolist(), strict=True)),
        "objective": float(problem.sign * kkt.at.q[0]),
        "shadow_prices": kkt.shadow_prices,
        "constraint_seeking": _directions(kkt, across),
        "sensitivity_seeking": _directions(kkt, kkt.free),
    }


def parameter_errors(kkt: Kkt) -> dict[str, dict[str, Any]]:
    """Not adapting across the limits costs in first order, and along them in second."""
    problem, found = kkt.problem, {}
    for k, (name, value) in enumerate(zip(problem.parameters, kkt.at.point.p, strict=True)):
        change = ERROR * (abs(value) or 1.0)
        move, by_p = kkt.optimal_inputs[:, k] * change, kkt.by_parameters[1][:, k] * change
        move[np.abs(move) < 1e-12] = by_p[np.abs(by_p) < 1e-12 * problem.scales] = 0.0
        along = kkt.free.T @ move
        found[name] = {
            "inputs": dict(zip(problem.inputs, (move * problem.span).tolist(), strict=True)),
            "objective": float(problem.sign * kkt.weights @ by_p),
            "constraint_seeking_cost": float(np.abs(kkt.weights[1:] * by_p[1:]).sum()),
            "sensitivity_seeking_cost": float(0.5 * along @ kkt.reduced_hessian @ along),
        }
    return found


def best_probe(kkt: Kkt) -> dict[str, Any]:
    """For the function whose noise and curvature are worst, in the cost's units, on one sample."""
    problem = kkt.problem
    to_cost = problem.scales[0] / problem.scales
    interval = float(np.max(to_cost * gradients.noise_intervals(kkt.at, problem.noise)))
    curvature = float(np.max(to_cost * gradients.curvatures(problem)))
    step = gradients.best_step(interval, curvature)
    return {
        "noise_interval": interval,
        "curvature": curvature,
        "step": step,
        "steps": dict(zip(problem.inputs, (step * problem.span).tolist(), strict=True)),
        "gradient_error": gradients.probe_error(step, interval, curvature, kkt.size),
    }
