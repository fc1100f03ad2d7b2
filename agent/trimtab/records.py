"""What the agent records. The loop makes these, the journal keeps them, and pages show them.

Times are on the plant's clock, in seconds since 1970. It starts at the wall clock's time and then
follows the monotonic clock, so it never runs backwards; in a sped-up run it runs fast.
"""

from dataclasses import dataclass, field
from typing import Final, Literal

import numpy as np
from pydantic import Field

from trimtab.arrays import Array, Stored

Values = dict[str, float]
Level = Literal["info", "warning", "alarm"]
Action = Literal["moved", "recommended", "retargeted", "held", "dropped", "refused"]
WriteSource = Literal["method", "ramp", "control", "operator", "stop", "recovery", "test", "step"]
TRACKING: Final = "tracking"
"""The kind of a continuous decision that brings no news. It is kept only as long as samples."""


@dataclass(frozen=True)
class Sample:
    """One value for each channel of the run; NaN where the server's status was not Good."""

    time: float
    values: Array
    limits: Array = field(default_factory=lambda: np.zeros(0))
    """One value for each of the run's `Run.limit_signals`."""


class Verdict(Stored):
    """A steady window that led to a decision, or the window in which a wait timed out."""

    time: float
    start: float
    steady: bool
    unsettled: tuple[str, ...] = ()
    means: Values
    errors: Values


class Decision(Stored):
    """What the method proposed, why, and what came of it.

    A reaction to a changed parameter or a broken limit is no cycle, and has no measurements and no
    objective.
    """

    time: float
    number: int
    cycle: int | None
    inputs: Values
    parameters: Values
    measurements: Values
    objective: float | None
    objective_error: float | None
    kind: str
    reason: str
    proposed: Values
    expected_gain: float | None
    gain_uncertainty: float | None
    shadow_prices: Values
    price_uncertainty: Values = Field(default_factory=dict)
    """The standard deviation of each shadow price, where the method knows it."""
    action: Action
    note: str = ""


class Intent(Stored):
    """A write that is about to go out. It is on disk before it does."""

    time: float
    number: int
    source: WriteSource
    decision: int | None
    before: Values
    values: Values


class Outcome(Stored):
    """What reading back showed of the intent with the same number."""

    time: float
    number: int
    confirmed: bool
    found: Values
    detail: str = ""


class Notice(Stored):
    """A line for the shift log: a condition that came or went, or what an operator did."""

    time: float
    level: Level
    topic: str
    text: str


class Account(Stored):
    """The ``seconds`` up to ``time``: about one window. Each other duration is a part of them.

    ``gain`` is the benefit times the ``assessed`` seconds, and ``gain_error`` its standard
    deviation. The objectives are as last assessed.
    """

    time: float
    seconds: float
    in_control: float
    assessed: float
    gain: float
    gain_error: float
    objective: float | None
    baseline_objective: float | None
    over: Values
    """By limit: the seconds beyond it."""
    alarmed: Values
    """By topic: the seconds for which an alarm stood."""
    prices: Values
    """By limit: the mean shadow price."""
    backoffs: Values
    """For each of those: the distance kept from it."""


class Checkpoint(Stored):
    """All that a restart needs. Each replaces the one before."""

    fingerprints: dict[str, str]
    method_state: str | None = None
    law_state: str | None = None
    cycle: int = 0
    decision: int = 0
    decided_at: float | None = None
    paused: str | None = None
    paused_by: str = ""
    supervision: str | None = None
    left: tuple[tuple[float, tuple[float, ...]], ...] = ()
    """When the agent left which setpoints, within about the last window."""
    endpoint: str | None = None
    """The server that the learning came from."""
    books: str | None = None
    """The baseline and the benefit so far. They outlast a change of the model or the method."""


class TagIdentity(Stored):
    """What the server had at an ``address`` of the agent file. Empty fields are unknown."""

    address: str
    member: str | None = None
    node: str = ""
    """The node id, with its namespace's URI."""
    name: str = ""
    """The browse name."""
    label: str = ""
    """The display name, where the node id does not name the tag."""
    path: tuple[str, ...] = ()
    """The browse names from the Objects folder down to it."""
    kind: str = ""
    unit: str = ""
    range: tuple[float, float] | None = None
    """The server's range, for a tag that the agent scales."""
    length: int | None = None


class Commissioning(Stored):
    """The tags as the agent first found them, by their place in its file. Replaces the last."""

    tags: dict[str, TagIdentity] = Field(default_factory=dict)
    server: str = ""
    """The server's application URI."""


class RefusedLogins(Stored):
    """How many log-ins in a row the server has refused, and the last one's wall-clock time."""

    count: int = 0
    wall: float = 0.0


Remembered = Checkpoint | Commissioning | RefusedLogins
"""The records of which a journal keeps only the latest."""
Record = Sample | Verdict | Decision | Intent | Outcome | Notice | Account | Remembered


class LimitForm(Stored):
    """A limit as people read it, with the quantity first: ``Q``, ``>=``, ``demand``."""

    quantity: str
    relation: str
    bound: str

    def excess(self, value: float | None, bound: float | None) -> float | None:
        """Positive beyond the limit."""
        if value is None or bound is None:
            return None
        over = value - bound
        return abs(over) if self.relation == "==" else over if self.relation == "<=" else -over


class Signal(Stored):
    """One channel of a run. ``lower`` and ``upper`` are its bounds or its constant limits."""

    role: str
    name: str
    unit: str = ""
    lower: float | None = None
    upper: float | None = None


class Run(Stored):
    """One start of the agent, with what is needed to read its records without its files."""

    time: float
    name: str
    version: str
    method: str
    control: str | None
    mode: str
    speed: float
    sample_period: float
    objective: str
    objective_unit: str
    maximize: bool
    limits: tuple[str, ...]
    signals: tuple[Signal, ...]
    limit_units: tuple[str, ...] = ()
    limit_spreads: tuple[float, ...] = ()
    """The standard deviation of each limit's quantity over the inputs' ranges, by the model."""
    limit_forms: tuple[LimitForm, ...] = ()
    continuous: bool = False

    @property
    def limit_signals(self) -> tuple[Signal, ...]:
        """Each limit's quantity, then each one's bound, then where each quantity will settle."""
        names = self.limits if self.limit_forms else ()
        roles = ("quantity", "bound", "heading")
        return tuple(Signal(role=role, name=name) for role in roles for name in names)
