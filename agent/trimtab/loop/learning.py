"""The method's side of the loop: what it has learned, the solve in hand, and its decisions."""

import json
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from trimtab.arrays import Array
from trimtab.estimate.mismatch import reusable
from trimtab.loop.events import Output
from trimtab.loop.solving import Request, Result
from trimtab.methods.base import Observation, Situation
from trimtab.project import Project
from trimtab.records import Action, Checkpoint, Decision, Level, Values, WriteSource
from trimtab.supervise.supervisor import Supervision

_STATES_KEPT = 50


def named(names: Iterable[str], values: Array) -> Values:
    return dict(zip(names, values.tolist(), strict=True))


@dataclass
class Pending:
    """A solve, from its start to its decision. Once ``void``, its move may not be made."""

    situation: Situation
    source: WriteSource = "method"
    result: Result | None = None
    void: str | None = None

    @property
    def protective(self) -> bool:
        return self.source == "recovery"


class Learning:
    """``saved`` is the checkpoint; what it holds is reused only for an unchanged project."""

    def __init__(self, project: Project, earlier: Checkpoint | None) -> None:
        self._problem, self._live = project.problem, project.settings.live_parameters
        now, endpoint = project.fingerprints, project.settings.opcua.endpoint
        saved = earlier or Checkpoint(fingerprints=now)
        self.pending: Pending | None = None
        self._greetings: list[tuple[Level, str]] = []
        changes: dict[str, object] = {"endpoint": endpoint}
        if changed := [part for part in now if saved.fingerprints.get(part) != now[part]]:
            changes |= dict.fromkeys(("method_state", "law_state", "supervision"))
            changes |= {"fingerprints": now, "left": ()}
            text = (
                f"The {' and the '.join(changed)} changed since the last run, so what was learned"
            )
            self._greetings.append(("info", f"{text} is not reused: learning starts afresh."))
        elif (learned := _supervision(saved, project).learned) and not reusable(
            learned, project.problem, project.settings
        ):
            text = (
                "The window or the measured parameters changed since the last run, so the plant's "
            )
            self._greetings.append(("info", f"{text}response is learned afresh."))
        elif saved.method_state or saved.law_state or learned:
            text = f"Going on with what was learned up to cycle {saved.cycle}."
            self._greetings.append(("info", text))
            if saved.endpoint not in (None, endpoint):
                text = f"That was learned at {saved.endpoint}, and the server is now {endpoint}. "
                text += "If this is another plant, stop the agent and give it a new journal."
                self._greetings.append(("warning", text))
        self.saved = saved.model_copy(update=changes)
        self.supervision = _supervision(self.saved, project)
        self._states: deque[tuple[float, str | None]] = deque(maxlen=_STATES_KEPT)
        """The method's state before each of the last steady states."""

    def greet(self, out: Output) -> None:
        for level, text in self._greetings:
            out.notice(level, "start", text)

    def save(self, out: Output, **changes: object) -> None:
        self.saved = self.saved.model_copy(update=changes)
        out.records.append(self.saved)

    def begin(self, out: Output, pending: Pending, request: Request) -> None:
        self.pending, out.solve = pending, request

    def go_back(self, out: Output, time: float) -> None:
        """Unlearns the steady states since then."""
        if later := [state for seen, state in self._states if seen > time]:
            self.save(out, method_state=later[0])
            self._states = deque([x for x in self._states if x[0] <= time], maxlen=_STATES_KEPT)
            out.notice("info", "method", f"What the last {len(later)} cycles taught is set aside.")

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
            price_uncertainty=proposal.price_uncertainty,
            action=action,
            note=note,
        )
        out.records.append(decision)
        if steady:
            self._states.append((seen.time, self.saved.method_state))
        self.save(
            out,
            method_state=self.saved.method_state if pending.protective else result.state,
            decision=decision.number,
            cycle=self.saved.cycle + steady,
            decided_at=seen.time,
        )
        return decision


def _supervision(saved: Checkpoint, project: Project) -> Supervision:
    if saved.supervision:
        return Supervision.model_validate_json(saved.supervision)
    # Release 0.1 kept a law's estimate of the disturbances in the law's state, without their names.
    values = json.loads(saved.law_state or "{}").get("average", {}).get("disturbances", [])
    settings = project.settings
    names = [name for name in settings.design.disturbances if name not in settings.live_parameters]
    known = dict(zip(names, values, strict=True)) if len(names) == len(values) else {}
    return Supervision(disturbances=known)
