"""One call of the method, as the worker process and the rehearsal both make it."""

import logging
from dataclasses import dataclass
from typing import Any

from trimtab.errors import SolveError
from trimtab.methods.base import Method, Observation, Proposal, Situation

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """A steady state to learn from or, if only a `Situation`, a changed parameter to react to."""

    state: str | None
    situation: Situation


@dataclass(frozen=True)
class Result:
    """The method's next state, as JSON, and its proposal."""

    state: str | None
    proposal: Proposal


def failure(request: Request, cause: str) -> Result:
    """Holds the setpoints, and keeps what had been learned."""
    reason = f"The solver failed: {cause}."
    return Result(
        request.state, Proposal(request.situation.inputs, "holding", reason, alarm=reason)
    )


def solve(method: Method[Any, Any], request: Request) -> Result:
    situation = request.situation
    try:
        stored = request.state
        state = method.start() if stored is None else method.state_type.model_validate_json(stored)
        if isinstance(situation, Observation):
            state, proposal = method.step(state, situation)
        else:
            state, proposal = method.react(state, situation)
        return Result(state.model_dump_json(), proposal)
    except SolveError as error:
        return failure(request, str(error))
    except Exception as error:  # noqa: BLE001 - a bug in a method must not stop the plant's agent
        log.debug("the method raised", exc_info=True)
        return failure(request, f"{type(error).__name__}: {error}")
