"""What every control law is: settings, a state that can be stored, and one step a sample."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from trimtab.arrays import Array, Stored
from trimtab.errors import SolveError
from trimtab.estimate.estimator import Estimate, Tuning
from trimtab.methods.base import Proposal, Situation
from trimtab.model.problem import Problem
from trimtab.settings.agent import AgentFile
from trimtab.settings.fields import Section


@dataclass(frozen=True)
class Reading(Situation):
    """One sample, as the supervisor believes it.

    ``inputs`` are the setpoints as read back, so a law cannot wind up. One that does not obey has
    both its bounds there. There is no ``estimate`` while the model has no solution.
    """

    measurements: Array
    estimate: Estimate | None

    @property
    def estimated(self) -> Estimate:
        if self.estimate is None:
            raise SolveError("the model has no steady state at these setpoints")
        return self.estimate


@dataclass(frozen=True)
class Action:
    """The next setpoints, which still pass the guard."""

    inputs: Array
    news: str | None = None
    """A sentence for the shift log when something changed, such as the active region."""
    alarm: str | None = None
    """Something that an operator should look at. It stands until an action comes without it."""


class ControlOptions(Section):
    """The ``control`` block. Each law adds its own keys."""

    name: str


Options = TypeVar("Options", bound=ControlOptions)
State = TypeVar("State", bound=Stored)


class ControlLaw(ABC, Generic[Options, State]):
    """A law runs only in closed loop, while the data are good and the handshake allows writing.

    The constructor does the design, and raises `OptionError` when that fails. Every other call
    runs between two samples, so it must be quick.
    """

    options_type: ClassVar[type[Any]]
    state_type: ClassVar[type[Any]]
    response_time: float
    tuning: Tuning
    """How the estimator must follow the plant for this law."""

    def __init__(self, problem: Problem, options: Options, settings: AgentFile) -> None:
        self.problem, self.options, self.settings = problem, options, settings

    @abstractmethod
    def engage(self, earlier: State | None, reading: Reading) -> State:
        """Takes over without a bump: at the start, after a restart, and after every suspension."""

    @abstractmethod
    def retarget(self, state: State, proposal: Proposal, reading: Reading) -> State:
        """Takes new targets from the method. The proposal's inputs are not written directly."""

    @abstractmethod
    def step(self, state: State, reading: Reading) -> tuple[State, Action]:
        """Acts on one sample. Samples may be late or missing. On SolveError the agent holds."""

    def struggles(self, state: State) -> bool:
        """Whether it is swinging or has stopped itself, so that a lull is no rest."""
        return False

    def interpret(self, seen: Situation, estimate: Estimate) -> Situation:
        """What the method is shown. A law that estimates disturbances adds what it knows."""
        return seen
