"""What elimination needs to know of a region, as plain data that another process can take."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from trimtab.arrays import Array, as_array
from trimtab.design.kkt import Kkt
from trimtab.design.local import on_active_limits, stationary
from trimtab.design.regions import Region, RegionMap
from trimtab.errors import SolveError
from trimtab.model.limits import Limit
from trimtab.model.problem import Prediction
from trimtab.settings.model import ModelFile

_OPTIMA, _STEP = 5, 0.01


@dataclass(frozen=True)
class Evidence:
    """Values of every variable: at optima, and by optimum, free direction and side of it."""

    optima: Array
    beside: Array

    @property
    def all_points(self) -> Array:
        return np.vstack([self.optima, self.beside.reshape(-1, self.optima.shape[1])])


@dataclass(frozen=True)
class Task:
    """``basic`` variables are fixed by the equations once the ``nonbasic`` ones are chosen."""

    model: ModelFile
    objective: str
    limits: tuple[Limit, ...]
    bounds: dict[str, float]
    measurements: tuple[str, ...]
    names: tuple[str, ...]
    unknown: tuple[str, ...]
    varying: frozenset[str]
    basic: tuple[str, ...]
    nonbasic: tuple[str, ...]
    evidence: Evidence


def task_of(regions: RegionMap, region: Region, measured: Collection[str]) -> Task:
    """``measured`` are the parameters that are read from tags."""
    problem, kkt = regions.problem, region.centre
    model = problem.model
    defined = [name for name in problem.measurements if name in model.definitions]
    unmeasured = [name for name in model.states if name not in problem.measurements]
    readings = [problem.measurements.index(name) for name in defined]

    def values(at: Prediction) -> Array:
        return np.hstack([at.point.u, at.point.x, at.y[readings], at.point.p])

    optima, beside = [], []
    others = [sample.kkt for sample in region.samples if sample.kkt]
    for near in (kkt, *others[:: 1 + len(others) // _OPTIMA]):
        with suppress(SolveError):
            best = Kkt(problem, stationary(near, near.at.point.p), near.rows, near.pinned)
            steps = _STEP * np.eye(best.free.shape[1])
            beside.append(
                [[values(_aside(best, sign * step)) for sign in (-1, 1)] for step in steps]
            )
            optima.append(values(best.at))
    if not optima:
        raise SolveError("the region's optima could not be solved to full precision")
    nonbasic = [
        problem.inputs[k] for k in np.sort(qr(kkt.free.T, pivoting=True)[2][: kkt.free.shape[1]])
    ]
    return Task(
        model.spec,
        problem.objective,
        tuple(limit for limit, active in zip(problem.limits, kkt.rows, strict=True) if active),
        {problem.inputs[k]: float(kkt.at.point.u[k]) for k in np.flatnonzero(kkt.pinned)},
        problem.measurements,
        (*model.inputs, *model.states, *defined, *model.parameters),
        (*unmeasured, *(name for name in regions.names if name not in measured)),
        frozenset((*regions.names, *measured)),
        tuple(name for name in (*model.inputs, *model.states) if name not in nonbasic),
        tuple(nonbasic),
        Evidence(as_array(optima), as_array(beside)),
    )


def _aside(best: Kkt, step: Array) -> Prediction:
    def offset(at: Prediction) -> Array:
        return as_array(best.free.T @ ((at.point.u - best.at.point.u) / best.problem.span) - step)

    return on_active_limits(best, best.at.point.p, offset)
