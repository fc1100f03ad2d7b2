"""Integrating a model's differential and algebraic equations."""

from typing import Any

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError
from trimtab.model.newton import Newton
from trimtab.model.steady_state import SteadyStates
from trimtab.model.symbolic import Model


class Dynamics:
    """Integrates with the inputs held and the parameters following polynomials of ``degree``.

    ``model`` stands in for that of ``steady``, and has the same states.
    """

    def __init__(self, steady: SteadyStates, model: Model | None = None, degree: int = 1) -> None:
        self._newton = Newton(model) if model else steady.newton
        model = self._model = model or steady.model
        self._powers = np.arange(1, degree + 1)
        self._differential = np.flatnonzero(model.differential).tolist()
        self._algebraic = np.flatnonzero(~model.differential).tolist()
        # The integrator's clock counts steps, so one integrator serves every step length.
        clock, step = ca.SX.sym("clock"), ca.SX.sym("step")
        drift = ca.SX.sym("drift", model.p.numel(), degree)
        f = ca.substitute(model.f, model.p, model.p + ca.mtimes(drift, clock**self._powers))
        self._dae = {
            "t": clock,
            "x": model.x[self._differential],
            "p": ca.vertcat(model.u, model.p, ca.vec(drift), step),
            "ode": step * f[self._differential],
        }
        if self._algebraic:
            self._dae |= {"z": model.x[self._algebraic], "alg": f[self._algebraic]}
        self._tolerance = 1e-9 * float(np.min(np.abs(steady.anchor.x) + steady.newton.floor))
        self._integrators: dict[int, Any] = {}

    def _integrator(self, count: int) -> Any:
        if count not in self._integrators:
            options = {"reltol": 1e-8, "abstol": self._tolerance, "max_num_steps": 20_000}
            quiet = {"disable_internal_warnings": True, "show_eval_warnings": False}
            self._integrators[count] = ca.integrator(
                "plant",
                "idas" if self._algebraic else "cvodes",
                self._dae,
                0.0,
                [float(k + 1) for k in range(count)],
                options | quiet,
            )
        return self._integrators[count]

    def run(self, x: Array, u: Array, p: Array, drift: Array, step: float, count: int) -> Array:
        """The states after each of ``count`` steps. ``drift`` has a row for each power of the
        number of steps, with what that adds to p."""
        if self._algebraic:
            x = self.consistent(x, u, p)
        try:
            found = self._integrator(count)(
                x0=x[self._differential],
                z0=x[self._algebraic],
                p=np.concatenate([u, p, drift.ravel(), [step]]),
            )
        except RuntimeError:
            courses = p + np.arange(count)[:, None] ** self._powers @ np.atleast_2d(drift)
            return as_array([x := self._careful(x, u, now, step) for now in courses])
        states = np.empty((count, len(x)))
        states[:, self._differential] = found["xf"].full().T
        if self._algebraic:
            states[:, self._algebraic] = found["zf"].full().T
        return states

    def consistent(self, x: Array, u: Array, p: Array) -> Array:
        """``x`` with its algebraic states moved to suit new inputs."""
        root = self._newton.solve(x, u, p, dt=1e-9, limit=100)
        return x if root is None else root.x

    def _careful(self, x: Array, u: Array, p: Array, duration: float) -> Array:
        """Implicit Euler inside the states' bounds, for where a tank runs dry or the like."""
        remaining, dt = duration, duration / 10
        for _ in range(2000):
            if root := self._newton.solve(x, u, p, dt=min(dt, remaining)):
                x, remaining, dt = root.x, remaining - dt, min(2 * dt, duration / 10)
            elif (dt := dt / 4) < 1e-9 * duration:
                break
            if remaining <= 1e-9 * duration:
                return x
        at = ", ".join(f"{n} = {v:.6g}" for n, v in zip(self._model.inputs, u, strict=True))
        raise SolveError(f"the plant's equations cannot be integrated at {at}")
