"""How the agent stands now. The loop makes this, and the page and the commands show it."""

from typing import Literal

from pydantic import Field

from trimtab.arrays import Stored
from trimtab.records import Decision, LimitForm, Values

Phase = Literal[
    "connecting", "suspended", "paused", "settling", "steady", "solving", "moving", "stopped"
]
State = Literal[
    "stopped",
    "connecting",
    "down",
    "beyond",
    "paused",
    "disabled",
    "held",
    "advising",
    "watching",
    "hindered",
    "controlling",
    "starting",
    "resting",
    "following",
    "optimizing",
]
Attention = Literal["none", "advice", "warning", "alarm"]
LimitStanding = Literal[
    "broken", "mending", "threatened", "unknown", "approaching", "active", "planned", "clear"
]
SetpointStanding = Literal[
    "unknown",
    "manual",
    "disobeying",
    "unavailable",
    "ineffective",
    "switch",
    "moving",
    "lowest",
    "highest",
    "free",
]


class Alarm(Stored):
    """A standing alarm. Its text says what is wrong, what the agent does and what to do about it.

    ``key`` stays the same while it stands. To acknowledge one that ``confirms`` tells the agent to
    believe the readings that it doubts.
    """

    key: str
    text: str
    since: float
    acknowledged: bool = False
    confirms: bool = False
    acknowledged_by: str = ""


class LimitState(Stored):
    """One limit now, in its quantity's units. None is what is not known."""

    name: str
    form: LimitForm
    unit: str
    standing: LimitStanding
    value: float | None
    heading: float | None
    """Where the quantity settles, if the setpoints stay as they are."""
    bound: float | None
    backoff: float
    """The file's."""
    method_backoff: float | None
    """What the method keeps besides."""
    price: float | None
    """The gain from easing it by one unit, if it is active. Its error is a standard deviation."""
    price_error: float | None


class SetpointState(Stored):
    """One setpoint now. ``lower`` and ``upper`` are its range as the operator has narrowed it."""

    name: str
    unit: str
    standing: SetpointStanding
    value: float | None
    target: float | None
    lower: float | None
    upper: float | None
    min: float
    max: float
    recommended: str | None
    """The target as a person would enter it, if the recommendation changes this setpoint."""


class Earnings(Stored):
    """The benefit over the baseline, in the objective's units. Positive is better.

    Each error is one standard deviation. The ``average`` and the ``total`` are for the ``seconds``
    that could be assessed ``since`` then. There is a total only if the objective is a rate.
    """

    now: float | None = None
    now_error: float | None = None
    average: float | None = None
    average_error: float | None = None
    total: float | None = None
    total_error: float | None = None
    total_unit: str = ""
    since: float | None = None
    seconds: float = 0.0
    objective: float | None = None
    baseline_objective: float | None = None
    baseline: Values = Field(default_factory=dict)
    """The baseline's setpoints now."""
    caveats: tuple[str, ...] = ()
    """What a reader should know of the figures, or why there is none for now."""


class Status(Stored):
    """The present state of the agent."""

    time: float
    phase: Phase
    sentence: str
    mode: Literal["advisory", "closed_loop"]
    connected: bool
    good_data: bool
    """Whether the last sample was good, and the plant's heartbeat alive."""
    alarms: tuple[str, ...]
    cycle: int
    next_move: float | None
    """When the schedule next allows a move; None if it does now."""
    recommendation: int | None
    """The number of the decision that an operator could apply now."""
    inputs: Values
    measurements: Values
    standing: tuple[Alarm, ...] = ()
    """The ``alarms`` in full, oldest first."""
    in_control: bool = False
    """Whether the agent may move the plant: the loop is closed, and nothing holds it up."""
    recommended: Values = Field(default_factory=dict)
    """The setpoints of the ``recommendation``, if there is one."""
    obstacle: str | None = None
    """The fault that keeps the agent from seeing or acting. A pause or ``enable`` is no fault."""
    earnings: Earnings = Earnings()
    state: State | None = None
    """What the ``headline`` says in words. ``detail`` stands beneath that."""
    headline: str = ""
    detail: str = ""
    attention: Attention = "none"
    """The most pressing thing that there is for a person."""
    warnings: tuple[str, ...] = ()
    """What is amiss, but is no alarm and does not hold the agent up."""
    paused: bool = False
    """Also while the ``phase`` says something more pressing."""
    paused_by: str = ""
    latest: Decision | None = None
    """This run's latest decision. A ``recommendation`` is always this one."""
    limits: tuple[LimitState, ...] = ()
    setpoints: tuple[SetpointState, ...] = ()
    bad: tuple[str, ...] = ()
    """The measurements whose data are bad."""
    heading: Values = Field(default_factory=dict)
    """Where each measurement settles, if the setpoints stay as they are."""
    parameters: Values = Field(default_factory=dict)
    """The measured ones."""

    @property
    def ready(self) -> bool:
        return self.connected and self.good_data and not self.obstacle
