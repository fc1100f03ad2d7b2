"""Fitting model parameters to one steady state (equation 2.21)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError, suggest
from trimtab.methods.base import OptionError
from trimtab.methods.parts.gradients import Visit
from trimtab.model.problem import Problem

# A combination of parameters that moves the residuals this little, relative to the best, is unseen.
_UNSEEN = 1e-5
# A parameter keeps its sign, and stays within this many factors of e of the file's value.
_RANGE = 7.0


@dataclass(frozen=True)
class Fit:
    values: dict[str, float]
    squared_error: float
    warning: str | None


class Fitter:
    def __init__(
        self, problem: Problem, names: Sequence[str], weights: Mapping[str, float]
    ) -> None:
        for key, given, known in (
            ("parameters", names, problem.parameters),
            ("weights", weights, problem.measurements),
        ):
            for name in given:
                if name not in known:
                    raise OptionError(
                        f'there is no "{name}" {suggest(name, known, "there are")}', (key,)
                    )
        self._problem, self._names = problem, tuple(dict.fromkeys(names))
        self._slots = [problem.parameters.index(name) for name in self._names]
        self._nominal = problem.model.p_nominal[self._slots]
        self._weights = np.sqrt([weights.get(name, 1.0) for name in problem.measurements])

    def _values(self, theta: Array) -> tuple[Array, Array]:
        """The parameters and their derivatives. One whose nominal value is zero moves linearly."""
        values = np.where(self._nominal == 0, theta, self._nominal * np.exp(theta))
        return values, np.where(self._nominal == 0, 1.0, values)

    def fit(self, seen: Visit) -> Fit:
        problem = self._problem
        size = float(np.linalg.norm(self._weights * problem.y_scales))

        def evaluate(theta: Array) -> tuple[Array, Array]:
            p, (values, rates) = seen.p.copy(), self._values(theta)
            p[self._slots] = values
            try:
                at = problem.predict(seen.u, p)
            except SolveError:
                if not theta.any():
                    raise
                return np.full(len(self._weights), 1e6), np.zeros((len(self._weights), len(theta)))
            slope = problem.by_parameters(at)[0][:, self._slots] * rates
            return self._weights * (at.y - seen.y) / size, self._weights[:, None] * slope / size

        def residuals(theta: Array) -> Array:
            return evaluate(theta)[0]

        def jacobian(theta: Array) -> Array:
            return evaluate(theta)[1]

        edge = np.where(self._nominal == 0, np.inf, _RANGE)
        found = least_squares(
            residuals,
            np.zeros(len(self._slots)),
            jacobian,
            (-edge, edge),
            gtol=1e-12,
            max_nfev=100,
        )
        values = dict(zip(self._names, self._values(found.x)[0].tolist(), strict=True))
        return Fit(values, 2 * float(found.cost) * size**2, self._warning(evaluate(found.x)[1]))

    def _warning(self, jacobian: Array) -> str | None:
        _, values, vectors = np.linalg.svd(jacobian)
        unseen = as_array(vectors[int(np.sum(values > max(_UNSEEN * values[0], 1e-12))) :])
        names = [
            name
            for name, part in zip(self._names, np.linalg.norm(unseen, axis=0), strict=True)
            if part > 0.05
        ]
        return f"The measurements cannot identify {', '.join(names)}." if names else None
