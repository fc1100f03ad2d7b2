"""Runs a model file's equations along recorded inputs."""

import io
from collections.abc import Sequence
from contextlib import redirect_stderr
from typing import Any

import casadi as ca
import numpy as np

from trimtab.arrays import Array
from trimtab.errors import SolveError
from trimtab.fit.record import Record
from trimtab.model.compiled import column
from trimtab.model.delays import Delays
from trimtab.model.newton import Newton
from trimtab.model.steady_state import SteadyStates

_QUIET = {"disable_internal_warnings": True, "show_eval_warnings": False}
_TOLERANCE = 1e-8


class Simulation:
    """A record's inputs are the model's, followed by the ``recorded`` parameters."""

    def __init__(
        self, steady: SteadyStates, recorded: Sequence[str], outputs: Sequence[str]
    ) -> None:
        self._steady, model = steady, steady.model
        self._recorded = [model.parameters.index(name) for name in recorded]
        self._delays = delays = Delays(model)
        self._newton = Newton(delays.as_parameters())
        self.differential = np.flatnonzero(model.differential).tolist()
        self._algebraic = np.flatnonzero(~model.differential).tolist()
        self.scales = np.maximum(np.abs(steady.anchor.x), 1e-6 * np.abs(model.x_guess) + 1e-9)
        controls = ca.vertcat(model.u, model.p, delays.d)
        results = column([delays.symbols[name] for name in outputs])
        self._outputs = ca.Function("outputs", [model.x, controls], [ca.densify(results)])
        lines = [ca.densify(delays.signals), ca.densify(delays.times)]
        self._lines = ca.Function("delays", [model.x, controls], lines)
        self._of_states = bool(model.states) and ca.depends_on(ca.vertcat(*lines), model.x)
        everything = ca.vertcat(delays.f, results, *lines)
        self.influential = sorted(set(ca.jacobian_sparsity(everything, model.p).get_col()))
        """The parameters that the outputs may depend on."""
        # The integrator's clock counts steps. It needs one differential state at least.
        step = ca.SX.sym("step")
        self._dae = {
            "x": column([*(model.x[k] for k in self.differential), ca.SX.sym("spare")]),
            "ode": column([*(step * delays.f[k] for k in self.differential), 0]),
            "u": controls,
            "p": step,
        }
        if self._algebraic:
            self._dae |= {"z": model.x[self._algebraic], "alg": delays.f[self._algebraic]}
        self._integrators: dict[tuple[int, float], Any] = {}

    def run(self, record: Record, p: Array, offsets: Array | None = None) -> Array:
        """The outputs in each row. Raises `SolveError`.

        It starts at rest, but for ``offsets`` on the differential states, and again after a gap.
        """
        count = len(self._steady.model.inputs)
        controls = np.hstack([record.inputs[:, :count], np.tile(p, (len(record), 1))])
        controls[:, [count + k for k in self._recorded]] = record.inputs[:, count:]
        results: list[Array] = []
        for part in np.split(controls, record.starts):
            start = self._steady.solve(part[0, :count].copy(), part[0, count:].copy())
            x, rest = start.x.copy(), self._delays.at_rest(start.x, start.u, start.p)
            x[self.differential] += 0 if offsets is None or results else offsets
            results.append(self._stretch(x, part, rest, record))
        outputs = np.vstack(results)
        if not np.isfinite(outputs).all():
            raise SolveError("an output is not a number")
        return outputs

    def _stretch(self, x: Array, known: Array, rest: Array, record: Record) -> Array:
        """A delayed state is needed a dead time after it is found, so a run goes that far."""
        count, lines = len(known), rest.shape[1]
        chunk = max(int(rest[1].min() / record.step), 1) if self._of_states else count
        controls = np.hstack([known, np.tile(rest[0], (count, 1))])
        history, states = np.tile(rest[0], (count + 1, 1)), np.empty((count, len(x)))
        for first in range(0, count, chunk):
            rows = slice(first, min(first + chunk, count))
            steps, after = np.arange(count)[rows] + 1.0, slice(rows.start + 1, rows.stop + 1)
            # One delay may feed another.
            for _ in range(min(lines, 4)):
                history[after], times = (m.full().T for m in self._lines(x, controls[rows].T))
                for k in range(lines):
                    then = steps - np.maximum(times[:, k], 0) / record.step
                    low = max(int(then.min()), 0)
                    past = history[low : after.stop, k]
                    controls[rows, k - lines] = np.interp(then - low, np.arange(len(past)), past)
            states[rows], ends = self._integrate(x, controls[rows], record)
            if self._of_states:
                means = (np.vstack([x, ends[:-1]]) + ends) / 2
                means[:, self._algebraic] = ends[:, self._algebraic]
                history[after] = self._lines(means.T, controls[rows].T)[0].full().T
            x = ends[-1]
        return np.asarray(self._outputs(states.T, controls.T).full().T)

    def _integrate(self, x: Array, controls: Array, record: Record) -> tuple[Array, Array]:
        """The states where each row's output stands, and at the end of its step."""
        if not len(x):
            return np.zeros((len(controls), 0)), np.zeros((len(controls), 0))
        states = None if self._algebraic else self._call(x, controls, record)
        if states is None:
            # Algebraic states jump with the inputs, and IDAS must then start again.
            parts = []
            jumps = np.flatnonzero(np.diff(controls, axis=0).any(axis=1)) + 1
            for held in np.split(controls, jumps):
                x = self._consistent(x, held[0])
                while len(held):
                    size = 1 << (len(held).bit_length() - 1)  # few lengths, so few integrators
                    if (part := self._call(x, held[:size], record)) is None:
                        raise SolveError("the equations cannot be integrated along the data")
                    parts.append(part)
                    x, held = part[-1], held[size:]
            states = np.vstack(parts)
        return states[::2], states[1::2]

    def _consistent(self, x: Array, controls: Array) -> Array:
        if not self._algebraic:
            return x
        u, p = np.split(controls, [len(self._steady.model.inputs)])
        root = self._newton.solve(x, u, p, dt=1e-9, limit=100)
        return x if root is None else root.x

    def _call(self, x: Array, controls: Array, record: Record) -> Array | None:
        try:
            with redirect_stderr(io.StringIO()):
                found = self._integrator(len(controls), record.centre)(
                    x0=np.append(x[self.differential], 0),
                    z0=x[self._algebraic],
                    u=np.repeat(controls, 2, axis=0).T,
                    p=record.step,
                )
        except RuntimeError:
            return None
        states = np.empty((2 * len(controls), len(x)))
        states[:, self.differential] = found["xf"].full()[:-1].T
        if self._algebraic:
            states[:, self._algebraic] = found["zf"].full().T
        return states

    def _integrator(self, count: int, centre: float) -> Any:
        if (count, centre) not in self._integrators:
            grid = (np.arange(count)[:, None] + [max(centre, 1e-3), 1]).ravel().tolist()
            least = _TOLERANCE * max(min(float(self.scales.min()), 1.0), 1e-4)
            options = {"reltol": _TOLERANCE, "abstol": least, **_QUIET}
            # CVODES would be quicker, but fails at a jump in an input.
            self._integrators[count, centre] = ca.integrator(
                "run", "idas", self._dae, 0, grid, options
            )
        return self._integrators[count, centre]
