"""Local convergence of the classical methods, and their stable gains (theorems 3.4, 4.2 and 4.3).

Each iteration is linearized about its fixed point, with exact plant gradients and no noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from trimtab.arrays import Array, as_array
from trimtab.design.analysis.adequacy import modified_model
from trimtab.design.kkt import Kkt
from trimtab.methods.parts.modifiers import Modified, Modifiers, filtered
from trimtab.model.optimum import optimize
from trimtab.model.problem import Problem

Iteration = Callable[[float], Array]
"""The matrix of one linearized iteration, for a filter gain."""


def constraint_adaptation(problem: Problem, plant: Problem) -> Iteration | None:
    """None if the adaptation has no fixed point that a small gain can find."""
    p, modifiers, u = problem.model.p_nominal, Modifiers.none(problem), problem.model.u_initial
    for _ in range(400):
        best = optimize(problem, Modified(problem, modifiers, p), u, problem.lower, problem.upper)
        u = best.u
        model, true = problem.predict(u, p), plant.predict(u, plant.model.p_nominal)
        gap = true.q - model.q + np.append(0, [limit.backoff for limit in problem.limits])
        if np.all(np.abs(gap - modifiers.bias)[1:] < 1e-6 * problem.scales[1:]):
            break
        modifiers = modifiers.model_copy(update={"bias": filtered(modifiers.bias, gap, 0.2)})
    else:
        return None
    if not best.feasible:
        return None
    unit = np.eye(len(problem.limits))
    moves = Kkt.at_optimum(problem, best, p).response(np.zeros((len(u), len(unit))), unit)
    feedback = ((true.dq_du - model.dq_du)[1:] * problem.span) @ moves
    return lambda gain: (1 - gain) * unit + gain * feedback


class ModifierIteration:
    """The state is the value modifiers, the gradient modifiers row by row, and the last inputs."""

    def __init__(self, problem: Problem, plant: Kkt) -> None:
        model, size, count = modified_model(problem, plant), plant.size, len(problem.limits)
        nominal = problem.predict(plant.at.point.u, problem.model.p_nominal)
        slopes = ((plant.at.dq_du - nominal.dq_du) * problem.span)[1:]
        curvatures = [
            (plant.hessian_of(w)[:, :size] - model.hessian_of(w)[:, :size])
            for w in np.eye(1 + count)
        ]
        self._measured, self._size, self._count = np.vstack([slopes, *curvatures]), size, count
        gradient = [
            np.zeros((size, count)),
            np.kron(model.weights, np.eye(size)),
            np.zeros((size, size)),
        ]
        limits = [np.eye(count), np.zeros((count, size * (1 + count))), -slopes]
        self._moves = model.response(np.hstack(gradient), np.hstack(limits))

    def on_modifiers(self, value: float, constraint: float, cost: float) -> Array:
        size, count = self._size, self._count
        gains = np.repeat([value, cost, constraint, 1.0], [count, size, size * count, size])
        update = np.vstack([self._measured, np.eye(size)]) @ self._moves
        return as_array(np.diag(1 - gains) + gains[:, None] * update)

    def on_inputs(self, gain: float) -> Array:
        unit = np.eye(self._size)
        return as_array((1 - gain) * unit + gain * self._moves @ np.vstack([self._measured, unit]))


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def describe(iteration: Iteration, configured: Array) -> dict[str, Any]:
    """``largest_gain`` is where stability ends, with every gain alike; zero if none is stable."""

    def excess(gain: float) -> float:
        return spectral_radius(iteration(gain)) - 1

    gains = np.append(1e-4, np.linspace(0.02, 2, 100))
    unstable = next((k for k, gain in enumerate(gains) if excess(gain) > 0), None)
    largest = 2.0 if unstable is None else 0.0
    if unstable:
        largest = float(brentq(excess, gains[unstable - 1], gains[unstable]))
    values = sorted(np.linalg.eigvals(configured).tolist(), key=abs, reverse=True)
    return {
        "spectral_radius": spectral_radius(configured),
        "eigenvalues": [[value.real, value.imag] for value in values],
        "largest_gain": largest,
    }
