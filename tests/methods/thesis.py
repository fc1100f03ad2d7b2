"""The small examples of Marchetti (2009), and a way to run a method on a case step by step."""

import numpy as np

from benchmarks.plants.case import static
from trimtab.arrays import as_array
from trimtab.methods.base import Observation
from trimtab_sim.truth import true_problem


def _example(inputs, believed, true, goal="cost"):
    limits = [f"{name} <= 0" for name in believed if name != "cost"]
    return static(
        "", inputs, believed, true, dict.fromkeys(believed, 0), {"minimize": goal}, limits, 1
    )


def example_3_1(plant):
    believed = {
        "cost": "(u1 - 0.75)^2 + (u2 - 0.75)^2",
        "G1": "u1 - 1.4 * (1 - u2)",
        "G2": "u2 - 2 * (1 - u1)",
    }
    true = {"G1": "u1 - 2 * (1 - u2)", "G2": f"{1.8 if plant == 'B' else 1} * u2 - 2 * (1 - u1)"}
    return _example({"u1": (0, 1, 0.5), "u2": (0, 1, 0.5)}, believed, true)


EXAMPLE_3_3 = _example(
    {"u1": (0, 10, 0.55), "u2": (0, 10, 0.55)},
    {"cost": "(u1 - 0.5)^2 + (u2 - 0.5)^2", "G": "1.1 - u1 - u2"},
    {"G": "0.2 - u1 + u2"},
)
EXAMPLE_3_4 = _example(
    {"u1": (-1, 2, 0), "u2": (0, 2, 1.4)},
    {"cost": "(u1 - 1)^2 + (u2 - 1)^2", "G1": "0.9 + 0.4 * u1 - u2", "G2": "-2 + 1.4 * u1 + u2"},
    {"G1": "0.4 + 0.8 * u1 - u2", "G2": "-1.8 + 1.9 * u1 + u2"},
)
EXAMPLE_4_1 = _example(
    {"u1": (0, 5, 1.9), "u2": (0, 5, 1.4)},
    {"cost": "(u1 - 2)^2 + 4 * (u2 - 2.5)^2", "G": "(u1 - 1.5)^2 + 2 * (u2 - 0.5) - 2"},
    {"cost": "(u1 - 3.5)^2 + 4 * (u2 - 2.5)^2", "G": "(u1 - 2.5)^2 + 1.6 * (u2 - 1) - 2"},
)
EXAMPLE_4_3 = _example({"u": (-5, 5, 0)}, {"cost": "u^2 / 4"}, {"cost": "(u - 1)^2"})


def gains(gain, name="modifier_adaptation"):
    keys = ("constraint_gain", "constraint_gradient_gain", "cost_gradient_gain")
    return {"name": name, **dict.fromkeys(keys, gain)}


class Stepper:
    """A method on a case's true steady states. Its state passes through JSON at every cycle."""

    def __init__(self, case, method=None, seed=None):
        project, plant = case.load(method)
        self.problem, self.method = project.problem, project.method
        self.truth = true_problem(project, plant)
        self.p, self.true_p = self.problem.model.p_nominal.copy(), self.truth.model.p_nominal.copy()
        self.noise = as_array([plant.sensors[name].noise for name in self.problem.measurements])
        self.random = None if seed is None else np.random.default_rng(seed)
        self.u = as_array([entry.start for entry in plant.inputs.values()])
        self.state, self.path, self.proposals = self.method.start(), [], []

    def set(self, name, value, told):
        self.true_p[self.truth.parameters.index(name)] = value
        if told:
            self.p = np.where(np.array(self.problem.parameters) == name, value, self.p)

    def run(self, cycles, follow=True, error=0.0):
        problem = self.problem
        for _ in range(cycles):
            y = self.truth.predict(self.u, self.true_p).y + error
            y += self.noise * self.random.standard_normal(len(y)) if self.random else 0
            seen = Observation(0, self.u, self.p, problem.lower, problem.upper, y, problem.noise)
            state, proposal = self.method.step(self.state, seen)
            self.state = self.method.state_type.model_validate_json(state.model_dump_json())
            lower, upper = seen.reach(problem.max_move)
            assert np.all((lower <= proposal.inputs) & (proposal.inputs <= upper))
            self.path.append(self.u)
            self.proposals.append(proposal)
            self.u = proposal.inputs if follow else self.u
        return self

    def true(self, u=None):
        """The plant's cost and limits."""
        return self.truth.predict(self.u if u is None else u, self.true_p).q

    @property
    def alarms(self):
        return [proposal.alarm for proposal in self.proposals if proposal.alarm]
