"""What to say of a plant that is moved in many small steps: a line when something has changed."""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Array
from trimtab.durations import format_duration
from trimtab.methods.base import Proposal
from trimtab.project import Project
from trimtab.records import TRACKING, Action

# It is news when the setpoints have come this share of a range, when a change has lasted this many
# cycles, and after this many cycles of silence.
_FAR, _LASTING, _SILENCE = 0.1, 3, 50
_MOST_NAMED = 2
_WHY = {
    "recovering": "Returning to the right distance from the limits.",
    "exploring": "Trying nearby, to keep the slopes known.",
}


class Commentary:
    def __init__(self, project: Project) -> None:
        self._project, self._stated = project, project.settings.steady_state.min_wait
        self._told_at: Array | None = None
        self._told: tuple[object, ...] = ()
        self._seen: list[tuple[object, ...]] = []
        self._quiet, self._since_move = 0, 0
        self.resting, self._since_far = False, 0

    @property
    def approaching(self) -> bool:
        """Whether it is still on its way, and so is not yet following the optimum."""
        return self._since_far < _LASTING

    def note(self, proposal: Proposal, action: Action) -> None:
        """Takes every step."""
        if proposal.kind != "holding" and action != "held":
            self._since_move, self.resting = 0, False

    def told(
        self, proposal: Proposal, action: Action, pace: tuple[float, float], wandering: bool
    ) -> Proposal:
        """A cycle's proposal with its reason. Without news its kind is one that logs leave out."""
        self._since_move, self._quiet = self._since_move + 1, self._quiet + 1
        self.resting = self._since_move > _LASTING and not wandering
        state = (self.resting, wandering, pace, frozenset(proposal.active), proposal.goal is None)
        self._seen = [*self._seen[1 - _LASTING :], state]
        before, span = self._told_at, self._project.problem.span
        far = before is None or np.any(np.abs(proposal.inputs - before) > _FAR * span)
        changed = state != self._told and self._seen == [state] * _LASTING
        news = far or changed or self._quiet >= _SILENCE or action in ("recommended", "refused")
        self._since_far = 0 if far or action == "recommended" else self._since_far + 1
        standing = "Seeking the optimum." if self.approaching else "Following the optimum."
        standing = "Resting at the optimum." if self.resting else standing
        why = proposal.reason or _WHY.get(proposal.kind, standing)
        parts = [why, self._backoffs(proposal, wandering and len(self._seen) == _LASTING)]
        if far and before is not None and action == "held":
            parts.insert(1, "It has come here in small steps.")
        if changed and pace != (self._told[2] if self._told else (1.0, self._stated)):
            parts.append(_pace(*pace, bool(self._project.problem.modelled.any())))
        if changed:
            self._told = state
        if news:
            self._told_at, self._quiet = proposal.inputs, 0
        reason = " ".join(part for part in parts if part)
        return replace(proposal, reason=reason, kind=proposal.kind if news else TRACKING)

    def _backoffs(self, proposal: Proposal, wandering: bool) -> str:
        scales = self._project.problem.scales[1:]
        names = [limit.name for limit in self._project.problem.limits]
        sizes = {
            name: size
            for name, size in proposal.backoffs.items()
            if size > 1e-3 * scales[names.index(name)]
        }
        if not sizes:
            return ""
        cost = f"{sum(size * proposal.active[n] for n, size in sizes.items()):.2g}"
        cause = "The plant wanders" if wandering else "The plant is not yet well known"
        kept = " and ".join(f"{size:.2g} from {name}" for name, size in sizes.items())
        kept = f"by {kept}" if len(sizes) <= _MOST_NAMED else f"from {len(sizes)} limits"
        unit = f" {self._project.objective_unit}".rstrip()
        return f"{cause}, so it backs off {kept}, which costs {cost}{unit}."


def _pace(factor: float, delay: float, modelled: bool) -> str:
    if not modelled:
        return f"A move seems to show after about {format_duration(delay)}." if delay else ""
    lag = "about those of the model" if factor == 1 else f"about {factor:.2g} times the model's"
    late = f", after a dead time of about {format_duration(delay)}" if delay else ""
    return f"The plant's time constants seem to be {lag}{late}."
