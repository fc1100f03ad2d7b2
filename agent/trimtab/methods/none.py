"""No optimizer: for a control law that runs alone, or for watching a plant."""

from trimtab.arrays import Array, Stored
from trimtab.methods.base import Method, MethodOptions, Observation, Proposal, Quantities, Situation
from trimtab.model.optimum import Tracker


class NoMethod(Method[MethodOptions, Stored]):
    options_type = MethodOptions
    state_type = Stored

    def start(self) -> Stored:
        return Stored()

    def step(self, state: Stored, observation: Observation) -> tuple[Stored, Proposal]:
        return self.react(state, observation)

    def react(self, state: Stored, situation: Situation) -> tuple[Stored, Proposal]:
        return state, Proposal(situation.inputs, "holding", "No optimizer is configured.")

    def model(self, state: Stored, u: Array, p: Array) -> Quantities:
        return Tracker(self.problem, p)
