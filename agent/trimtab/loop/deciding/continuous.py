"""Deciding several times a window, on the estimate, with no wait for steady state.

One step a window is a *cycle*, and is recorded as a decision. The others leave only their writes.
"""

import math
from dataclasses import replace

import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.control.base import Reading
from trimtab.durations import format_duration
from trimtab.estimate.belief import Beliefs
from trimtab.loop.advice import Advice
from trimtab.loop.deciding.base import Decider
from trimtab.loop.deciding.commentary import Commentary
from trimtab.loop.deciding.outlet import Outlet
from trimtab.loop.events import Output
from trimtab.loop.guard import Ruling
from trimtab.loop.learning import Pending
from trimtab.loop.parts import Parts
from trimtab.loop.settling import AT_REST
from trimtab.loop.solving import Request, Result
from trimtab.methods.base import Observation, Proposal, Situation, Trial
from trimtab.records import Action, Decision
from trimtab.status import Phase

_BLOCKS_PER_STEP = 2
# In windows: how long each tilt of the cost lasts, and how soon they fade while nothing changes.
_TRIAL, _HALF_LIFE = 1.5, 12
# A back-off cannot be asked to cover a longer wait for the next move than this many windows.
_LONGEST_WAIT = 20
# On a wandering plant, an input is suspect only if it has this little of its modelled effect.
_FEEBLE = 0.25
_PRICE_KEPT = 0.8
# A measured parameter that changes by this many deadbands does not wait for the next step, and for
# a window the steps then come with every block.
_LARGE_CHANGE = 10.0


class ContinuousDecider(Decider):
    def __init__(self, parts: Parts, outlet: Outlet, beliefs: Beliefs) -> None:
        super().__init__(parts, outlet)
        schedule = parts.project.settings.schedule
        self._beliefs, self._mismatch = beliefs, beliefs.mismatch
        self._scheduled = bool(schedule.every or schedule.cron)
        self._commentary = Commentary(parts.project)
        self._block, self._trials = 0, 0
        self._stepped_at = self._cycle_at = self._rested_at = self._trial_at = -math.inf
        self._upset_at = -math.inf
        self._equalities: tuple[Array, Array] | None = None
        """The parameters at the last step, and the equalities' slopes by them."""
        self._changed_at: float | None = None
        self._prices: dict[str, float] = {}
        self._wandering = False
        self._goal: Array | None = None

    @property
    def keeps_limits(self) -> bool:
        parts = self._parts
        free = parts.closed_loop and not (self._scheduled or parts.conditions.hold or self.failed)
        return self.outlet.engaged or free

    @property
    def resting(self) -> bool:
        return super().resting and self._commentary.resting

    @property
    def following(self) -> bool:
        return self._parts.closed_loop and not self._commentary.approaching

    def interrupt(self, time: float) -> None:
        super().interrupt(time)
        self._mismatch.shortfall.aim(time, np.full(len(self._parts.project.problem.limits), np.nan))

    def moved(self, time: float) -> None:
        """There is no window to start again."""

    def follow(self, out: Output, now: Reading) -> None:
        parts, history = self._parts, self._parts.supervisor.history
        parts.parameters.add(now.time, parts.panel.values)
        if now.time < self._rested_at + parts.window or not parts.closed_loop:
            return
        if history.covers(parts.window) and not self.outlet.struggles:
            moved = np.abs(now.inputs - history.ago(parts.window).inputs)
            if np.all(moved < AT_REST * parts.project.problem.span):
                self._rested_at = now.time
                effects = parts.supervisor.effects
                effects.rested(now.time, now.inputs, now.parameters, self._suspects())

    def _suspects(self) -> Mask | None:
        """To follow a wandering plant is to move inputs whose effect never shows."""
        return self._mismatch.effectiveness() < _FEEBLE if self._wandering else None

    def _due(self, now: Reading) -> bool:
        parts, mismatch = self._parts, self._mismatch
        broke = parts.supervisor.limits.newest_onset > self._stepped_at
        if self.outlet.moving or (parts.advice and not broke):
            return False
        if now.estimate is None:  # the method knows the way back to where the model works
            return now.time >= self._stepped_at + parts.window
        change = parts.parameters.change()
        self._upset_at = now.time if change > _LARGE_CHANGE else self._upset_at
        hurried = broke or change > 1 or now.time < self._upset_at + parts.window
        blocks = 0 if change > _LARGE_CHANGE else 1 if hurried else _BLOCKS_PER_STEP
        due = mismatch.blocks >= self._block + blocks or self._equality_moved(now)
        return mismatch.ready and (due or self._scheduled)

    def _equality_moved(self, now: Reading) -> bool:
        """An equality has no back-off in which to wait for the next step."""
        if self._equalities is None or not self._parts.closed_loop:
            return False
        (used, slopes), parts = self._equalities, self._parts
        shift = slopes @ (parts.parameters.smoothed(now.parameters) - used)
        bands = parts.supervisor.limits.noise_bands[parts.project.problem.equality]
        return bool(np.any(np.abs(shift) > bands / 4))

    def _consider(self, out: Output, now: Reading) -> None:
        parts = self._parts
        if not self._due(now):
            return
        self._block, self._stepped_at = self._mismatch.blocks, now.time
        parts.schedule.use(now.time)
        parts.parameters.take()
        if not parts.law:
            parts.supervisor.effects.begin(now.time, now.inputs, now.parameters)
        reach = now if self.outlet.engaged else parts.actuator.within_window(now)
        parameters = parts.parameters.smoothed(now.parameters)
        problem = parts.project.problem
        if now.estimate and problem.equality.any() and parts.parameters.names:
            slopes = problem.by_parameters(now.estimate.steady)[1][1:]
            self._equalities = parameters, slopes[problem.equality]
        seen = Situation(now.time, now.inputs, parameters, reach.lower, reach.upper)
        # A recommendation needs a decision, by whose number it is applied.
        if now.time >= self._cycle_at + parts.window - 1e-6 or not parts.closed_loop:
            mean, error = parts.supervisor.recent(now.measurements)
            seen = Observation(
                now.time, now.inputs, parameters, seen.lower, seen.upper, mean, error
            )
        request = Request(
            parts.learning.saved.method_state, seen, trial=self._trial(now, parameters)
        )
        parts.learning.begin(out, Pending(seen, "step"), request)

    def _trial(self, now: Reading, parameters: Array) -> Trial | None:
        parts, mismatch = self._parts, self._mismatch
        if now.estimate is None:
            return None
        interval = _BLOCKS_PER_STEP * mismatch.block
        if parts.law:
            interval += parts.law.response_time
        else:
            opens = parts.schedule.next_move(now.time) or now.time
            waits = opens - now.time if parts.closed_loop else parts.window * Advice.WINDOWS_VALID
            interval = min(max(interval, waits), _LONGEST_WAIT * parts.window)
        belief = self._beliefs.at(now.inputs, parameters, interval, parts.panel.analysers.every)
        self._wandering = belief.wandering
        stepped_at = parts.supervisor.steps.disturbed_at
        if self._changed_at is None or self._wandering or stepped_at > self._changed_at:
            self._changed_at = now.time
        # A tilt must outlast the wait for what it shows.
        lasts = _TRIAL * parts.window + self._beliefs.slowest_answer(parts.panel.analysers.every)
        if now.time >= self._trial_at + lasts:
            self._trials, self._trial_at = self._trials + 1, now.time
        share = 0.5 ** ((now.time - self._changed_at) / lasts * _TRIAL / _HALF_LIFE)
        explored = parts.supervisor.falls.state.explored
        share, place = share * parts.closed_loop, parts.project.problem.place
        bounds = place(now.lower), place(now.upper)
        least = 2 * parts.mover.resolution(now.inputs) / parts.project.problem.span
        prices = dict(self._prices)
        return Trial(belief, explored, self._trials, share, prices, self._goal, bounds, least)

    def _record(
        self, out: Output, pending: Pending, result: Result, ruling: Ruling, action: Action
    ) -> Decision | None:
        if pending.protective:
            return super()._record(out, pending, result, ruling, action)
        for name, price in result.proposal.active.items():  # smoothed, or the back-offs would jump
            self._prices[name] = price + _PRICE_KEPT * (self._prices.get(name, price) - price)
        self._note_aims(pending.situation.time, result.proposal, action)
        self._goal = result.proposal.goal
        self._commentary.note(result.proposal, action)
        if not isinstance(pending.situation, Observation):
            return None
        self._cycle_at = pending.situation.time
        told = result.proposal
        if optimum := told.optimum:
            doubts, backoffs = optimum.price_uncertainty, optimum.backoffs
            told = replace(told, active=optimum.active, price_uncertainty=doubts, backoffs=backoffs)
        told = self._commentary.told(told, action, self._beliefs.overall_pace, self._wandering)
        return super()._record(out, pending, replace(result, proposal=told), ruling, action)

    def _note_aims(self, time: float, proposal: Proposal, action: Action) -> None:
        """Only a back-off that could be had says anything of how large it must be."""
        problem, aims = self._parts.project.problem, proposal.predicted_limits
        active = np.isin([limit.name for limit in problem.limits], list(proposal.active))
        active &= ~problem.equality & (action in ("moved", "retargeted", "held"))
        self._mismatch.shortfall.aim(time, np.where(active, 0.0 if aims is None else aims, np.nan))

    def _advice(self, decision: Decision) -> Advice | None:
        return Advice(self._parts.project, decision)

    def activity(self, time: float) -> tuple[Phase, str]:
        if not self._mismatch.ready:
            return "settling", "Taking the first samples."
        if opens := self._parts.schedule.next_move(time):
            wait = format_duration(opens - time)
            return "steady", f"The next move is allowed in {wait}."
        return "steady", ""
