"""One call of the method, as the worker process and the rehearsal both make it."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trimtab.arrays import Array
from trimtab.control.base import Reading
from trimtab.errors import SolveError
from trimtab.methods.auto.continuous import Stepper
from trimtab.methods.base import Method, Observation, Proposal, Quantities, Situation, Trial
from trimtab.methods.recovery import Recovery
from trimtab.model.nlp import violations
from trimtab.model.problem import Problem

log = logging.getLogger(__name__)

_BEYOND_DOUBT = 0.01
"""Of a limit's spread."""


@dataclass(frozen=True)
class Request:
    """A steady state to learn from or, if only a `Situation`, something to react to at once.

    With ``limits``, which has some inputs and each g there, it asks for a move that keeps them.
    """

    state: str | None
    situation: Situation
    wary: bool = False
    """Whether the method's own move is wanted, but must be checked against the plant's limits."""
    limits: tuple[Array, Array] | None = None
    trial: Trial | None = None
    """Under ``when: continuous``, this takes the place of the method's state."""


@dataclass(frozen=True)
class Result:
    """The method's next state, as JSON, its proposal, and the plant's objective as observed."""

    state: str | None
    proposal: Proposal
    objective: float | None = None
    objective_error: float | None = None
    failed: bool = False


def estimated_limits(now: Reading) -> tuple[Array, Array] | None:
    """For `Request.limits`. The estimate may be a write behind, so it comes with its inputs."""
    return (now.estimate.steady.point.u, now.estimate.settled) if now.estimate else None


def failure(request: Request, cause: str) -> Result:
    """Holds the setpoints, and keeps what had been learned."""
    reason = f"The solver failed: {cause}."
    hold = Proposal(request.situation.inputs, "holding", reason, alarm=reason)
    return Result(request.state, hold, failed=True)


def solve(method: Method[Any, Any], request: Request) -> Result:
    situation = request.situation
    try:
        stored = request.state
        if request.trial:
            proposal = _step(method.problem, request, request.trial)
            if not isinstance(situation, Observation):
                return Result(stored, proposal)
            return Result(stored, proposal, *_objective(method.problem, situation))
        state = method.start() if stored is None else method.state_type.model_validate_json(stored)
        if not isinstance(situation, Observation):
            state, proposal = _react(method, state, request)
            return Result(state.model_dump_json(), proposal)
        state, proposal = method.step(state, situation)
        proposal = _checked(method, state, proposal, situation, request.wary)
        return Result(state.model_dump_json(), proposal, *_objective(method.problem, situation))
    except SolveError as error:
        return failure(request, str(error))
    except Exception as error:  # a bug in a method must leave the plant held, and the agent alive
        log.debug("the method raised", exc_info=True)
        return failure(request, f"{type(error).__name__}: {str(error) or 'a fault in the method'}")


def _step(problem: Problem, request: Request, trial: Trial) -> Proposal:
    now, stepper = request.situation, Stepper(problem, trial, request.situation)
    if request.limits is None or request.wary:
        return stepper.step()
    return _recovery(problem, stepper.model(), now, request.limits).towards(now.inputs)


def _recovery(
    problem: Problem, model: Quantities, now: Situation, limits: tuple[Array, Array]
) -> Recovery:
    at, there = limits
    return Recovery(problem, model, now, there + (model(now.inputs)[0] - model(at)[0])[1:])


def _react(method: Method[Any, Any], state: Any, request: Request) -> tuple[Any, Proposal]:
    now = request.situation
    if request.limits is None:
        return method.react(state, now)
    model = method.model(state, now.inputs, now.parameters)
    recovery = _recovery(method.problem, model, now, request.limits)
    if not request.wary:
        return state, recovery.towards(now.inputs)
    state, proposal = method.react(state, now)
    return state, _kept_within(recovery, proposal)


def _kept_within(recovery: Recovery, proposal: Proposal) -> Proposal:
    if not np.any(recovery.missed(proposal.inputs) > _BEYOND_DOUBT / 2):
        return proposal
    safer = recovery.towards(proposal.inputs)
    return replace(
        safer,
        predicted=proposal.predicted,
        active=proposal.active,
        alarm=proposal.alarm,
        price_uncertainty=proposal.price_uncertainty,
    )


def _checked(
    method: Method[Any, Any], state: Any, proposal: Proposal, seen: Observation, wary: bool
) -> Proposal:
    """A method may hold beyond a limit to measure again, lag behind an upset, or weigh limits alike
    that have priorities. Then the shortest move that keeps them takes the place of its own."""
    problem = method.problem
    if proposal.predicted_limits is None or proposal.kind == "exploring" or not problem.limits:
        return proposal
    ranked = len(set(problem.priorities)) > 1
    waits = proposal.kind == "holding" and not proposal.alarm
    try:
        plant = problem.observe(seen.inputs, seen.parameters, seen.measurements)
        noise = 4 * np.linalg.norm(plant.dq_dy[1:] * np.nan_to_num(seen.errors), axis=1)
        slack = _BEYOND_DOUBT * problem.scales[1:] + noise
        broken = np.any(violations(plant.q[1:], problem.equality) > slack)
        if not (wary or ((ranked or waits) and broken)):
            return proposal
        model = method.model(state, seen.inputs, seen.parameters)
        safer = _kept_within(Recovery(problem, model, seen, plant.q[1:]), proposal)
        if safer is proposal:
            return proposal
        return replace(safer, predicted=problem.predict(safer.inputs, seen.parameters, plant.gap).y)
    except SolveError:
        return proposal


def _objective(problem: Problem, seen: Observation) -> tuple[float | None, float | None]:
    """The plant's objective, with the sign that the user gave it, and its standard error."""
    try:
        plant = problem.observe(seen.inputs, seen.parameters, seen.measurements)
        cost, by_y = plant.q[0], plant.dq_dy[0]
        error = float(np.linalg.norm(by_y[by_y != 0] * seen.errors[by_y != 0]))
    except SolveError:
        cost, error = problem.quantities(seen.inputs, seen.parameters, seen.measurements)[0], np.nan
    if not np.isfinite(cost):
        return None, None
    return float(problem.sign * cost), error if np.isfinite(error) else None
