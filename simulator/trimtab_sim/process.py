"""The simulated process: true states, timed events and noisy sensors."""

import math
from collections.abc import Callable

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import Finding, InputError, SolveError
from trimtab.model.compiled import Compiled, column
from trimtab.model.steady_state import SteadyStates
from trimtab.model.symbolic import Model
from trimtab.model.trees import Delay
from trimtab.settings.plant import PlantFile
from trimtab_sim.analysers import Analyser, DeadTime
from trimtab_sim.delay_lines import DelayLines
from trimtab_sim.dynamics import Dynamics
from trimtab_sim.timeline import Timeline

# Restarting the integrator costs more than its steps, so evenly spaced samples are computed ahead.
_AHEAD = 32


class Process:
    """Starts at the steady state of its initial inputs.

    An ``instant`` one is always steady, and its sensors have caught up: none is held or late.
    """

    def __init__(self, spec: PlantFile, seed: int, instant: bool = False) -> None:
        self.spec, self.time = spec, 0.0
        self.on_move: Callable[[], None] = lambda: None
        """Called after an input has changed."""
        model = self._model = Model(spec)
        self._steady = SteadyStates(model)
        self._timeline = Timeline(spec, seed)
        self._random = np.random.default_rng([seed, 0])
        self._noise = as_array([sensor.noise for sensor in spec.sensors.values()])
        self._u, self._p = model.u_initial.copy(), self._timeline.at(0.0)
        try:
            self._point = self._steady.solve(self._u.copy(), self._p)
        except SolveError as error:
            raise InputError(Finding(str(error), place="the plant's equations")) from None
        self._x = self._point.x
        self._lines = (
            DelayLines(self._steady, self._point) if model.delays and not instant else None
        )
        running = self._lines.model if self._lines else model
        sensed = column([running.symbols[name] for name in spec.sensors])
        self._sensors = Compiled([running.x, running.u, running.p], sensed)
        dynamic = model.differential.any() and not (instant or self._lines)
        self._dynamics = Dynamics(self._steady) if dynamic else None
        self._ahead: list[Array] = []
        self._last_step = math.nan
        self._moved = False
        self._jumped = False
        self._analysers: dict[int, Analyser] = {}
        self._dead_times: dict[int, DeadTime] = {}
        for k, sensor in enumerate(() if instant else spec.sensors.values()):
            if sensor.every:
                self._analysers[k] = Analyser(
                    sensor.every, sensor.delay, sensor.noise, [seed, 2, k], self.truth()[k]
                )
            elif sensor.delay:
                self._dead_times[k] = DeadTime(sensor.delay, self.truth()[k])
        self._late: dict[int, Analyser | DeadTime] = {**self._analysers, **self._dead_times}

    @property
    def inputs(self) -> dict[str, float]:
        return dict(zip(self._model.inputs, self._u.tolist(), strict=True))

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self._model.parameters, self._p.tolist(), strict=True))

    def set_input(self, name: str, value: float) -> None:
        index = self._model.inputs.index(name)
        if value != self._u[index]:
            self._u[index], self._moved = value, True
            self._ahead, self._last_step = [], math.nan
            self._jumped = bool(self._dead_times)
            if self._lines:
                self._lines.disturb()
            self.on_move()

    def advance(self, time: float) -> None:
        """Runs the process on to ``time``, in plant seconds."""
        if not self._late:
            self._run(time)
        elif time > self.time:
            if self._jumped:
                self._note()
            stops = {t for sensor in self._late.values() for t in sensor.stops(self.time, time)}
            for stop in sorted(t for t in {*stops, time} if t > self.time):
                self._run(stop)
                self._note()

    def _note(self) -> None:
        values, self._jumped = self.truth().tolist(), False
        for k, sensor in self._late.items():
            sensor.note(self.time, values[k])

    def _run(self, time: float) -> None:
        while self.time < time:
            in_time = self._dynamics or self._lines
            knot = self._timeline.next_knot(self.time) if in_time else math.inf
            end = min(time, knot)
            if self._lines:
                self._x = self._lines.run(self.time, end, self._x, self._u, self._timeline.at)
                self._moved = True  # a jump may come out of a delay just now
                if end == knot:
                    self._lines.disturb()
            elif self._dynamics:
                self._integrate(self._dynamics, end - self.time, knot)
            p = self._timeline.at(end)
            self._moved |= (end == knot or not self._dynamics) and not np.array_equal(p, self._p)
            self.time, self._p = end, p

    def _integrate(self, dynamics: Dynamics, step: float, knot: float) -> None:
        regular = abs(step - self._last_step) <= 1e-9 * step
        if not (regular and self._ahead):
            count = _AHEAD if regular and self.time + _AHEAD * step <= knot else 1
            drift = 2 * (self._timeline.at(self.time + step / 2) - self._p)
            self._ahead = list(dynamics.run(self._x, self._u, self._p, drift, step, count))[::-1]
        self._x, self._last_step, self._moved = self._ahead.pop(), step, False

    def state(self) -> tuple[Array, Array, Array]:
        """The true states, inputs and parameters, each in the file's order."""
        if self._moved and self._lines:
            self._x = self._lines.settle(self.time, self._x, self._u, self._p)
        elif self._moved and self._dynamics is None:
            self._point = self._steady.solve(self._u.copy(), self._p, self._point)
            self._x = self._point.x
        elif self._moved and self._dynamics and not self._model.differential.all():
            self._x = self._dynamics.consistent(self._x, self._u, self._p)
        self._moved = False
        return self._x, self._u.copy(), self._p

    def truth(self) -> Array:
        """The sensors' values without noise."""
        state = self.state()
        return self._sensors.nonzeros(*state, self._lines.d if self._lines else np.zeros(0))[0]

    def delayed(self) -> dict[Delay, float]:
        """What comes out of each delay now. An instant process has none."""
        self.state()
        outputs = self._lines.d.tolist() if self._lines else []
        return dict(zip(self._model.delays, outputs, strict=False))

    def measure(self) -> dict[str, float]:
        """What every sensor shows now: with new noise, unless it holds its last sample."""
        noise = self._noise * self._random.standard_normal(len(self._noise))
        values = self.truth() + noise
        for k, dead_time in self._dead_times.items():
            values[k] = dead_time.past(self.time) + noise[k]
        for k, analyser in self._analysers.items():
            values[k] = analyser.shown(self.time)
        return dict(zip(self.spec.sensors, values.tolist(), strict=True))

    def stamps(self) -> dict[str, float]:
        """For each sensor that holds its samples, when the present one appeared."""
        names = list(self.spec.sensors) if self._analysers else []
        return {names[k]: analyser.stamp(self.time) for k, analyser in self._analysers.items()}
