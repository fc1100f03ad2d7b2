"""The plant's true cost, limits and optimum. Only scoring sees them; the agent never does."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import Finding, InputError
from trimtab.model.compiled import CASADI, Compiled, column
from trimtab.model.expressions import CONSTANTS, names_in, parse_expression
from trimtab.model.nlp import violations
from trimtab.model.optimum import Optimum
from trimtab.model.problem import Problem
from trimtab.model.symbolic import Model
from trimtab.model.trees import Delay, Node, table_key
from trimtab.project import Project
from trimtab.settings.plant import PlantFile
from trimtab_sim.optima import Optima
from trimtab_sim.plc import Plc
from trimtab_sim.process import Process
from trimtab_sim.wiring import Wiring

OVER = 0.01
"""A point is over a limit that it exceeds by this share of that quantity's spread in the box."""
ROUNDING = 1e-6
"""An excess or a gap below this share of its spread is a solver's rounding."""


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
    tables = model.tables | plant.tables
    known |= {table_key(n) for n, count in model.arities.items() if len(tables[n].axes) == count}
    limits = [replace(limit, backoff=0.0) for limit in project.problem.limits]
    sides = [side.node for x in limits for side in (x.comparison.left, x.comparison.right)]
    nodes = [parse_expression(project.problem.objective, model.arities), *sides]
    nodes += [parse_expression(text, model.arities) for text in settings.baseline.values()]
    wanted = [*settings.measurements, *(name for node in nodes for name in names_in(node))]
    while wanted:
        if (name := wanted.pop()) in known:
            continue
        known.add(name)
        if name in aliases or name in model.define:
            define[name] = aliases.get(name) or model.define[name]
            wanted += names_in(parse_expression(define[name], model.arities))
        elif name in model.parameters:
            parameters[name] = model.parameters[name]
        elif name not in CONSTANTS:
            raise InputError(Finding(f'the plant has no "{name}", so its true optimum is unknown'))
    parts = {"inputs": inputs, "parameters": parameters, "define": define, "tables": tables}
    spec = plant.model_copy(update=parts)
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
    excess: dict[str, float]
    """How far it is beyond each limit that it breaks, in that limit's units."""


@dataclass(frozen=True)
class Limited:
    """A limit as people read it: ``quantity`` is held to a bound, which may move."""

    name: str
    quantity: str
    unit: str
    spread: float


class Truth:
    """Raises InputError if the plant lacks a variable of the objective or of a limit."""

    def __init__(self, project: Project, plant: PlantFile) -> None:
        problem = self.problem = true_problem(project, plant)
        encodings = Wiring(project, Plc(Process(plant, 0, instant=True))).encodings
        switches = np.flatnonzero(project.problem.switches(encodings)).tolist()
        self.optima = Optima(problem, {k: plant.inputs[problem.inputs[k]].start for k in switches})
        self.switches, self.baseline = switches, project.baseline
        model, limited = problem.model, []
        self._sides: list[Node] = []
        for limit, spread in zip(problem.limits, problem.scales[1:], strict=True):
            pair = limit.sides(problem.parameters)
            units = (project.unit_of(side.text) or plant.unit_of(side.text) for side in pair)
            limited.append(
                Limited(limit.name, pair[0].text, next(filter(None, units), ""), float(spread))
            )
            self._sides += [side.node for side in pair]
        self.limited = tuple(limited)
        self._limits: dict[int, Compiled] = {}
        # An input of the plant that the agent does not have is a parameter of the true problem.
        names = [*plant.inputs, *plant.parameters]
        self._constants = {n: v for n, v in model.spec.parameters.items() if n not in names}
        names += self._constants
        self._order = np.array([names.index(n) for n in (*model.inputs, *model.parameters)])

    def observe(self, process: Process) -> tuple[Array, Array, Array, Array]:
        """The process as it is now, whatever its sensors say, in the true problem's terms.

        Gives the inputs, the parameters, how far each limit is exceeded (zero where it holds), and
        each limit's quantity and bound in turn.
        """
        x, *given = process.state()
        known = np.concatenate([*given, list(self._constants.values())])[self._order]
        inputs, limits = len(self.problem.inputs), len(self.limited)
        u, p = known[:inputs], known[inputs:]
        if len(delayed := process.delayed()) not in self._limits:
            self._limits[len(delayed)] = self._compile_limits(list(delayed))
        values = self._limits[len(delayed)].nonzeros(x, u, p, as_array([*delayed.values()]))[0]
        return u, p, violations(values[:limits], self.problem.equality), values[limits:]

    def _compile_limits(self, delays: list[Delay]) -> Compiled:
        """Each g, and then the limits' sides, given what comes out of these delays."""
        model, d = self.problem.model, ca.SX.sym("d", len(delays))
        symbols = model.define(model.variables | {delay: d[k] for k, delay in enumerate(delays)})
        excesses = [limit.build(symbols) for limit in self.problem.limits]
        sides = [CASADI.build(side, symbols) for side in self._sides]
        return Compiled([model.x, model.u, model.p, d], column([*excesses, *sides]))

    def _vector(self, parameters: Mapping[str, float]) -> Array:
        pairs = zip(self.problem.parameters, self.problem.model.p_nominal, strict=True)
        return as_array([parameters.get(name, nominal) for name, nominal in pairs])

    def optimum(self, parameters: Mapping[str, float]) -> Optimum:
        return self.optima.at(self._vector(parameters))

    def score(self, inputs: Array, parameters: Mapping[str, float]) -> Score:
        problem, best = self.problem, self.optimum(parameters).q[0]
        q = problem.predict(inputs, self._vector(parameters)).q
        excesses = list(zip(self.limited, violations(q[1:], problem.equality), strict=True))
        return Score(
            float(problem.sign * q[0]),
            float(problem.sign * best),
            max(float(q[0] - best), 0.0),
            any(excess > OVER * limit.spread for limit, excess in excesses),
            {x.name: float(excess) for x, excess in excesses if excess > ROUNDING * x.spread},
        )
