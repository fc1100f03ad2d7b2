"""What every steady-state method is: settings, a state that can be stored, and one step."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

import numpy as np

from trimtab.arrays import Array, Mask, Stored
from trimtab.errors import TrimtabError
from trimtab.estimate.belief import Belief
from trimtab.estimate.explored import Cliff, Explored
from trimtab.model.problem import Problem
from trimtab.settings.fields import Section
from trimtab.settings.yaml_tree import KeyPath

Kind = Literal["improving", "exploring", "recovering", "holding", "tracking"]
Quantities = Callable[[Array], tuple[Array, Array]]
"""From the inputs, the cost and limits with their gradients."""


@dataclass(frozen=True)
class Situation:
    """Where the plant is now. Arrays follow the problem's order, and times are plant seconds.

    ``lower`` and ``upper`` are the bounds in force, which an operator may have narrowed. An input
    that does not obey has both at its present value.
    """

    time: float
    inputs: Array
    parameters: Array
    lower: Array
    upper: Array
    cliffs: tuple[Cliff, ...] = field(default=(), kw_only=True)
    """Those that the supervisor has found."""

    def reach(self, max_move: Array) -> tuple[Array, Array]:
        """The box of the next move. From outside the bounds, it is the step back towards them."""
        nearest, furthest = self.inputs - max_move, self.inputs + max_move
        return np.clip(self.lower, nearest, furthest), np.clip(self.upper, nearest, furthest)

    def without(self, inputs: Mask) -> Self:
        """With those inputs left where they are."""
        if not inputs.any():
            return self
        lower, upper = (np.where(inputs, self.inputs, edge) for edge in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)


@dataclass(frozen=True)
class Observation(Situation):
    """A steady state: each measurement's mean, and its standard error (NaN when unknown).

    The inputs need not be those last proposed. The mode may be advisory, a tag may round, an
    operator may step in, a control law may be at work, or the agent may have been restarted.
    """

    measurements: Array
    errors: Array
    disturbed: bool = False
    """Whether the plant was seen to change by itself since the last steady state."""


@dataclass(frozen=True)
class Trial:
    """What one step under ``when: continuous`` goes by.

    ``number`` picks a tilt of the cost, and ``share`` says how much of it to take. ``prices`` are
    the limits' at the last step.
    """

    belief: Belief
    explored: Explored
    number: int
    share: float
    prices: dict[str, float]
    goal: Array | None = None
    """The place of the better optimum that the last step knew of."""
    bounds: tuple[Array, Array] | None = None
    """As places, however far they are from the next step's reach."""
    resolution: Array | float = 0.0
    """In ranges: the least step that each setpoint's tag can take."""


@dataclass(frozen=True)
class Proposal:
    """Where to go next, and why. To hold, ``inputs`` are exactly the present ones."""

    inputs: Array
    kind: Kind
    reason: str
    """A sentence for the shift log. The log adds the setpoints and the gain itself."""
    expected_gain: float | None = None
    """How much better the objective should get, in its own units. Positive is better."""
    gain_uncertainty: float | None = None
    """The standard deviation of that gain."""
    active: dict[str, float] = field(default_factory=dict)
    """The limits that bind, by name, with their shadow prices."""
    predicted: Array | None = None
    """The measurements that the corrected model expects at ``inputs``."""
    predicted_limits: Array | None = None
    """Each limit's g that it expects there. A control law takes both as its targets."""
    alarm: str | None = None
    """Something that an operator should look at. It stands until a proposal comes without it."""
    backoffs: dict[str, float] = field(default_factory=dict)
    """How far the method keeps from each active limit by itself, if it says."""
    price_uncertainty: dict[str, float] = field(default_factory=dict)
    """The standard deviation of each shadow price, if the method knows it."""
    undecided: bool = False
    """Whether it holds only because it does not yet know where to go."""
    goal: Array | None = None
    """The place of a better optimum that lies beyond a ridge."""
    optimum: "Proposal | None" = None
    """Where this is only a step: the steady optimum, for its prices and its back-offs."""


class OptionError(TrimtabError):
    """A method or control law does not suit the problem. ``path`` is a key in its own block."""

    def __init__(self, message: str, path: KeyPath = ()) -> None:
        super().__init__(message)
        self.path = path


class MethodOptions(Section):
    """The ``method`` block. Each method adds its own keys."""

    name: str


Options = TypeVar("Options", bound=MethodOptions)
State = TypeVar("State", bound=Stored)


class Method(ABC, Generic[Options, State]):
    """All that a method learns goes in its state: a step depends on its arguments alone.

    The constructor is quick and raises `OptionError` when the options do not fit the problem. A
    step may raise SolveError; the agent then holds and keeps the state that it had.
    """

    options_type: ClassVar[type[Any]]
    state_type: ClassVar[type[Any]]
    weighs_its_slopes: ClassVar[bool] = False
    """Whether its slopes are trusted before the model's, in a move back within a limit."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options

    @abstractmethod
    def start(self) -> State:
        """The state before anything has been seen."""

    @abstractmethod
    def step(self, state: State, observation: Observation) -> tuple[State, Proposal]:
        """Learns from a steady state and proposes the next move."""

    @abstractmethod
    def react(self, state: State, situation: Situation) -> tuple[State, Proposal]:
        """Answers a change in a measured parameter at once, with what has been learned so far."""

    @abstractmethod
    def model(self, state: State, u: Array, p: Array) -> Quantities:
        """The cost and limits that the method now expects near ``u``. May raise SolveError."""

    def corrected(self, state: State, u: Array, p: Array) -> Array:
        return self.model(state, u, p)(u)[0]
