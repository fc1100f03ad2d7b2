"""A damped Newton method for a model's equations, inside the bounds of its states."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from trimtab.arrays import Array
from trimtab.model.compiled import Compiled
from trimtab.model.symbolic import Model

# Above this many states a sparse factorization beats a dense one.
_DENSE_LIMIT = 80
_TOLERANCE = 1e-10
_LEAST_DAMPING = 1e-3


@dataclass(frozen=True)
class Root:
    """A solution, with the factored Jacobian there: ``solve(b)`` is the inverse times b."""

    x: Array
    solve: Callable[[Array], Array]
    orientation: Callable[[], bool]
    """Whether the determinant is positive. It flips between neighbouring solution branches."""
    iterations: int


_Factors = tuple[Callable[[Array], Array], Callable[[], bool]]


class Newton:
    """Steps are judged by their length in the states, so the equations' units do not matter."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._size = len(model.states)
        jacobian = ca.jacobian(model.f, model.x) + ca.SX(ca.Sparsity.diag(self._size), 0)
        self._equations = Compiled([model.x, model.u, model.p], model.f, jacobian)
        _, self._rows, self._columns = self._equations.patterns[0]
        self._diagonal = np.flatnonzero(self._rows == self._columns)
        self._mass = model.differential.astype(float)
        self.floor = 1e-3 * np.where(model.x_guess == 0, 1e-3, np.abs(model.x_guess))
        """Below this size a state counts as zero when steps are measured."""

    def fastest_rate(self, x: Array, u: Array, p: Array) -> float:
        """A rough inverse of the shortest time constant, per second."""
        rates, entries = self._equations.nonzeros(x, u, p)
        relative = np.abs(rates) / (np.abs(x) + 1e3 * self.floor)
        fastest = (np.abs(entries[self._diagonal]) + relative) * self._mass
        return float(np.max(fastest, initial=1e-9, where=np.isfinite(fastest)))

    def solve(
        self, x: Array, u: Array, p: Array, dt: float | None = None, limit: int = 30
    ) -> Root | None:
        """The steady state near ``x``; with ``dt``, one implicit Euler step from ``x``."""
        start = x

        def evaluate(at: Array) -> list[Array]:
            values = self._equations.nonzeros(at, u, p)
            if dt is not None:
                values[0] -= self._mass * (at - start) / dt
                values[1][self._diagonal] -= self._mass / dt
            return values

        residual, entries = evaluate(x)
        with np.errstate(all="ignore"):
            for iteration in range(limit):
                if (factors := self._factor(entries)) is None:
                    return None
                step, scale = factors[0](residual), np.abs(x) + self.floor
                length = np.abs(step / scale).max()
                if length < _TOLERANCE:
                    return Root(x, *factors, iteration)
                damping = 1.0
                while True:
                    trial = self._inside(x, x - damping * step)
                    residual, entries = evaluate(trial)
                    remaining = np.abs(factors[0](residual) / scale).max()
                    if remaining <= (1 - damping / 4) * length:
                        break
                    if length < 1e-7:  # rounding error in an ill-conditioned model
                        return Root(x, *factors, iteration)
                    if (damping := damping / 2.5) < _LEAST_DAMPING:
                        return None
                x = trial
        return None

    def _inside(self, x: Array, trial: Array) -> Array:
        """Stops just short of a bound, where roots and logarithms are often singular."""
        held = np.minimum(np.maximum(trial, self._model.x_min), self._model.x_max)
        return np.where(held == trial, trial, held + 0.01 * (x - held))

    def _factor(self, entries: Array) -> _Factors | None:
        if not np.isfinite(entries).all():
            return None
        if self._size <= _DENSE_LIMIT:
            lu, pivots, singular = lapack.dgetrf(self._equations.dense(0, entries))

            def positive() -> bool:
                flips = np.sum(pivots != np.arange(self._size)) + np.sum(lu.diagonal() < 0)
                return bool(flips % 2 == 0)

            return None if singular else (lambda b: lapack.dgetrs(lu, pivots, b)[0], positive)
        shape = (self._size, self._size)
        try:
            factors = splu(sparse.csc_array((entries, (self._rows, self._columns)), shape=shape))
        except RuntimeError:
            return None
        return factors.solve, lambda: True
