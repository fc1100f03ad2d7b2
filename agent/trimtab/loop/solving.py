"""One call of the method, as the worker process and the rehearsal both make it."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from trimtab.errors import SolveError
from trimtab.methods.base import Method, Observation, Proposal, Situation
from trimtab.model.problem import Problem

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """A steady state to learn from or, if only a `Situation`, a changed parameter to react to."""

    state: str | None
    situation: Situation


@dataclass(frozen=True)
class Result:
    """The method's next state, as JSON, its proposal, and the plant's objective as observed."""

    state: str | None
    proposal: Proposal
    objective: float | None = None
    objective_error: float | None = None
    failed: bool = False


def failure(request: Request, cause: str) -> Result:
    """Holds the setpoints, and keeps what had been learned."""
    reason = f"The solver failed: {cause}."
    hold = Proposal(request.situation.inputs, "holding", reason, alarm=reason)
    return Result(request.state, hold, failed=True)


def solve(method: Method[Any, Any], request: Request) -> Result:
    situation = request.situation
    try:
        stored = request.state
        state = method.start() if stored is None else method.state_type.model_validate_json(stored)
        if not isinstance(situation, Observation):
            state, proposal = method.react(state, situation)
            return Result(state.model_dump_json(), proposal)
        state, proposal = method.step(state, situation)
        return Result(state.model_dump_json(), proposal, *_objective(method.problem, situation))
    except SolveError as error:
        return failure(request, str(error))
    except Exception as error:  # a bug in a method must leave the plant held, and the agent alive
        log.debug("the method raised", exc_info=True)
        return failure(request, f"{type(error).__name__}: {error}")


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
