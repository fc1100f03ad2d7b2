"""Where a method's proposals go."""

from trimtab.control.base import Reading
from trimtab.loop.events import Output
from trimtab.loop.guard import Ruling
from trimtab.loop.parts import Parts
from trimtab.loop.rounding import rounded
from trimtab.loop.solving import Result
from trimtab.methods.base import Situation
from trimtab.records import Action


class Outlet:
    """Straight through the guard to the setpoints. A control law may take its place."""

    engaged = False
    """Whether it moves the setpoints by itself on every sample, and so keeps the limits."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    @property
    def moving(self) -> bool:
        """Whether a move is on its way to the plant, which a decision must wait for."""
        return self._parts.actuator.busy and not self.engaged

    @property
    def struggles(self) -> bool:
        """Whether a lull in its moves is no rest."""
        return False

    def interrupt(self) -> None:
        """The plant is no longer as it was seen."""

    def shown(self, situation: Situation, now: Reading) -> Situation:
        """The record keeps a situation as it was measured. The method gets this."""
        return situation

    def take(self, out: Output, result: Result, now: Reading) -> tuple[Ruling, Action]:
        ruling = self._parts.actuator.admit(out, result.proposal.inputs, now)
        if ruling.refused:
            return ruling, "refused"
        if ruling.writable or not ruling.changes:
            return ruling, "moved" if ruling.writable else "held"
        problem, guard = self._parts.project.problem, self._parts.actuator.guard
        return rounded(problem, guard, ruling, result.proposal, now), "recommended"

    def step(self, out: Output, now: Reading) -> None:
        """Acts on a sample."""
