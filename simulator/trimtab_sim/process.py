"""The simulated process: true states, timed events and noisy sensors."""

import math
from collections.abc import Callable

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import Finding, InputError, SolveError
from trimtab.model.compiled import Compiled, column
from trimtab.model.steady_state import SteadyStates
from trimtab.model.symbolic import Model
from trimtab.settings.plant import PlantFile
from trimtab_sim.dynamics import Dynamics
from trimtab_sim.timeline import Timeline

# Restarting the integrator costs more than its steps, so evenly spaced samples are computed ahead.
_AHEAD = 32


class Process:
    """Starts at the steady state of its initial inputs. An ``instant`` one is always steady."""

    def __init__(self, spec: PlantFile, seed: int, instant: bool = False) -> None:
        self.spec, self.time = spec, 0.0
        self.on_move: Callable[[], None] = lambda: None
        """Called after an input has changed."""
        model = self._model = Model(spec)
        self._steady = SteadyStates(model)
        self._timeline = Timeline(spec, seed)
        self._random = np.random.default_rng([seed, 0])
        self._noise = as_array([sensor.noise for sensor in spec.sensors.values()])
        sensed = column([model.symbols[name] for name in spec.sensors])
        self._sensors = Compiled([model.x, model.u, model.p], sensed)
        self._u, self._p = model.u_initial.copy(), self._timeline.at(0.0)
        try:
            self._point = self._steady.solve(self._u.copy(), self._p)
        except SolveError as error:
            raise InputError(Finding(str(error), place="the plant's equations")) from None
        self._x = self._point.x
        dynamic = model.differential.any() and not instant
        self._dynamics = Dynamics(self._steady) if dynamic else None
        self._ahead: list[Array] = []
        self._last_step = math.nan
        self._moved = False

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
            self.on_move()

    def advance(self, time: float) -> None:
        """Runs the process on to ``time``, in plant seconds."""
        while self.time < time:
            knot = self._timeline.next_knot(self.time) if self._dynamics else math.inf
            end = min(time, knot)
            if self._dynamics:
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
        if self._moved and self._dynamics is None:
            self._point = self._steady.solve(self._u.copy(), self._p, self._point)
            self._x = self._point.x
        elif self._moved and self._dynamics and not self._model.differential.all():
            self._x = self._dynamics.consistent(self._x, self._u, self._p)
        self._moved = False
        return self._x, self._u.copy(), self._p

    def truth(self) -> Array:
        """The sensors' values without noise."""
        return self._sensors.nonzeros(*self.state())[0]

    def measure(self) -> dict[str, float]:
        """One fresh sample of every sensor."""
        values = self.truth() + self._noise * self._random.standard_normal(len(self._noise))
        return dict(zip(self.spec.sensors, values.tolist(), strict=True))
