"""The sample that all the laws share: choose a target, move towards it, and watch."""

import math
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.control.base import Action, ControlLaw, ControlOptions, Reading
from trimtab.control.selectors import Aim, Target, conceded, select
from trimtab.control.state import ActiveSet, LawState, Orders
from trimtab.control.swings import Swings
from trimtab.control.watchdog import Check, Watchdog
from trimtab.errors import SolveError
from trimtab.estimate.disturbances import Disturbances
from trimtab.estimate.estimator import Estimate, Tuning
from trimtab.estimate.response import Dynamics
from trimtab.methods.base import OptionError, Proposal
from trimtab.model.problem import Problem
from trimtab.settings.agent import AgentFile
from trimtab.settings.fields import Delay, Duration

# Feedback may take the inputs this share of their range from where they were a response time ago.
_TRUST_REGION = 0.2
# A limit within its noise and this share of the inputs' range is not reported as left.
_NEAR = 0.01


def _against_dead_time(dead_time: float, dynamics: Dynamics) -> float:
    """A response time. What the model has is predicted path by path, and needs half the margin."""
    return 4 * dead_time - 2 * dynamics.dead_time


class LawOptions(ControlOptions):
    response_time: Duration | None = None
    """How fast the loops should be. The default is the model's slowest time constant."""
    lag: Delay | None = None
    """A lag on every measurement that the model leaves out. The default is none, or a third of the
    steady-state window if the model has no der()."""


@dataclass(frozen=True)
class Moment:
    """One sample. ``box`` bounds the change in the scaled inputs; ``share`` is a filter's step."""

    reading: Reading
    view: Estimate
    box: tuple[Array, Array]
    share: float


Options = TypeVar("Options", bound=LawOptions)


class FeedbackLaw(ControlLaw[Options, LawState], Generic[Options]):
    """A law says what it aims for, and may change how it chooses its target and how it moves."""

    state_type = LawState

    def __init__(self, problem: Problem, options: Options, settings: AgentFile) -> None:
        super().__init__(problem, options, settings)
        self.require_model(problem.q[1:, :], "a limit")
        waiting, self.sample = settings.steady_state, settings.schedule.sample
        assumed = 0.0 if problem.model.differential.any() else waiting.window / 3
        dynamics = Dynamics(problem, assumed if options.lag is None else options.lag)
        self.nominal = problem.predict(problem.steady.anchor.u, problem.model.p_nominal)
        response = dynamics.at(self.nominal)
        if not response.stable:
            raise OptionError(
                f"the model is unstable at {problem.describe(self.nominal.point.u)}; include the "
                "plant's stabilizing loops in it"
            )
        outputs = np.vstack([response.limits, response.measurements])
        gains = np.vstack([self.nominal.dq_du[1:], self.nominal.dy_du]) * problem.span
        constants = response.time_constants(outputs, gains, self.sample)
        self.time_constants = constants[: len(problem.limits)]
        # SIMC's smooth tuning: as fast as the open loop, and slow against dead time and sampling.
        # The window guards against a model that is far quicker than its plant.
        least = _against_dead_time(waiting.min_wait, dynamics)
        self.response_time = options.response_time or max(
            float(constants.max()), least, 8 * self.sample, waiting.window / 5
        )
        self.filter_time = max(self.response_time / 4, self.sample)
        disturbances = Disturbances(problem, self.disturbances(), set(settings.live_parameters))
        self.tuning = Tuning(dynamics, disturbances, self.filter_time)
        self._slowest = float(constants.max())
        self.averaging_time = waiting.window / 3
        self._check_period = 0.6 * max(self.response_time, float(constants.max()))
        self._patience = max(10 * self.response_time, 6 * waiting.window)

    def require_model(self, quantities: ca.SX, what: str) -> None:
        problem = self.problem
        for k in np.flatnonzero(problem.uses(quantities)):
            if not problem.modelled[k]:
                raise OptionError(
                    f"{what} depends on {problem.measurements[k]}, which the model lacks; "
                    f"{self.options.name} must know how the inputs move it",
                    ("name",),
                )

    def disturbances(self) -> dict[str, tuple[float, float]]:
        """The ranges of the parameters to estimate."""
        return {}

    @abstractmethod
    def aim(self, state: LawState, view: Estimate) -> Aim:
        """What to minimize, and what to do with each limit."""

    def choose(self, state: LawState, aim: Aim, now: Moment) -> Target:
        return select(aim, now.view, now.view.settled, self.problem.equality, now.box)

    def move(self, target: Target, now: Moment) -> Array:
        """This sample's change in the scaled inputs."""
        return now.share * target.change

    def engage(self, earlier: LawState | None, reading: Reading) -> LawState:
        here, orders = reading.inputs, earlier.orders if earlier else None
        stop, swings = None, self._no_swings(earlier, reading)
        if earlier and earlier.swings.halt is None:  # a pause, as for a step test, is no calm
            swings = earlier.swings
        if earlier and not earlier.overruled(here, self.problem.span):
            stop, swings = earlier.watchdog.stop, earlier.swings
        elif earlier and self.settings.method.name != "none":
            # Setpoints that someone else has chosen are the target, until the method proposes.
            steady, none = reading.estimated.steady, np.zeros(len(self.problem.limits))
            orders = Orders(
                inputs=here,
                parameters=steady.point.p,
                measurements=steady.y,
                levels=none,
                prices=none + np.nan,
            )
        return LawState(
            time=reading.time,
            engaged_at=reading.time,
            home=here,
            recent=here,
            wanted=here,
            prices=np.zeros(len(self.problem.limits)),
            orders=orders,
            active=ActiveSet(
                since=reading.time, announced=earlier.active.announced if earlier else None
            ),
            watchdog=Watchdog(origin=here, stop=stop),
            swings=swings,
        )

    def _no_swings(self, earlier: LawState | None, reading: Reading) -> Swings:
        slowdown = earlier.swings.slowdown if earlier else 1
        return Swings.calm(reading.time, reading.inputs / self.problem.span, slowdown)

    def retarget(self, state: LawState, proposal: Proposal, reading: Reading) -> LawState:
        problem = self.problem
        if state.swings.halt is None:  # the method's moves are no swings
            state = state.model_copy(update={"swings": self._no_swings(state, reading)})
        if proposal.predicted is None or proposal.predicted_limits is None:
            return state
        prices = as_array([proposal.active.get(limit.name, np.nan) for limit in problem.limits])
        approached = ~np.isnan(prices) & ~problem.equality
        disturbances = reading.estimated.mean_disturbances
        orders = Orders(
            inputs=proposal.inputs,
            parameters=self.tuning.disturbances.parameters(reading.parameters, disturbances),
            measurements=proposal.predicted,
            levels=np.where(approached, np.minimum(proposal.predicted_limits, 0), 0),
            prices=prices,
        )
        return state.model_copy(update={"orders": orders})

    def struggles(self, state: LawState) -> bool:
        swings, stopped = state.swings, state.watchdog.stop or state.swings.halt is not None
        recent = state.time - swings.turned_at < self._patience * swings.slowdown
        return bool(stopped or np.any(recent & (swings.turns > 1)))

    def step(self, state: LawState, reading: Reading) -> tuple[LawState, Action]:
        state, now = self._observe(state, reading)
        before, span = state.swings, self.problem.span
        if before.halt is not None:
            return self._halt(state, before.halt * span, reading)
        swings = before.after(reading.time, reading.inputs / span, self._patience)
        state, action = self._control(state.model_copy(update={"swings": swings}), now)
        if swings.slowdown > before.slowdown:
            news = f"The setpoints keep swinging, so the law is now {swings.slowdown} times slower."
            action = replace(action, news=news)
        return state, action

    def _control(self, state: LawState, now: Moment) -> tuple[LawState, Action]:
        reading = now.reading
        aim = self.aim(state, now.view)
        # A wrong sign runs away and does not swing. Going back in a swing could park it anywhere.
        watchdog = Watchdog(origin=reading.inputs)
        if not state.swings.evident:
            watchdog = self._watch(state.watchdog, aim, now)
        if watchdog.stop:
            return self._stand(state, watchdog, reading)
        target = self.choose(state, aim, now)
        wanted = self._setpoints(state, target, now)
        names, near = (self._active(target, now, margin) for margin in (0.0, _NEAR))
        active, news = state.active.after(reading.time, names, set(near), self.response_time)
        changes = {"wanted": wanted, "prices": target.prices, "active": active}
        return state.model_copy(update=changes | {"watchdog": watchdog}), Action(wanted, news)

    def _halt(self, state: LawState, middle: Array, reading: Reading) -> tuple[LawState, Action]:
        there = np.clip(middle, *reading.reach(self.problem.max_move))
        alarm = (
            "The setpoints kept swinging, so the control law holds at "
            f"{self.problem.describe(middle)}. Give the plant's dead time as "
            "steady_state.min_wait; moving a setpoint by hand starts the law again."
        )
        return state.model_copy(update={"wanted": there}), Action(there, None, alarm)

    def _observe(self, state: LawState, reading: Reading) -> tuple[LawState, Moment]:
        elapsed, here, span = max(reading.time - state.time, 0.0), reading.inputs, self.problem.span

        def share(seconds: float) -> float:
            """One sample after a long silence is no more certain than any other."""
            return -math.expm1(-min(elapsed, 2 * self.sample) / seconds)

        recent = state.recent + share(self.response_time) * (here - state.recent)
        places = [recent, state.orders.inputs if state.orders else recent]
        low = np.minimum(np.min(places, axis=0) - _TRUST_REGION * span, here)
        high = np.maximum(np.max(places, axis=0) + _TRUST_REGION * span, here)
        lower, upper = (
            (np.clip(u, reading.lower, reading.upper) - here) / span for u in (low, high)
        )
        view, box = reading.estimated, (lower, upper)
        whole = (reading.lower - here) / span, (reading.upper - here) / span
        now = Moment(reading, conceded(view, whole), box, share(self.filter_time))
        return state.model_copy(update={"time": reading.time, "recent": recent}), now

    def _setpoints(self, state: LawState, target: Target, now: Moment) -> Array:
        problem, reading = self.problem, now.reading
        # The moves fade in, so that taking over is bumpless and one noisy sample decides nothing.
        fade = min((reading.time - state.engaged_at) / self.filter_time, 1.0)
        if self.settings.schedule.when == "continuous":
            # What has been learned of the plant's pace slows the law as stating it would have.
            needed = _against_dead_time(now.view.dead_time, now.view.dynamics)
            needed = max(needed, self._slowest * (now.view.slowness - 1) / 2)
            fade *= self.response_time / max(needed, self.response_time)
        change = fade / state.swings.slowdown * self.move(target, now) * problem.span
        # Shortening the whole move keeps its direction, and so the limits that it runs along.
        change /= max(float(np.max(np.abs(change) / problem.max_move)), 1.0)
        # What a tag's rounding swallowed is asked for again, but never beyond the target.
        left = target.change * problem.span - change
        owed = np.clip(state.wanted - reading.inputs, np.minimum(left, 0), np.maximum(left, 0))
        for cut in (1.0, 0.25):
            wanted = reading.inputs + cut * (change + owed)
            wanted = np.clip(wanted, *reading.reach(problem.max_move))
            # Where the model fails, the law could not find its way back.
            with suppress(SolveError):
                now.view.at(wanted)
                return wanted
        return reading.inputs

    def _watch(self, watchdog: Watchdog, aim: Aim, now: Moment) -> Watchdog:
        problem, view = self.problem, now.view
        errors = (view.limits - aim.levels) / view.lengths
        check = Check(
            time=now.reading.time,
            inputs=now.reading.inputs,
            errors=np.where(aim.held | problem.equality, errors, np.maximum(errors, 0)),
            coming=(view.settled - view.limits) / view.lengths,
            growth=0 * errors,
        )
        # A trial must outlast the plant's lag, even if the model is wrong about that too.
        trial = max(self._check_period, self.averaging_time)
        return watchdog.after(check, view.normals / problem.span, self._check_period, trial)

    def _stand(
        self, state: LawState, watchdog: Watchdog, reading: Reading
    ) -> tuple[LawState, Action]:
        problem, stop, before = self.problem, watchdog.stop, state.watchdog.stop
        assert stop is not None
        there = np.clip(stop.inputs, *reading.reach(problem.max_move))
        cause = f"The error in {problem.limits[stop.limit].name} grew with every correction"
        news = alarm = None
        if stop.confirmed:
            alarm = (
                f"{cause}, so the control law holds at {problem.describe(stop.inputs)}. Check the "
                "model's signs and the dead time; moving a setpoint by hand starts the law again."
            )
        if not before:
            news = f"{cause}: pausing, to see whether a disturbance is the cause."
        elif before.confirmed != stop.confirmed:
            news = "It fell when a correction was undone: going back to where it began."
        state = state.model_copy(update={"wanted": there, "watchdog": watchdog})
        return state, Action(there, news, alarm)

    def _active(self, target: Target, now: Moment, margin: float) -> tuple[str, ...]:
        """The limits and bounds that the target is on, or within ``margin`` of."""
        problem, view, reading = self.problem, now.view, now.reading
        noise = np.linalg.norm(view.steady.dq_dy[1:] * np.nan_to_num(problem.noise), axis=1)
        slack = -(view.settled + noise) / view.lengths - view.normals @ target.change
        rows = np.flatnonzero(target.active | (slack < margin) & (margin > 0))
        names = [problem.limits[k].name for k in rows]
        end = reading.inputs + target.change * problem.span
        for relation, edge in ((">=", reading.lower), ("<=", reading.upper)):
            on_edge = np.abs(end - edge) < (margin + 1e-7) * problem.span
            pinned = np.flatnonzero(on_edge & (reading.lower < reading.upper))
            names += [f"{problem.inputs[k]} {relation} {edge[k]:g}" for k in pinned]
        return tuple(names)
