"""Large, sudden steps that neither the model nor the agent's moves explain.

A step is judged on every sample against the plant as it was just before:

| The step | Is taken for | And the agent |
|---|---|---|
| has the signs that `trips` looks for | a trip | holds |
| is a jump that the plant could not make | a failed sensor | holds |
| opens room at a limit, and no other sensor shows it | one or the other | holds |
| is anything else, or undoes an earlier step | a changed plant | follows it |

A hold ends when the readings are back and have come to rest, or when a person confirms them. The
moves made since the step began are undone, which also shows whether they were its cause.
"""

from collections import deque

import numpy as np

from trimtab.arrays import Array, Mask, Stored, StoredArray
from trimtab.model.problem import Problem
from trimtab.supervise.condition import Condition
from trimtab.supervise.history import Block, History, Scene
from trimtab.supervise.trips import Trips

# A step is large from this share of a spread, and from these multiples of the noise and the wander.
_LARGE, _SIGMAS, _WANDERS = 0.3, 6.0, 4.0
# It is followed from this share of a spread on. The moves that answer it from then are not its
# cause, so only the second share of their possible effect counts.
_ONSET, _ANSWERING = 0.05, 0.15
# Another sensor bears it out by moving this share as far, in spreads.
_CORROBORATES = 0.12
_AT_REST, _WORTH_UNDOING = 0.02, 0.02
"""In spreads."""
_MOST_DISTRUST = 8.0
_LONGEST = 5
"""In horizons: a believed step that never comes to rest is closed after this long."""


class Step(Stored):
    """``peak`` is the largest change so far. The arrays after it mark sensors with a one: those
    that jumped, those in doubt, and those whose step another sensor has borne out."""

    before: Block
    onset: StoredArray
    """The sign of each change that showed before any move could explain it."""
    peak: StoredArray
    jumped: StoredArray
    doubted: StoredArray
    shared: StoredArray
    down: bool = False
    undone_at: float | None = None


class Steps(Stored):
    """``believed`` adds up the steps that were followed, and ``offsets`` the jumps that were."""

    believed: StoredArray
    offsets: StoredArray
    step: Step | None = None


class StepWatch:
    def __init__(
        self, problem: Problem, history: History, measured: set[str], earlier: Steps | None
    ) -> None:
        self._problem, self._history = problem, history
        self._none = none = np.zeros(len(problem.measurements))
        self.state = earlier or Steps(believed=none, offsets=none)
        self.watched = problem.uses(problem.q)
        """The measurements that matter, or that answer the inputs."""
        if problem.survey:
            self.watched |= np.ptp([x.y for x in problem.survey], axis=0) > 0
        self.trips = Trips(problem, history, self.watched, measured)
        self._recent: deque[Array] = deque(maxlen=3)
        self._confirmed, self._time = False, 0.0
        self.disturbed_at = -np.inf
        """When a step was last being followed."""
        self.opened_at = np.inf
        """When the step that is open was first seen."""
        self.falling = False
        """Whether the measurements are heading for a collapse."""
        self.undo: Array | None = None
        """The setpoints to go back to."""

    @property
    def down(self) -> bool:
        return bool(self.state.step and self.state.step.down)

    @property
    def holds(self) -> bool:
        return self._holds(self.state.step)

    def another_hand(self, time: float) -> None:
        """What someone else has set is never undone."""
        self._history.hand_at, self.undo = time, None

    def undone(self, time: float) -> None:
        self.undo = None
        if self.state.step:
            self._keep(self.state.step.model_copy(update={"undone_at": time}))

    def confirm(self) -> None:
        step = self.state.step
        self._confirmed = bool(step and (self.holds or step.jumped.any()))
        self.state = self.state.model_copy(update={"offsets": self._none})

    def believed(self, scene: Scene, jumps: Array) -> Array:
        """The readings, with those in doubt replaced by what they would have been."""
        self._time, deviation = scene.time, scene.readings - scene.modelled
        self._recent.append(deviation)
        if not self._history.blocks:
            return scene.readings
        jumps = self._net_of_offsets(scene, jumps)
        step = self.state.step or self._open(scene, deviation, jumps)
        self.opened_at = self.opened_at if self.state.step else scene.time if step else np.inf
        if step is None:
            return scene.readings
        level = np.where(jumps != 0, deviation, np.sort(self._recent, 0)[len(self._recent) // 2])
        change = np.nan_to_num(np.where(np.isnan(level), step.peak, level - step.before.deviation))
        judged = self._judge(step, scene, change, jumps != 0)
        if step.down and not judged.down:
            # What is left once the unit is back is a step of its own: a sensor may have failed.
            before = step.before.model_copy(update={"time": scene.time})
            afresh = {"before": before, "peak": change, "shared": self._none, "doubted": self._none}
            judged = self._judge(judged.model_copy(update=afresh), scene, change, jumps != 0)
        if self._holds(judged) and not self._holds(step):
            self._plan_undo(judged, scene)
        self._keep(judged)
        self.disturbed_at = scene.time if not self._holds(judged) else self.disturbed_at
        self._close_if_over(judged, change)
        if (kept := self.state.step) is None:
            return scene.readings
        replaced = (kept.doubted > 0) | kept.down
        return np.where(replaced, scene.modelled + kept.before.deviation, scene.readings)

    def _keep(self, step: Step | None, **changes: Array) -> None:
        self.state = self.state.model_copy(update={"step": step, **changes})

    @staticmethod
    def _holds(step: Step | None) -> bool:
        return bool(step and (step.down or step.doubted.any()))

    def _large(self, share: float = _LARGE) -> Array:
        history = self._history
        noise = _SIGMAS * history.noise.sigma + _WANDERS * history.wander
        return np.where(self.watched, np.maximum(share * history.spreads, noise), np.inf)

    def _net_of_offsets(self, scene: Scene, jumps: Array) -> Array:
        """A sensor that jumps back is well again."""
        if not jumps.any():
            return jumps
        back = np.abs(self.state.offsets + jumps) < np.abs(self.state.offsets) / 2
        if back.any():
            self._keep(self.state.step, offsets=np.where(back, 0.0, self.state.offsets))
            self._history.forget()
            self._history.add(scene)
        return np.where(back | ~self.watched, 0.0, jumps)

    def _open(self, scene: Scene, deviation: Array, jumps: Array) -> Step | None:
        history = self._history
        beyond = np.abs(deviation - history.deviations) - (history.travel - history.accounted)
        least = np.where(jumps != 0, 0.0, self._large(_ONSET))
        # It takes two samples in a row, so that a spike is no step.
        last = np.abs(self._recent[-min(2, len(self._recent))] - history.deviations) > least / 2
        if not (jumps.any() or np.any((beyond > least) & last)):
            return None
        sizes = np.nan_to_num((beyond - least) / history.spreads, nan=-np.inf)
        row = int(np.flatnonzero(sizes.max(axis=1) >= sizes.max() - _AT_REST / 4)[-1])
        k = int(sizes[row].argmax())
        onset = np.where(sizes[row] > 0, np.sign(deviation - history.deviations[row]), 0.0)
        # A control law hides the start of a gradual step, by making up for it.
        run_up = onset[k] * np.diff(history.deviations[: row + 1, k])
        while row and run_up[row - 1] > max(
            2 * history.error[k], _AT_REST / 4 * history.spreads[k]
        ):
            row -= 1
        # If the history has just begun afresh, all of it may be from after a jump.
        none, before = self._none, history.blocks[row]
        hidden = np.where(np.abs(deviation - before.deviation) < np.abs(jumps) / 2, jumps, 0.0)
        earlier = {"deviation": before.deviation - hidden, "readings": before.readings - hidden}
        return Step(
            before=before.model_copy(update=earlier),
            onset=onset,
            peak=none,
            jumped=none,
            doubted=none,
            shared=none,
        )

    def _judge(self, step: Step, scene: Scene, change: Array, jumped: Mask) -> Step:
        history, large, believed = self._history, self._large(), self.state.believed
        possible = history.effect(step.before, scene)
        answered = (step.onset * change > 0) & (history.hand_at < step.before.time)
        sudden = scene.time < step.before.time + 1.5 * history.horizon
        own = step.before.pending + np.where(answered, _ANSWERING, 1.0) * possible
        peak = np.where(np.abs(change) > np.abs(step.peak), change, step.peak)
        jumped = jumped | (step.jumped > 0)
        # Going back to how the plant was before an earlier step needs no explanation.
        new = np.abs(change) - np.where(change * believed < 0, np.abs(believed), 0.0)
        room = self._opens_room(step, scene, change)
        signs = self.trips.signs(step.before, scene, change, new - own, step.down)
        lost, self.falling = signs.lost, signs.falling
        down = signs.down and not jumped[lost].all()  # else it is the sensors that have dropped out
        others = _ANSWERING * possible if answered.any() else possible
        shared = step.shared > 0
        if scene.time < step.before.time + 2 * history.horizon:  # what comes much later is chance
            shared |= self._corroborated(change, others, jumped)
        alone = ~shared
        fresh = (jumped & (step.jumped == 0)) | (room & (new - own > large) & alone & sudden)
        back = np.abs(change) < np.minimum(0.7 * large + _ANSWERING * possible, np.abs(peak) / 2)
        stays = (step.doubted > 0) & ~back & (jumped | alone)
        doubted = fresh | stays | (lost & room)
        # To believe a jump that takes room away errs on the safe side, and beats doing nothing.
        if scene.time > step.before.time + history.window:
            doubted &= room | lost
        if self._holds(step) and self._recovering(step, scene):
            doubted, down = doubted | (step.doubted > 0) & (back | ~alone), down or step.down
        changes = {"peak": peak, "jumped": 1.0 * (jumped & ~back), "doubted": 1.0 * doubted}
        return step.model_copy(update=changes | {"shared": 1.0 * shared, "down": down})

    def _recovering(self, step: Step, scene: Scene) -> bool:
        """Whether the readings are still on their way back, with no limit broken on the way."""
        history = self._history
        moving = history.moving(history.window / 2, _AT_REST)
        returning = (moving * step.peak < 0) & ((step.doubted > 0) | step.down)
        sudden = np.abs(scene.readings - scene.modelled - history.blocks[-1].deviation)
        returning |= (sudden > self._large() / 2) & ((step.doubted > 0) | step.down)
        return bool(returning.any()) and not (self.trips.broken(scene) and not step.down)

    def _corroborated(self, change: Array, own: Array, jumped: Mask) -> Mask:
        """For each sensor, whether another has moved with it."""
        history = self._history
        shown = np.abs(change) - own
        clear = self.watched & ~jumped & (shown > 4 * history.error + 3 * history.wander)
        sizes = np.where(clear, shown / history.spreads, 0.0)
        second, first = np.sort(np.append(sizes, 0.0))[-2:]
        others = np.where(sizes == first, second, first)
        size = np.maximum(np.abs(change), self._large()) / history.spreads
        return np.asarray(others > _CORROBORATES * size)

    def _opens_room(self, step: Step, scene: Scene, change: Array) -> Mask:
        """For each sensor, whether its step eases the nearest of the limits that rest on it."""
        problem, steady = self._problem, scene.estimate.steady
        if not problem.limits:
            return self._none > 0
        slopes = steady.dq_dy[1:] * ~problem.equality[:, None]
        before = steady.q[1:] + slopes @ np.nan_to_num(step.before.deviation - steady.gap)
        nearness = np.where(slopes != 0, (before / problem.scales[1:])[:, None], -np.inf)
        eased: Mask = slopes[nearness.argmax(axis=0), np.arange(len(change))] * change < 0
        # The agent could make no use of room at a quantity that its moves hardly reach.
        return eased & ~(problem.modelled & (self._history.spreads > problem.region.responses))

    def _plan_undo(self, step: Step, scene: Scene) -> None:
        history, before = self._history, step.before
        then = before.model_copy(update={"steady": scene.steady})
        worth = np.any(history.effect(then, scene) > _WORTH_UNDOING * history.spreads)
        if worth and history.hand_at < before.time:
            self.undo = before.inputs

    def _close_if_over(self, step: Step, change: Array) -> None:
        history, state = self._history, self.state
        age = self._time - step.before.time
        restless = history.moving(history.window / 2, _AT_REST)[self.watched].any()
        unsettled = age < history.window or (restless and age < _LONGEST * history.horizon)
        if not self._holds(step):
            self.undo = None
        # If it went away when the moves were undone, it was their effect.
        undone = step.undone_at and self._time < step.undone_at + 2 * history.horizon
        explained = bool(undone and not step.jumped.any())
        if not self._confirmed and (self._holds(step) or (unsettled and not explained)):
            return
        jumped = (step.jumped > 0) & (not self._confirmed)
        followed = np.where(jumped | (np.abs(change) < self._large() / 2), 0.0, change)
        if explained and not self._confirmed:
            followed = np.where(followed == 0, change - step.peak, followed)
            history.distrust = min(2 * history.distrust, _MOST_DISTRUST)
        offsets = state.offsets + np.where(jumped, change, 0.0)
        self._keep(None, believed=state.believed + followed, offsets=offsets)
        self._confirmed, self.falling, self.undo = False, False, None
        history.forget()

    @property
    def conditions(self) -> dict[str, Condition]:
        step, names = self.state.step, np.array(self._problem.measurements)
        if step is None and not self.state.offsets.any():
            return {}
        jumped = self.state.offsets != 0
        if step:
            jumped |= (step.jumped > 0) & (step.doubted == 0)
        found = {f"jump {name}": _followed_jump(name) for name in names[jumped]}
        if step and (self._holds(step) or self.falling):
            found["step"] = self._hold(step)
        return found

    def _hold(self, step: Step) -> Condition:
        problem, doubted = self._problem, step.doubted > 0
        sizes = np.abs(step.peak) / self._history.spreads * self.watched
        k = int(np.argmax(sizes * doubted if doubted.any() and not step.down else sizes))
        if step.down:  # the first of the largest, or twins would take turns and renew the alarm
            k = int(np.argmax(sizes >= sizes[k] / 2))
        name, way = problem.measurements[k], "rose" if step.peak[k] > 0 else "fell"
        cleared, onset = f"The readings of {name} are believed again.", step.before.time
        waited = self._time - max(onset, step.undone_at or onset)
        if step.down:
            what = f"The unit seems to be down: {name} {way} as it would in a trip."
            remedy = "It goes on by itself once the unit is back. If it runs, confirm the reading."
            cleared = "The unit is back."
        elif step.jumped[k]:
            what = f"The reading of {name} is refused: it {way} faster than the plant can move."
            remedy = f"Check the sensor {name}. If it reads true, confirm the reading."
        elif doubted.any() and waited > self._history.window:
            what = f"{name} {way} suddenly and far, and nothing explains it or bears it out."
            remedy = f"Check the sensor {name} and the unit. If it reads true, confirm the reading."
        else:
            what = f"{name} {way} suddenly and far: holding, to see what follows."
            return Condition(what, cleared, effect="hold", level="warning", onset=onset)
        return Condition(what, cleared, remedy, effect="hold", confirms=True, onset=onset)


def _followed_jump(name: str) -> Condition:
    return Condition(
        f"The sensor {name} is suspect: it jumped faster than the plant can move.",
        f"The sensor {name} is believed again.",
        f"Check {name}. If it reads true, confirm the reading.",
        "The agent goes by it, since that opens no room at a limit.",
        effect="none",
        confirms=True,
    )
