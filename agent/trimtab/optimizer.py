"""The optimizer for a notebook: tell it what was measured, and ask where to go next."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import Finding, InputError, TrimtabError, suggest
from trimtab.loop.guard import Guard
from trimtab.loop.solving import Request, solve
from trimtab.methods.base import Kind, Observation
from trimtab.project import load_project


@dataclass(frozen=True)
class Recommendation:
    """The next setpoints, and why. The gain is in the objective's units; positive is better."""

    inputs: dict[str, float]
    kind: Kind
    reason: str
    expected_gain: float | None
    gain_uncertainty: float | None
    shadow_prices: dict[str, float]
    alarm: str | None
    price_uncertainty: dict[str, float] = field(default_factory=dict)


class Optimizer:
    """The method of an agent file, with no server, clock or journal.

    ``method`` replaces the file's: a name, or a block such as ``{"name": "two_step", ...}``.
    ``state`` is the `state` of an earlier optimizer, to go on from.
    """

    def __init__(
        self,
        agent: str | Path,
        *,
        method: str | Mapping[str, Any] | None = None,
        state: str | None = None,
    ) -> None:
        self._project = load_project(agent, method=method)
        self._guard = Guard(self._project.problem, closed_loop=False)
        self._parameters = dict(self._project.model.parameters)
        self._recommendation: Recommendation | None = None
        self._learned: str | None = None
        self._time = 0.0
        if state is not None:
            saved = json.loads(state)
            if saved["fingerprints"] != self._project.fingerprints:
                raise InputError(
                    Finding("it was learned for another model, problem or method", place="state")
                )
            self._learned, self._time = saved["learned"], saved["time"]
            self._parameters = saved["parameters"]

    @property
    def state(self) -> str:
        """All that has been learned, as JSON text."""
        learned = {"learned": self._learned, "time": self._time, "parameters": self._parameters}
        return json.dumps({"fingerprints": self._project.fingerprints, **learned})

    def tell(
        self,
        inputs: Mapping[str, float],
        measurements: Mapping[str, float],
        *,
        parameters: Mapping[str, float] | None = None,
        errors: Mapping[str, float] | None = None,
    ) -> None:
        """Reports one steady state. Measurements that the agent file does not name are ignored.

        ``parameters`` keep their values until they are told again. ``errors`` are the standard
        errors of the measurements; the default is the file's ``noise``.
        """
        problem = self._project.problem
        told = self._parameters | _known("parameters", parameters or {}, problem.parameters)
        given = _known("errors", errors or {}, problem.measurements)
        sigmas = dict(zip(problem.measurements, problem.noise, strict=True)) | given
        observation = Observation(
            self._time + self._project.settings.steady_state.window,
            _vector("inputs", _known("inputs", inputs, problem.inputs), problem.inputs),
            _vector("parameters", told, problem.parameters),
            problem.lower,
            problem.upper,
            _vector("measurements", measurements, problem.measurements),
            as_array(list(sigmas.values())),
        )
        result = solve(self._project.method, Request(self._learned, observation))
        self._learned, self._time, self._parameters = result.state, observation.time, told
        proposal = result.proposal
        ruling = self._guard.admit(proposal.inputs, observation)
        self._recommendation = Recommendation(
            dict(zip(problem.inputs, ruling.inputs.tolist(), strict=True)),
            proposal.kind,
            f"{proposal.reason} {ruling.note}".strip(),
            proposal.expected_gain,
            proposal.gain_uncertainty,
            proposal.active,
            proposal.alarm,
            proposal.price_uncertainty,
        )

    def ask(self) -> Recommendation:
        """Where to go next: within the bounds, and within ``max_move`` of the last inputs told."""
        if self._recommendation is None:
            raise TrimtabError("tell() the present steady state before the first ask()")
        return self._recommendation


def _known(what: str, values: Mapping[str, float], names: tuple[str, ...]) -> dict[str, float]:
    for name in values:
        if name not in names:
            raise InputError(Finding(f'there is no "{name}" {suggest(name, names)}', place=what))
    return {name: float(value) for name, value in values.items()}


def _vector(what: str, values: Mapping[str, float], names: tuple[str, ...]) -> Array:
    for name in names:
        if name not in values or not np.isfinite(values[name]):
            raise InputError(Finding(f'"{name}" needs a finite value', place=what))
    return as_array([values[name] for name in names])
