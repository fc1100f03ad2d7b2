"""A rival explanation of the gaps: the model is nearly right, but some of its parameters are not.

Where that is so, a few points reveal the whole plant. But a fit always looks good on its own data,
so the rival is judged only on observations that it has not seen, against the plain gaps. It is used
while it has the better record.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from trimtab.arrays import Array, Mask, Stored, StoredArray, as_array
from trimtab.errors import SolveError
from trimtab.estimate.extrapolation import SLOPE
from trimtab.methods.auto import prior
from trimtab.methods.auto.gaps import Estimate, Gaps, SteadyAccount, missed
from trimtab.methods.auto.memory import Memory, rounded
from trimtab.methods.auto.outlook import uncorrected
from trimtab.methods.auto.table import Calibration, Table
from trimtab.model.problem import Prediction, Problem
from trimtab.model.steady_state import SteadyPoint

# Logarithms of the odds: to take the rival up, to rest on its word, and the most remembered.
_TRUSTED, _PROVEN, _MOST_ODDS = 1.5, 6.0, 10.0
# The fit takes the structure to be right to within this share of each measurement's spread.
_STRUCTURE = 0.01
# A parameter's typical error, as a share of it. The tails are Cauchy's: a few are far out.
_TYPICAL_ERROR = 0.05
_STEPS, _REWEIGHTINGS, _LONGEST_STEP = 5, 12, 0.4
# A point teaches the fit something new if it is this share of the box from all the others,
# or if the model differs there by as much as it usually does over that distance.
_NEW_PLACE = 0.02


class Refit(Stored):
    """``logs`` has the logarithm of the factor on each parameter that can affect a gap."""

    logs: StoredArray
    calibration: Calibration
    odds: float = 0.0
    trusted: bool = False

    @property
    def on_trial(self) -> bool:
        return self.trusted and self.odds < _PROVEN


class Refitted:
    """The gaps as the rival sees them: the refitted model's difference, and a learned remainder.

    Only the measurements are corrected, so what is not measured stays as the user modelled it.
    """

    def __init__(
        self,
        rest: Gaps,
        span: Array,
        model: Callable[[Array, Array, SteadyPoint | None], Prediction],
    ) -> None:
        self.rest, self._span, self._model = rest, span, model
        self.spreads, self.extra_noise = rest.spreads, rest.extra_noise
        self.correlation = rest.correlation
        self._near: SteadyPoint | None = None

    def _solve(self, place: Array, shift: Array) -> Prediction:
        fitted = self._model(place, shift, self._near)
        self._near = fitted.point
        return fitted

    def at(self, place: Array, shift: Array, modelled: Array, modelled_slope: Array) -> Estimate:
        fitted = self._solve(place, shift)
        slope = fitted.dy_du * self._span
        rest = self.rest.at(place, shift, fitted.y, slope)
        return replace(
            rest,
            mean=rest.mean + fitted.y - modelled,
            mean_slope=rest.mean_slope + slope - modelled_slope,
        )

    def covariance(self, places: Array, shift: Array, modelled: Array) -> Array:
        fitted = as_array([self._solve(place, shift).y for place in places])
        return self.rest.covariance(places, shift, fitted)


class Refitter:
    def __init__(self, problem: Problem, influential: Mask) -> None:
        self._problem, self._influential = problem, influential
        self._nominal = problem.model.p_nominal[influential]
        # Every row of the memory is needed again at each cycle.
        self._remembered = lru_cache(maxsize=256)(
            lambda place, shift, logs: self._model(
                np.frombuffer(place), np.frombuffer(shift), np.frombuffer(logs)
            )
        )
        self._last: tuple[object, Gaps] | None = None

    @property
    def possible(self) -> bool:
        return bool(self._problem.modelled.all() and self._nominal.any() and self._problem.survey)

    def gaps(self, refit: Refit, memory: Memory) -> Refitted:
        """Raises SolveError if the refitted model fails at a remembered point."""
        key = (refit.logs.tobytes(), refit.calibration, [table.tobytes() for _, table in memory])
        if self._last is None or self._last[0] != key:
            self._last = key, Gaps(self._table(memory, refit.logs), refit.calibration)
        return Refitted(
            self._last[1],
            self._problem.span,
            lambda place, shift, near: self._model(place, shift, refit.logs, near),
        )

    def after(self, old: Refit | None, before: Gaps | None, row: Memory, now: Gaps) -> Refit | None:
        """Scores the rival on ``row``, against the plain gaps ``before`` it, and fits it anew.

        Without ``before`` its record starts again.
        """
        memory = now.table.memory
        try:
            logs = old.logs if old else np.zeros(len(self._nominal))
            if not (old and before):
                logs = self._fit(logs, now)
                return Refit(logs=logs, calibration=self._table(memory, logs).calibrated(None))
            past = before.table.memory
            differs = np.abs(past.modelled - row.modelled) / self._problem.y_scales / SLOPE
            new = (
                np.hstack([np.abs(past.places - row.places), differs]).max(axis=1).min()
                > _NEW_PLACE
            )
            if not (new or old.trusted):
                return old
            rival = self.gaps(old, before.table.memory)
            odds = old.odds + _log_density(rival, row) - _log_density(before, row)
            if new:
                logs = self._fit(logs, now)
            return Refit(
                logs=logs,
                calibration=self._table(memory, logs).calibrated(
                    (rival.rest.calibration, rival.rest.weights)
                ),
                odds=round(float(np.clip(odds, -_MOST_ODDS, _MOST_ODDS)), 6),
                trusted=odds > (0 if old.trusted else _TRUSTED),
            )
        except SolveError:
            return None

    def news(self, old: Refit | None, new: Refit | None) -> str:
        """A sentence for the log when the rival is taken up or dropped."""
        was = bool(old and old.trusted)
        if not (new and new.trusted):
            return "The refitted model no longer predicts best, and is set aside." * was
        if was:
            return ""
        k = int(np.argmax(np.abs(new.logs) / self._typical))
        name = self._problem.parameters[np.flatnonzero(self._influential)[k]]
        return (
            f"A refitted model predicts best and is now used; its main change is {name} "
            f"times {np.exp(new.logs[k]):.3g}."
        )

    def _model(
        self, place: Array, shift: Array, logs: Array, near: SteadyPoint | None = None
    ) -> Prediction:
        p = self._problem.model.p_nominal.copy()
        p[self._influential] = (self._nominal + shift) * np.exp(logs)
        return uncorrected(self._problem, place, p, near)

    def _rows(self, memory: Memory, logs: Array) -> list[Prediction]:
        pairs = zip(memory.places, memory.shifts, strict=True)
        return [
            self._remembered(x.tobytes(), shift.tobytes(), logs.tobytes()) for x, shift in pairs
        ]

    def _table(self, memory: Memory, logs: Array) -> Table:
        fitted = as_array([row.y for row in self._rows(memory, logs)])
        changes = {"modelled": fitted, "gaps": memory.modelled + memory.gaps - fitted}
        return Table(self._problem, memory.model_copy(update=changes), self._nominal)

    def _effects(self, at: Prediction) -> Array:
        """How each measurement, relative to its spread, answers each parameter's logarithm."""
        by_logs = (self._problem.by_parameters(at)[0] * at.point.p)[:, self._influential]
        return np.nan_to_num(
            by_logs / self._problem.region.responses[:, None], posinf=0.0, neginf=0.0
        )

    @cached_property
    def _typical(self) -> Array:
        """One with a huge effect, such as an activation energy, is known that much better."""
        effects = np.abs([self._effects(at) for at in self._problem.survey[:8]])
        return as_array(_TYPICAL_ERROR / np.maximum(np.median(effects, axis=0).max(axis=0), 1))

    def _fit(self, logs: Array, plain: Gaps) -> Array:
        """Gauss-Newton on generalized least squares, in which doubted rows count for less."""
        table, calibration = plain.table, plain.calibration
        noise, drift = prior.NOISES[list(calibration.noise)], prior.DRIFTS[list(calibration.drift)]
        scatter = table.disturbance(noise[:, None], drift[:, None])[:, 0]
        whiten = np.linalg.inv(
            np.linalg.cholesky(scatter + _STRUCTURE**2 * table.covariances[:, 1])
        )
        measured = table.memory.modelled + table.memory.gaps
        for _ in range(_STEPS):
            rows = self._rows(table.memory, logs)
            misfit = np.matvec(whiten, ((measured - [row.y for row in rows]) / table.spreads).T)
            effects = whiten @ as_array([self._effects(row) for row in rows]).transpose(1, 0, 2)
            design = effects.reshape(-1, len(logs)) * self._typical
            wanted = _sparse_fit(design, misfit.ravel() + design @ (logs / self._typical))
            step = wanted * self._typical - logs
            if np.linalg.norm(design @ (step / self._typical)) < 0.5:
                break
            logs = rounded(logs + step / max(np.abs(step).max() / _LONGEST_STEP, 1))
        return logs


def _sparse_fit(design: Array, values: Array) -> Array:
    """Least squares under a standard Cauchy prior, by reweighting.

    That has local optima, so it starts from all parameters being free, and from the likeliest one.
    """
    information, pull = design.T @ design, design.T @ values
    alone = pull**2 / (information.diagonal() + 0.02)

    def reweighted(found: Array) -> Array:
        for _ in range(_REWEIGHTINGS):
            found = as_array(np.linalg.solve(information + np.diag(2 / (1 + found**2)), pull))
        return found

    def cost(found: Array) -> float:
        return float(np.sum((design @ found - values) ** 2) / 2 + np.log1p(found**2).sum())

    starts = np.full(len(pull), 10.0), 30.0 * (alone == alone.max())
    return min(map(reweighted, starts), key=cost)


def _log_density(belief: SteadyAccount, row: Memory) -> float:
    miss, variance = missed(belief, row)
    return float(-np.sum(miss**2 / variance + np.log(variance)) / 2)
