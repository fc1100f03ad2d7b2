"""The plant's true cost, limits and optimum. Only scoring sees them; the agent never does."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import Finding, InputError, SolveError
from trimtab.model.expressions import CONSTANTS, names_in, parse_expression
from trimtab.model.limits import limits_of
from trimtab.model.nlp import violations
from trimtab.model.optimum import Optimum, Tracker, best_optimum, optimize
from trimtab.model.problem import Problem
from trimtab.model.symbolic import Model
from trimtab.project import Project
from trimtab.settings.plant import PlantFile
from trimtab_sim.plc import Plc
from trimtab_sim.process import Process
from trimtab_sim.wiring import Wiring

OVER = 0.01
"""A point is over a limit that it exceeds by this share of that quantity's spread in the box."""


def true_problem(project: Project, plant: PlantFile) -> Problem:
    """The agent's objective and constraints on the plant's equations, within the agent's bounds.

    A name that the plant lacks keeps the meaning that the agent's model gives it.
    """
    aliases = Wiring(project, Plc(Process(plant, 0, instant=True))).plant_names
    model, settings = project.model, project.settings
    inputs = {aliases[name]: entry for name, entry in model.inputs.items()}
    parameters = {name: entry.start for name, entry in plant.inputs.items() if name not in inputs}
    parameters |= plant.parameters
    define, known = dict(plant.define), {*inputs, *parameters, *plant.states, *plant.define}
    limits = limits_of(c.model_copy(update={"backoff": 0.0}) for c in settings.constraints)
    sides = [side.node for x in limits for side in (x.comparison.left, x.comparison.right)]
    nodes = [parse_expression(project.problem.objective), *sides]
    wanted = [*settings.measurements, *(name for node in nodes for name in names_in(node))]
    while wanted:
        if (name := wanted.pop()) in known:
            continue
        known.add(name)
        if name in aliases or name in model.define:
            define[name] = aliases.get(name) or model.define[name]
            wanted += names_in(parse_expression(define[name]))
        elif name in model.parameters:
            parameters[name] = model.parameters[name]
        elif name not in CONSTANTS:
            raise InputError(Finding(f'the plant has no "{name}", so its true optimum is unknown'))
    spec = plant.model_copy(update={"inputs": inputs, "parameters": parameters, "define": define})
    return Problem(
        Model(spec),
        project.problem.objective,
        maximize=project.problem.sign < 0,
        limits=limits,
        noise={name: entry.noise for name, entry in settings.measurements.items()},
        max_move={aliases[name]: entry.max_move for name, entry in settings.setpoints.items()},
    )


@dataclass(frozen=True)
class Score:
    """A point on the true plant at steady state. ``gap`` is its cost above the optimum."""

    objective: float
    optimum: float
    gap: float
    over: bool


class Truth:
    def __init__(self, project: Project, plant: PlantFile) -> None:
        self.problem = true_problem(project, plant)
        self._known: dict[bytes, Optimum] = {}
        self._last: tuple[Array, Optimum] | None = None

    def _vector(self, parameters: Mapping[str, float]) -> Array:
        pairs = zip(self.problem.parameters, self.problem.model.p_nominal, strict=True)
        return as_array([parameters.get(name, nominal) for name, nominal in pairs])

    def optimum(self, parameters: Mapping[str, float]) -> Optimum:
        problem, p = self.problem, self._vector(parameters)
        if p.tobytes() not in self._known:
            found = self._follow(p) or best_optimum(problem, p)
            self._known[p.tobytes()], self._last = found, (p, found)
        return self._known[p.tobytes()]

    def _follow(self, p: Array) -> Optimum | None:
        """A drifting parameter moves the optimum a little, and one local solve keeps up with it."""
        problem = self.problem
        if self._last is None or not np.allclose(p, self._last[0], rtol=0.03, atol=0):
            return None
        try:
            found = optimize(
                problem, Tracker(problem, p), self._last[1].u, problem.lower, problem.upper
            )
        except SolveError:
            return None
        return found if found.feasible else None

    def score(self, inputs: Array, parameters: Mapping[str, float]) -> Score:
        problem, best = self.problem, self.optimum(parameters).q[0]
        q = problem.predict(inputs, self._vector(parameters)).q
        over = np.any(violations(q[1:], problem.equality) > OVER * problem.scales[1:])
        return Score(
            float(problem.sign * q[0]),
            float(problem.sign * best),
            max(float(q[0] - best), 0.0),
            bool(over),
        )
