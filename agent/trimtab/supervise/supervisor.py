"""One sample through the estimate and all the watches."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from trimtab.arrays import Array, Stored
from trimtab.estimate.estimator import Estimator, Tuning
from trimtab.model.problem import Problem
from trimtab.settings.agent import AgentFile
from trimtab.supervise.condition import Condition
from trimtab.supervise.effects import Dead, EffectWatch
from trimtab.supervise.history import Block, History, Scene
from trimtab.supervise.jumps import JumpWatch
from trimtab.supervise.limits import LimitWatch
from trimtab.supervise.obedience import Obedience
from trimtab.supervise.redundancy import Agreement, Redundancy
from trimtab.supervise.running import Running
from trimtab.supervise.steps import Steps, StepWatch


class Supervision(Stored):
    """What a restart must not forget, or it would take a tripped unit for a running one."""

    disturbances: dict[str, float] = Field(default_factory=dict)
    last: Block | None = None
    steps: Steps | None = None
    gradual: list[int] = Field(default_factory=list)
    agreement: Agreement | None = None
    dead: dict[str, Dead] = Field(default_factory=dict)


@dataclass(frozen=True)
class Findings:
    """``believed`` has the estimate's value for each reading that is bad or in doubt."""

    believed: Array
    running: dict[str, Condition]
    sensors: dict[str, Condition]
    news: list[str]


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
        self.running = Running(problem, settings.running)
        self.limits = LimitWatch(problem, history, units)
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
        self._inputs: Array | None = None
        self._parameters = problem.model.p_nominal

    @property
    def state(self) -> Supervision:
        return Supervision(
            disturbances=self.estimator.disturbances,
            last=self.history.blocks[-1] if self.history.blocks else None,
            steps=self.steps.state,
            gradual=np.flatnonzero(self._jumps.gradual).tolist(),
            agreement=self._redundancy.state,
            dead=self.effects.dead,
        )

    def confirm(self) -> bool:
        """A person says that the readings in doubt are true. False if there are none."""
        doubted = bool(self._redundancy.conditions or self.steps.conditions)
        self.steps.confirm()
        self._redundancy.confirm()
        return doubted

    def sample(self, time: float, inputs: Array, parameters: Array, readings: Array) -> Findings:
        """Each array has NaN for what could not be read. The model goes on with the last values."""
        estimator, believed, estimate = self.estimator, readings, None
        self._parameters = np.where(np.isnan(parameters), self._parameters, parameters)
        if not np.isnan(inputs).any():
            self._inputs = inputs
        if self._inputs is not None:
            estimate = estimator.predict(time, self._inputs, self._parameters)
        if estimate and self._inputs is not None:
            scene = Scene(
                time, self._inputs, self._parameters, readings, estimator.modelled, estimate
            )
            if self.dynamic:
                readings = self._redundancy.repaired(scene)
                believed = self._believe(replace(scene, readings=readings))
            estimator.correct(believed)
        x = estimate.present[0] if estimate else None
        news = self._watch_limits(time, inputs, parameters, readings, believed)
        return Findings(
            np.where(np.isnan(believed), estimator.expected, believed),
            self.running.check(inputs, parameters, readings, x),
            self._redundancy.conditions | self.steps.conditions,
            news,
        )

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
        return believed

    def _watch_limits(
        self, time: float, inputs: Array, parameters: Array, readings: Array, believed: Array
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
            believed = np.where(np.isnan(believed), estimator.expected, believed)
            present = problem.quantities(inputs, p, believed, x)[1:]
            worse = np.where(problem.equality, np.abs(present) > np.abs(g), present > g)
            g = np.where(worse & (not self.steps.down), present, g)
        settles_at = steady.y - steady.gap + believed - estimator.modelled
        settled = problem.quantities(inputs, p, settles_at, steady.point.x)[1:]
        if np.isfinite(present + settled).all():
            self.limits.aim(time, present, settled)
        return self.limits.add(time, g, steady.dq_dy[1:])
