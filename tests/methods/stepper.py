"""Runs a method on a case, one steady state at a time."""

import numpy as np

from trimtab.arrays import as_array
from trimtab.methods.base import Observation
from trimtab_sim.truth import true_problem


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
