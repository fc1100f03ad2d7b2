"""Where a classical method ends up: its own steps on the plant's steady states, without noise.

It is told the stated noise all the same, so its probes are as long as they would be.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from trimtab.arrays import Array, as_array
from trimtab.design.kkt import Kkt
from trimtab.methods.base import Observation, Proposal
from trimtab.methods.parts.iteration import Iteration, Progress
from trimtab.model.nlp import violations
from trimtab.model.optimum import Tracker, optimize
from trimtab.model.problem import Prediction, Problem

# The run is judged in rounds of iterations, and ends when a round is like the one before it.
_ROUND, _LEAST_ROUNDS, _MOST_ROUNDS = 4, 3, 15
_ALIKE, _SLIGHT = 0.25, 1e-3
# A limit is broken when it is exceeded by this share of its spread.
_OVER = 0.01
_STRIDE = 0.2


@dataclass(frozen=True)
class DryRun:
    """The last round. ``loss`` is the mean cost above the optimum, and counts the probes."""

    loss: float
    beyond: list[str]
    """The limits that are broken throughout."""
    probes_cross: bool
    cycles: int
    travelling: bool
    """Whether it was still on its way, with each round better than the last."""
    halted: str | None
    alarm: str | None


def _observation(problem: Problem, at: Prediction) -> Observation:
    p, bounds = problem.model.p_nominal, (problem.lower, problem.upper)
    return Observation(0.0, at.point.u, p, *bounds, at.y, problem.noise)


def _steps(
    method: Iteration[Any], plant: Problem
) -> Iterator[tuple[Prediction, Proposal, Progress]]:
    state, u = method.start(), method.problem.model.u_initial
    track = Tracker(plant, plant.model.p_nominal)
    while True:
        at = track.predict(u)
        state, proposal = method.step(state, _observation(method.problem, at))
        yield at, proposal, state
        u = proposal.inputs


def dry_run(method: Iteration[Any], best: Kkt) -> DryRun:
    """``best`` is the plant's optimum. Raises SolveError if the plant or the model fails."""
    plant, steps = best.problem, _steps(method, best.problem)
    length = _ROUND * ((method.probe_every or 1) + best.size * bool(method.probe_every))
    if method.from_past_points:
        length = 2 * _ROUND
    cycles, merits, centre = 0, [np.inf], plant.model.u_initial
    for number in range(1, _MOST_ROUNDS + 1):
        points, proposals, states = zip(*islice(steps, length), strict=True)
        q, cycles = as_array([at.q for at in points]), cycles + length
        gaps = np.maximum(q[:, 0] - best.at.q[0], 0)
        before, centre = centre, np.mean([at.point.u for at in points], axis=0)
        travelling = bool(np.any(np.abs(centre - before) > method.problem.max_move))
        excess = as_array([violations(row[1:], plant.equality) / plant.scales[1:] for row in q])
        merit = float(gaps.mean() / plant.scales[0] + excess.sum(axis=1).mean())
        # A method that probes never comes to rest, so its rounds are only ever roughly alike.
        slack = _ALIKE * merit if method.from_past_points else _SLIGHT * (merit + 0.01)
        alike = abs(merit - merits[-1]) <= slack + _SLIGHT * bool(method.probe_every)
        merits.append(merit)
        if states[-1].halted or (number >= _LEAST_ROUNDS and alike and not travelling):
            break
    over = excess > _OVER
    return DryRun(
        float(gaps.mean()),
        [plant.limits[k].name for k in np.flatnonzero(over.all(axis=0))],
        bool(method.probe_every and over.any()),
        cycles,
        travelling and merits == sorted(merits, reverse=True),
        states[-1].halted,
        proposals[-1].alarm,
    )


def local_optimum_loss(best: Kkt, max_move: Array) -> float:
    """What is lost where short steps downhill end, from the initial inputs, on the plant itself."""
    plant = best.problem
    track, u = Tracker(plant, plant.model.p_nominal), plant.model.u_initial
    stride = np.minimum(max_move, _STRIDE * plant.span)
    for _ in range(_ROUND * _MOST_ROUNDS):
        box = np.maximum(u - stride, plant.lower), np.minimum(u + stride, plant.upper)
        found = optimize(plant, track, u, *box)
        if np.all(np.abs(found.u - u) < stride / 2):
            return float(found.q[0] - best.at.q[0]) * found.feasible
        u = found.u
    return 0.0


def cost_noise(best: Kkt) -> float:
    """The standard deviation of the Lagrangian on one sample. Unstated noise counts as none."""
    return float(np.linalg.norm(np.nan_to_num(best.weights @ best.at.dq_dy * best.problem.noise)))


def noise_loss(method: Iteration[Any], gain: float, modified: Kkt, best: Kkt) -> float:
    """What noise in the gradients adds on average, from the linearized iteration's covariance.

    Along the free directions an offset x becomes x - gain B^-1 (A x + e), where A and B are the
    plant's and the model's curvatures. Forward differences share their base point's noise.
    """
    if not best.free.size:
        return 0.0
    problem = method.problem
    seen = _observation(problem, best.at)
    step = method.step_length(problem.observe(seen.inputs, seen.parameters, best.at.y), seen)
    along = best.free.T / np.minimum(step, problem.max_move / problem.span)
    errors = cost_noise(best) ** 2 * along @ (np.eye(best.size) + 1) @ along.T
    pull = gain * np.linalg.pinv(modified.reduced_hessian)
    iteration = np.eye(len(pull)) - pull @ best.reduced_hessian
    if np.abs(np.linalg.eigvals(iteration)).max() >= 1:
        return 0.0  # the run itself shows what an unstable iteration loses
    covariance = solve_discrete_lyapunov(iteration, pull @ errors @ pull.T)
    return float(np.trace(best.reduced_hessian @ covariance) / 2)
