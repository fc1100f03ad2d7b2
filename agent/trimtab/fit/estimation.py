"""Least squares for a model's parameters, their uncertainty, and which can be told apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError
from trimtab.fit.record import Record
from trimtab.fit.residuals import coloured, rms, scatter
from trimtab.fit.simulation import Simulation

_LINEAR_BELOW = 0.01
"""Of the starting value. Above it a parameter moves by factors; below, it can change its sign."""
_PRIOR = 3.0
"""A standard deviation of the logarithm. It only holds what the data leave free."""
_NUDGE = 1e-4
_MOST_OFFSETS = 12
_FAILED = 1e3
"""Where the model cannot be run, the residuals are so many times those at the start."""


@dataclass(frozen=True)
class Verdict:
    value: float
    error: float
    """The standard error. Infinite if the data do not fix the value."""
    partners: Sequence[int]
    """The parameters that can stand in for it."""


class Estimation:
    """A point has a coordinate for each fitted parameter, and maybe for each starting state."""

    def __init__(self, simulation: Simulation, nominal: Array, fitted: Sequence[int]) -> None:
        self._simulation, self._nominal, self._fitted = simulation, nominal, list(fitted)
        start = nominal[self._fitted]
        self._units = np.where(start == 0, 1.0, _LINEAR_BELOW * start)
        self._origin = np.arcsinh(start / self._units)
        self.point = np.zeros(len(fitted))
        self._weights: Array = np.zeros(0)

    def parameters(self, point: Array) -> Array:
        p = self._nominal.copy()
        p[self._fitted] = self._units * np.sinh(self._origin + point[: len(self._fitted)])
        return p

    def predict(self, record: Record, point: Array) -> Array:
        simulation, shares = self._simulation, point[len(self._fitted) :]
        offsets = shares * simulation.scales[simulation.differential] if shares.size else None
        return simulation.run(record, self.parameters(point), offsets)

    def _residuals(self, record: Record, point: Array) -> Array:
        """By output, then by time. A missing sample counts as zero."""
        return np.nan_to_num((record.outputs - self.predict(record, point)) * self._weights).T

    def _weigh(self, record: Record) -> None:
        """By each output's errors, and by how few of them are independent. Wild ones count less."""
        errors = record.outputs - self.predict(record, self.point)
        self._weights = np.zeros(errors.shape)
        for k, (own, values) in enumerate(zip(errors.T, record.outputs.T, strict=True)):
            if (known := own[np.isfinite(own)]).size:
                spread = float(np.nanstd(values)) or rms(values) or 1.0
                limit = max(6 * scatter(known), 0.5 * spread)
                known = np.clip(known, -limit, limit)
                lasting = coloured(known, np.ones((len(known), 1)))[0, 0] / len(known)
                size = np.sqrt(max(lasting, np.mean(known**2), (1e-4 * spread) ** 2))
                self._weights[:, k] = limit / np.maximum(np.abs(np.nan_to_num(own)), limit) / size

    def _slopes(self, record: Record, point: Array, here: Array, nudge: float = _NUDGE) -> Array:
        """Of the residuals, with the coordinate last. Where a run fails, from the other side."""
        slopes = np.zeros((*here.shape, len(point)))
        for k, direction in enumerate(np.eye(len(point))):
            for size in (nudge, -nudge):
                try:
                    slopes[..., k] = (
                        self._residuals(record, point + size * direction) - here
                    ) / size
                    break
                except SolveError:
                    continue
        return slopes

    def fit(self, record: Record) -> bool:
        """From the present point. Gives whether it converged; raises `SolveError`."""
        converged = False
        for attempt in range(4):
            before = self.point
            self._weigh(record)
            converged = self._descend(record)
            if not attempt and self._starts_unsettled(record):
                self.point = np.append(self.point, np.zeros(len(self._simulation.differential)))
            elif np.abs(self.point - before).max() < 2e-3:
                break
        return converged

    def _descend(self, record: Record) -> bool:
        # Counted from the start, the first trust region is a factor of e.
        start, still = self.point, np.zeros(len(self.point))
        first = self._residuals(record, start)
        last = {still.tobytes(): first}

        def residuals(move: Array) -> Array:
            if (key := move.tobytes()) not in last:
                try:
                    last[key] = self._residuals(record, start + move)
                except SolveError:
                    last[key] = _FAILED * (np.abs(first) + 1)
            return np.append(last[key], (start + move) / _PRIOR)

        def jacobian(move: Array) -> Array:
            slopes = self._slopes(record, start + move, last[move.tobytes()])
            return np.vstack([slopes.reshape(-1, len(move)), np.eye(len(move)) / _PRIOR])

        best = least_squares(residuals, still, jacobian, ftol=1e-5, xtol=1e-4, max_nfev=30)
        self.point = start + best.x
        return bool(best.status)

    def _starts_unsettled(self, record: Record) -> bool:
        """Whether other starting states would explain a good part of the errors."""
        count = len(self._simulation.differential)
        if not 0 < count <= _MOST_OFFSETS or len(self.point) > len(self._fitted):
            return False
        point = np.append(self.point, np.zeros(count))
        here = self._residuals(record, point)
        slopes = self._slopes(record, point, here).reshape(-1, len(point))
        left = here.ravel() - slopes @ np.linalg.lstsq(slopes, here.ravel(), rcond=1e-6)[0]
        return bool(left @ left < (0.97 - 4 * count / here.size) * (here**2).sum())

    def verdicts(self, record: Record) -> list[Verdict]:
        self._weigh(record)
        point, count = self.point, len(self._fitted)
        here = self._residuals(record, point)
        slopes = sum(self._slopes(record, point, here, size) for size in (1e-3, -1e-3)) / 2
        jacobian = np.reshape(slopes, (-1, len(point)))
        inverse = np.linalg.inv(jacobian.T @ jacobian + np.eye(len(point)) / _PRIOR**2)
        middle = sum(map(coloured, here, np.asarray(slopes))) + np.eye(len(point)) / _PRIOR**2
        spreads = np.sqrt(np.diag(inverse @ middle @ inverse))
        values = self.parameters(point)[self._fitted]
        errors = spreads[:count] * np.hypot(values, self._units)
        sizes = np.linalg.norm(jacobian, axis=0)
        directions, verdicts = jacobian / np.maximum(sizes, 1e-300), []
        directions[:, sizes < 1e-3] = 0
        for k in range(count):
            others = np.where(np.arange(len(point)) == k, 0, directions)
            mix = np.linalg.lstsq(others, directions[:, k], rcond=1e-4)[0]
            own = float(np.linalg.norm(directions[:, k] - others @ mix))
            tied = own < 1e-3 or (own < 0.1 and errors[k] > 0.1 * abs(values[k]))
            shares = as_array(np.abs(mix[:count]))
            partners = np.flatnonzero(shares > 0.1 * shares.max()).tolist() if tied else []
            free = own < 1e-3 or spreads[k] > _PRIOR / 2
            verdicts.append(
                Verdict(float(values[k]), np.inf if free else float(errors[k]), partners)
            )
        return verdicts
