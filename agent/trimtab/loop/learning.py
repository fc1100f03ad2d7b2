"""The method's side of the loop: what it has learned, the solve in hand, and its decisions."""

from collections.abc import Iterable
from dataclasses import dataclass

from trimtab.arrays import Array
from trimtab.loop.events import Output
from trimtab.loop.solving import Request, Result
from trimtab.methods.base import Observation, Situation
from trimtab.project import Project
from trimtab.records import Action, Checkpoint, Decision, Values


def named(names: Iterable[str], values: Array) -> Values:
    return dict(zip(names, values.tolist(), strict=True))


@dataclass
class Pending:
    """A solve, from its start to its decision. Once ``void``, its move may not be made."""

    situation: Situation
    result: Result | None = None
    void: str | None = None


class Learning:
    """``saved`` is the checkpoint; what it holds is reused only for an unchanged project."""

    def __init__(self, project: Project, earlier: Checkpoint | None) -> None:
        self._problem, self._live = project.problem, project.settings.live_parameters
        now = project.fingerprints
        self.saved = earlier or Checkpoint(fingerprints=now)
        self.pending: Pending | None = None
        self.greeting: str | None = None
        if changed := [part for part in now if self.saved.fingerprints.get(part) != now[part]]:
            fresh = {"fingerprints": now, "method_state": None, "law_state": None}
            self.saved = self.saved.model_copy(update=fresh)
            self.greeting = (
                f"The {' and the '.join(changed)} changed since the last run, so what was learned "
                "is not reused: learning starts afresh."
            )
        elif self.saved.method_state:
            self.greeting = f"Going on with what was learned up to cycle {self.saved.cycle}."

    def save(self, out: Output, **changes: object) -> None:
        self.saved = self.saved.model_copy(update=changes)
        out.records.append(self.saved)

    def begin(self, out: Output, situation: Situation, shown: Situation) -> None:
        """The record keeps ``situation`` as it was measured. The method gets ``shown``."""
        self.pending = Pending(situation)
        out.solve = Request(self.saved.method_state, shown)

    def conclude(
        self,
        out: Output,
        pending: Pending,
        result: Result,
        inputs: Array,
        action: Action,
        note: str,
    ) -> Decision:
        """Records the decision, and with it the state that the method reached."""
        problem, seen, proposal = self._problem, pending.situation, result.proposal
        steady = isinstance(seen, Observation)
        parameters = named(problem.parameters, seen.parameters)
        decision = Decision(
            time=out.time,
            number=self.saved.decision + 1,
            cycle=self.saved.cycle + 1 if steady else None,
            inputs=named(problem.inputs, seen.inputs),
            parameters={name: parameters[name] for name in self._live},
            measurements=(
                named(problem.measurements, seen.measurements)
                if isinstance(seen, Observation)
                else {}
            ),
            objective=result.objective,
            objective_error=result.objective_error,
            kind=proposal.kind,
            reason=proposal.reason,
            proposed=named(problem.inputs, inputs),
            expected_gain=proposal.expected_gain,
            gain_uncertainty=proposal.gain_uncertainty,
            shadow_prices=proposal.active,
            action=action,
            note=note,
        )
        out.records.append(decision)
        self.pending = None
        self.save(
            out,
            method_state=result.state,
            decision=decision.number,
            cycle=self.saved.cycle + steady,
            decided_at=seen.time,
        )
        return decision
