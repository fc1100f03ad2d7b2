"""One sample through the estimate and all the watches."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from trimtab.arrays import Array, Mask, Stored
from trimtab.estimate.belief import Beliefs
from trimtab.estimate.estimator import Estimator, Tuning
from trimtab.estimate.learned import Learned
from trimtab.estimate.mismatch import Mismatch
from trimtab.estimate.upgrade import Polynomials
from trimtab.model.problem import Problem
from trimtab.settings.agent import AgentFile
from trimtab.steady.analysers import Analysers
from trimtab.supervise.condition import Condition
from trimtab.supervise.effects import Dead, EffectWatch
from trimtab.supervise.falls import Falls, FallWatch
from trimtab.supervise.history import Block, History, Scene
from trimtab.supervise.jumps import JumpWatch
from trimtab.supervise.limits import LimitWatch
from trimtab.supervise.obedience import Obedience
from trimtab.supervise.redundancy import Agreement, Redundancy
from trimtab.supervise.running import Running
from trimtab.supervise.steps import Steps, StepWatch
from trimtab.supervise.tables import ParameterWatch, TableWatch

_ANALYSER = 0.01
"""The noise of an analyser that states none, in its spreads."""


class Supervision(Stored):
    """What a restart must not forget, or it would take a tripped unit for a running one."""

    disturbances: dict[str, float] = Field(default_factory=dict)
    learned: Learned | Polynomials | None = Field(None, union_mode="left_to_right")
    last: Block | None = None
    steps: Steps | None = None
    gradual: list[int] = Field(default_factory=list)
    agreement: Agreement | None = None
    dead: dict[str, Dead] = Field(default_factory=dict)
    falls: Falls | None = None


@dataclass(frozen=True)
class Findings:
    """``believed`` has the estimate's value for each reading that is bad or in doubt.

    With ``memorable``, the state has changed in a way that a restart must not lose.
    """

    believed: Array
    running: dict[str, Condition]
    sensors: dict[str, Condition]
    news: list[str]
    memorable: bool


class Supervisor:
    """Without ``dynamic``, every sample is a steady state, and only limits can be watched."""

    def __init__(
        self,
        problem: Problem,
        settings: AgentFile,
        tuning: Tuning | None,
        units: list[str],
        earlier: Supervision,
        dynamic: bool,
    ) -> None:
        self._problem, self.dynamic = problem, dynamic
        self.estimator = Estimator(problem, settings, tuning, earlier.disturbances)
        self.history = history = History(problem, settings, earlier.last)
        continuous = dynamic and settings.schedule.when == "continuous"
        continuous &= settings.method.name != "none"
        self.mismatch = Mismatch(problem, settings, earlier.learned) if continuous else None
        measured = frozenset(settings.live_parameters)
        self.beliefs = Beliefs(self.mismatch, measured) if self.mismatch else None
        self.running = Running(problem, settings.running)
        self.limits = LimitWatch(problem, history, units)
        self.tables = TableWatch(problem)
        self.ranges = ParameterWatch(problem, settings.live_parameters, history.window)
        self.obedience = Obedience(problem, history.window)
        self.effects = EffectWatch(problem, history, earlier.dead)
        self.steps = StepWatch(problem, history, set(settings.live_parameters), earlier.steps)
        self._redundancy = Redundancy(problem, history, earlier.agreement)
        self._jumps = JumpWatch(
            problem,
            set(settings.live_parameters),
            history,
            settings.steady_state.min_wait,
            earlier.gradual,
        )
        self.falls = FallWatch(
            problem, history, self.steps, settings.steady_state.min_wait, earlier.falls
        )
        # Only auto can keep clear of a cliff, and a move can be undone only if it was the agent's.
        own_moves = settings.mode == "closed_loop" and not settings.control
        self._undoes_falls = own_moves and settings.method.name == "auto"
        self._inputs: Array | None = None
        self._stopped = False
        self.scene: Scene | None = None
        """The last sample as believed. None in a hold, and while the model has no solution."""
        self._parameters = problem.model.p_nominal

    @property
    def state(self) -> Supervision:
        return Supervision(
            disturbances=self.estimator.disturbances,
            learned=self.mismatch.learned if self.mismatch else None,
            last=self.history.blocks[-1] if self.history.blocks else None,
            steps=self.steps.state,
            gradual=np.flatnonzero(self._jumps.gradual).tolist(),
            agreement=self._redundancy.state,
            dead=self.effects.dead,
            falls=self.falls.state,
        )

    @property
    def spreads(self) -> Array:
        """Of the measurements over the box: as learned, where they are."""
        learned = self.beliefs.spreads if self.beliefs else None
        return self.history.responses if learned is None else learned

    @property
    def undo(self) -> Array | None:
        """The setpoints to go back to, after a fall or a step in doubt."""
        return self.falls.undo if self.falls.state.fall else self.steps.undo

    def undone(self, time: float) -> None:
        self.falls.undone(time)
        self.steps.undone(time)

    @property
    def _holds(self) -> bool:
        return self.steps.holds or bool(self.falls.state.fall)

    def confirm(self) -> bool:
        """A person says that the readings in doubt are true. False if there are none."""
        doubted = bool(self._redundancy.conditions or self.steps.conditions)
        self.steps.confirm()
        self._redundancy.confirm()
        return doubted

    def go_back(self, time: float) -> None:
        """What was seen since then was not the plant as it is."""
        if self.mismatch:
            self.mismatch.go_back(time)

    def recent(self, believed: Array) -> tuple[Array, Array]:
        """The measurements over the last fifth of a window, and their standard errors."""
        if not self.history.blocks:
            return believed, self._problem.noise
        mean, error = self.history.mean(self.history.window / 5)
        return np.where(np.isnan(mean), believed, mean), np.where(np.isinf(error), np.nan, error)

    def sample(
        self, time: float, inputs: Array, parameters: Array, readings: Array, analysers: Analysers
    ) -> Findings:
        """Each array has NaN for what could not be read. The model goes on with the last values."""
        estimator, believed, estimate, slow = self.estimator, readings, None, analysers.slow
        fall, self.scene = self.falls.state.fall, None
        self._parameters = np.where(np.isnan(parameters), self._parameters, parameters)
        self.ranges.check(time, self._parameters)
        if not np.isnan(inputs).any():
            self._inputs = inputs
        if self._inputs is not None:
            estimator.start_from(readings)
            estimate = estimator.predict(time, self._inputs, self._parameters, analysers.delays)
        if estimate and self._inputs is not None:
            scene = Scene(
                time, self._inputs, self._parameters, readings, estimator.modelled, estimate
            )
            if self.dynamic:
                readings, believed = self._judge(scene, analysers)
            estimator.correct(believed, slow)
            self.tables.check(estimate.steady)
            scene = replace(scene, readings=believed)
            self._learn(scene, analysers)
            self.scene = None if self._holds else scene
        x = estimate.present[0] if estimate else None
        believed = np.where(np.isnan(believed) | slow, estimator.expected, believed)
        news = self._watch_limits(time, inputs, parameters, readings, believed, slow)
        running = self.running.check(inputs, parameters, readings, x)
        if running and not self._stopped:
            self.go_back(time - self.history.window / 2)
        self._stopped = bool(running)
        return Findings(
            believed,
            running,
            self._redundancy.conditions | self.steps.conditions | self.falls.conditions,
            news + self.falls.news,
            (fall is None) != (self.falls.state.fall is None),
        )

    def _judge(self, scene: Scene, analysers: Analysers) -> tuple[Array, Array]:
        """The readings with a suspect twin replaced, and those that are believed and new.

        An analyser says too little for a jump or a step to be told from the plant's own doing.
        """
        slow, read = analysers.slow, scene.readings
        if slow.any():
            scene = replace(scene, readings=np.where(slow, np.nan, read))
        repaired = self._redundancy.repaired(scene)
        believed = self._believe(replace(scene, readings=repaired))
        if not slow.any():
            return repaired, believed
        new = np.where(analysers.fresh & (not self.steps.down), read, np.nan)
        return np.where(slow, read, repaired), np.where(slow, new, believed)

    def _learn(self, scene: Scene, analysers: Analysers) -> None:
        if (beliefs := self.beliefs) is None:
            return
        mismatch, history, stated = beliefs.mismatch, self.history, self._problem.noise
        seen = scene.readings + (np.nan if self._holds or self._stopped else 0.0)
        if mismatch.add(scene.time, scene.inputs, scene.parameters, seen, analysers.delays):
            # An analyser's noise cannot be seen from one sample to the next.
            stated = np.where(np.isnan(stated), _ANALYSER * history.spreads, stated)
            noise = np.where(analysers.slow, stated, history.noise.sustained)
            if steady := mismatch.learn(scene.estimate.dynamics, noise, history.responses):
                beliefs.follow(steady)
                history.swings, history.learned_wander = beliefs.swings, beliefs.wander
                self._keep_pace(beliefs)

    def _keep_pace(self, beliefs: Beliefs) -> None:
        estimator, (slowness, dead_time) = self.estimator, beliefs.overall_pace
        delays = beliefs.pace.delays + self._problem.dead_time
        if np.any(np.abs(estimator.dead_time - estimator.sooner - delays) > self.history.period):
            # The deviations will jump with the model's values, which is no doing of the plant's.
            self._jumps.forget()
            self.history.forget()
        estimator.slowness, estimator.dead_time = slowness, dead_time
        estimator.sooner = dead_time - delays

    def _believe(self, scene: Scene) -> Array:
        if self._redundancy.switched:
            self._jumps.forget()
            self.history.forget()
        refused, jumps = self._jumps.check(scene)
        if refused.any():
            scene = replace(scene, readings=np.where(refused, np.nan, scene.readings))
        self.history.add(scene)
        held, believed = self.steps.holds, self.steps.believed(scene, jumps)
        if held != self.steps.holds:
            self.limits.forget_trend()
            if not held and (step := self.steps.state.step):
                self.go_back(step.before.time)
        self._watch_for_falls(scene)
        return believed

    def _watch_for_falls(self, scene: Scene) -> None:
        steps, before = self.steps, self.falls.state.fall
        doubted = steps.state.step is not None and bool(steps.state.step.jumped.any())
        self.falls.see(scene, steps.down or self._stopped, self._undoes_falls and not doubted)
        if (fall := self.falls.state.fall) and not before:
            self.go_back(fall.before.time)
        elif before and not fall:
            steps.undo = None  # it may lead back over the cliff
            self.limits.forget_trend()

    def _watch_limits(
        self,
        time: float,
        inputs: Array,
        parameters: Array,
        readings: Array,
        believed: Array,
        slow: Mask,
    ) -> list[str]:
        """A limit is broken if either the readings or what is believed in their place say so."""
        problem, estimator = self._problem, self.estimator
        if not problem.limits:
            return []
        if (estimate := estimator.estimate) is None:
            return self.limits.add(time, problem.quantities(inputs, parameters, readings)[1:], None)
        steady, x = estimate.steady, estimate.present[0]
        p = np.where(np.isnan(parameters), parameters, steady.point.p)
        g = present = problem.quantities(inputs, p, readings, x)[1:]
        if not np.array_equal(believed, readings):
            present = problem.quantities(inputs, p, believed, x)[1:]
            worse = np.where(problem.equality, np.abs(present) > np.abs(g), present > g)
            g = np.where(worse & self.steps.holds & (not self.steps.down), present, g)
        settles_at = steady.y - steady.gap + believed - estimator.modelled
        settled = problem.quantities(inputs, p, settles_at, steady.point.x)[1:]
        if np.isfinite(present + settled).all():
            self.limits.aim(time, present, settled)
        return self.limits.add(time, g, steady.dq_dy, slow)
