"""Finding a model's physical steady state, and how it moves with inputs and parameters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError
from trimtab.model.compiled import Compiled
from trimtab.model.newton import Newton, Root
from trimtab.model.symbolic import Model


@dataclass(frozen=True)
class SteadyPoint:
    """A steady state. ``solve(b)`` is the inverse of df/dx there, times b."""

    u: Array
    p: Array
    x: Array
    dx_du: Array
    solve: Callable[[Array], Array]


class SteadyStates:
    """Solves for steady states. A result depends on the arguments alone, not on earlier calls.

    The physical root is the one inside the states' bounds that the dynamics settle to from the
    file's guess. It is found once, with care, and every later solve continues from it.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        arguments = [model.x, model.u, model.p]
        self._by_inputs = Compiled(arguments, ca.SX(0, 1), ca.jacobian(model.f, model.u))

    @cached_property
    def newton(self) -> Newton:
        return Newton(self.model)

    @cached_property
    def anchor(self) -> SteadyPoint:
        """The steady state at the file's initial inputs or, failing that, elsewhere in the box."""
        model = self.model
        if not model.states:
            return self.solve(model.u_initial, model.p_nominal)
        return self._point(*self._anchor_root)

    @cached_property
    def _anchor_root(self) -> tuple[Root, Array, Array]:
        model = self.model
        shares = np.random.default_rng(0).random((6, len(model.inputs)))
        for u in (model.u_initial, *(model.u_min + shares * (model.u_max - model.u_min))):
            if root := self._from_scratch(u, model.p_nominal):
                return root, u, model.p_nominal
        raise SolveError(
            "found no steady state; check the equations, give each state a better initial guess "
            "and its min and max, and make sure that no state is a pure integrator"
        )

    def solve(self, u: Array, p: Array, near: SteadyPoint | None = None) -> SteadyPoint:
        """The steady state at ``u`` and ``p``. A point ``near`` it makes the solve faster."""
        model = self.model
        if near and u.tobytes() + p.tobytes() == near.u.tobytes() + near.p.tobytes():
            return near
        if not model.states:
            return SteadyPoint(u, p, np.zeros(0), np.zeros((0, len(u))), lambda b: b)
        near = near or self.anchor
        guess = near.x + near.dx_du @ (u - near.u)
        guess = np.where((guess > model.x_min) & (guess < model.x_max), guess, near.x)
        root = self.newton.solve(guess, u, p)
        # A long Newton run can land on another branch, such as a reactor's unstable middle one.
        if root is None or (root.iterations > 3 and root.orientation() != self._orientation):
            root = self._settle(near.x, u, p) or self._walk(near, u, p) or root
        if root is None:
            at = ", ".join(f"{name} = {v:.6g}" for name, v in zip(model.inputs, u, strict=True))
            raise SolveError(f"the model has no steady state at {at}")
        return self._point(root, u, p)

    @cached_property
    def time_constant(self) -> float:
        """The slowest one at the anchor, in seconds, by power iteration. Zero without dynamics."""
        mass = self.model.differential.astype(float)
        direction, growth = np.random.default_rng(0).random(len(mass)), []
        for _ in range(40 * bool(mass.any())):
            direction = self.anchor.solve(mass * direction)
            growth.append(float(np.linalg.norm(direction)) or 1e-300)
            direction = direction / growth[-1]
        return float(np.exp(np.mean(np.log(growth[-20:])))) if growth else 0.0

    def by_parameters(self, point: SteadyPoint) -> Array:
        """dx/dp."""
        by_p = self._by_parameters(point.x, point.u, point.p)[1]
        return -point.solve(by_p) if by_p.size else by_p

    @cached_property
    def _by_parameters(self) -> Compiled:
        model = self.model
        return Compiled([model.x, model.u, model.p], ca.SX(0, 1), ca.jacobian(model.f, model.p))

    @cached_property
    def _orientation(self) -> bool:
        return self._anchor_root[0].orientation()

    def _point(self, root: Root, u: Array, p: Array) -> SteadyPoint:
        return SteadyPoint(u, p, root.x, -root.solve(self._by_inputs(root.x, u, p)[1]), root.solve)

    def _settle(self, x: Array, u: Array, p: Array) -> Root | None:
        """Follows the dynamics with growing implicit steps until Newton can finish."""
        if not self.model.differential.any():
            return None
        dt, failures = 0.5 / self.newton.fastest_rate(x, u, p), 0
        for _ in range(300):
            step = self.newton.solve(x, u, p, dt, limit=12)
            if step is None:
                dt, failures = dt / 5, failures + 1
                if failures > 12:
                    return None
                continue
            change = np.max(np.abs(step.x - x) / (np.abs(step.x) + 100 * self.newton.floor))
            x, dt = step.x, dt * (3.0 if change < 0.05 else 1.3 if change < 0.3 else 1.0)
            if change < 1e-4 and (root := self.newton.solve(x, u, p, limit=4)):
                return root
            if dt > 1e18:
                break
        return None

    def _walk(self, near: SteadyPoint, u: Array, p: Array) -> Root | None:
        """Continues from a known steady state in small steps."""
        x, root = near.x, None
        for share in np.linspace(0, 1, 9)[1:]:
            root = self.newton.solve(
                x, u + (1 - share) * (near.u - u), p + (1 - share) * (near.p - p)
            )
            if root is None:
                return None
            x = root.x
        return root

    def _from_scratch(self, u: Array, p: Array) -> Root | None:
        for guess in self._guesses(u, p):
            if root := self._settle(guess, u, p) or self.newton.solve(guess, u, p, limit=100):
                return root
        return None

    def _guesses(self, u: Array, p: Array) -> Iterator[Array]:
        model = self.model
        yield model.x_guess
        yield self._least_residual(u, p)
        random = np.random.default_rng(0)
        size = np.where(model.x_guess == 0, 1.0, model.x_guess)
        boxed = np.isfinite(model.x_min) & np.isfinite(model.x_max)
        low, high = np.where(boxed, model.x_min, 0), np.where(boxed, model.x_max, 0)
        for _ in range(8):
            scattered = size * 10 ** random.uniform(-2.5, 2.5, len(size))
            guess = np.where(boxed, random.uniform(low, high), scattered)
            yield np.clip(guess, model.x_min, model.x_max)

    def _least_residual(self, u: Array, p: Array) -> Array:
        """IPOPT's best try, which copes with a singular start and with guesses on a bound."""
        model = self.model
        problem = {"x": model.x, "p": ca.vertcat(model.u, model.p), "f": 0, "g": model.f}
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        ipopt = {"print_level": 0, "sb": "yes", "max_iter": 200}
        solver = ca.nlpsol("steady", "ipopt", problem, {**quiet, "ipopt": ipopt})
        found = solver(
            x0=model.x_guess, p=np.append(u, p), lbx=model.x_min, ubx=model.x_max, lbg=0, ubg=0
        )
        return np.clip(as_array(found["x"]).ravel(), model.x_min, model.x_max)
