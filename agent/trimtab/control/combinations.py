"""Each region's own controlled variables c: linear combinations of measurements, or invariants.

In a region, its c decides where the free directions go. For each active limit, the c of the
neighbouring region without that limit is watched, and releases the limit when it asks to move
inside (Jäschke and Skogestad 2012, section 6). Elsewhere the model's gradient serves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.control.selectors import Aim
from trimtab.design.invariant_search import find_invariants
from trimtab.design.kkt import Kkt
from trimtab.design.local import Local
from trimtab.design.regions import RegionMap
from trimtab.methods.base import OptionError
from trimtab.model.compiled import CASADI, Compiled, column
from trimtab.model.expressions import parse_expression
from trimtab.model.problem import Prediction, Problem
from trimtab.settings.agent import AgentFile

# c counts within this share of the inputs' range from the model's optimum, and can take them no
# further. A polynomial has other roots, and a combination with the wrong sign would run away.
_REACH = 0.25

Variables = Callable[[Prediction], tuple[Array, Array]]
"""Gives c, and its gain from the scaled inputs."""


@dataclass(frozen=True)
class _Opinion:
    """A region's c where the model's gradient would settle, and its gain along the limits."""

    kkt: Kkt
    value: Array
    gain: Array
    distance: float


class Combinations:
    def __init__(self, problem: Problem, settings: AgentFile, kind: str) -> None:
        if not settings.design.disturbances:
            raise OptionError(
                f"{kind} variables are designed for the ranges in design.disturbances, and there "
                "are none",
                ("variables",),
            )
        self._problem, regions = problem, RegionMap(problem, settings.design.disturbances)
        designs = (_linear if kind == "linear" else _invariant)(regions, settings)
        self._regions = {
            frozenset(region.active): (region.centre, variables)
            for region, variables in zip(regions.regions, designs, strict=True)
            if variables
        }

    def setpoints(self, aim: Aim, at: Prediction) -> dict[frozenset[str], Array]:
        """The values of c that agree with ``aim`` at a point that the method has chosen."""
        return {key: self._opinion(key, aim, at).value for key in self._regions}

    def steer(
        self,
        aim: Aim,
        at: Prediction,
        active: frozenset[str],
        setpoints: dict[frozenset[str], Array],
    ) -> Aim:
        """``aim`` with the gradient that makes the selectors follow c."""
        directions, changes = [], []
        for key in self._regions:
            if not (key <= active and len(active - key) <= 1):
                continue
            seen = self._opinion(key, aim, at)
            if seen.distance > _REACH and key != active:
                continue
            free = seen.kkt.free
            shift = np.linalg.lstsq(seen.gain, setpoints.get(key, 0.0) - seen.value)[0]
            shift *= _REACH / max(float(np.linalg.norm(shift)), _REACH)
            along = free
            if key != active:
                # A neighbour has a say only in the direction that leaves the limit.
                normal = free.T @ self._normal(next(iter(active - key)), at)
                along = free @ np.linalg.solve(free.T @ aim.hessian @ free, normal)[:, None]
            directions.append(along)
            changes.append(-along.T @ aim.hessian @ free @ shift)
        if not directions:
            return aim
        change = np.linalg.lstsq(np.hstack(directions).T, np.hstack(changes))[0]
        return replace(aim, gradient=aim.gradient + change)

    def _normal(self, name: str, at: Prediction) -> Array:
        """The gradient of a limit or a bound, by its name."""
        problem = self._problem
        rows = {
            limit.name: at.dq_du[1 + k] * problem.span for k, limit in enumerate(problem.limits)
        }
        if name in rows:
            return as_array(rows[name])
        return as_array([name.split()[0] == other for other in problem.inputs])

    def _opinion(self, key: frozenset[str], aim: Aim, at: Prediction) -> _Opinion:
        problem, (centre, variables) = self._problem, self._regions[key]
        kkt = Kkt(problem, at, centre.rows, centre.pinned)
        edge = np.where(kkt.pinned > 0, problem.upper, problem.lower)
        room = (kkt.pinned * (edge - at.point.u) / problem.span)[kkt.pinned != 0]
        errors = np.append((aim.levels - at.q[1:])[kkt.rows], room)
        lengths = np.linalg.norm(kkt.normals, axis=1) + 1e-300
        step = np.linalg.pinv(kkt.normals / lengths[:, None], 1e-8) @ (errors / lengths)
        free = kkt.free
        pull = free.T @ (aim.gradient + aim.hessian @ step)
        step -= free @ np.linalg.solve(free.T @ aim.hessian @ free, pull)
        value, gain = variables(at)
        return _Opinion(kkt, value + gain @ step, gain @ free, float(np.linalg.norm(step)))


def _linear(regions: RegionMap, settings: AgentFile) -> list[Variables | None]:
    """By the exact local method, at each region's centre."""

    def design(local: Local) -> Variables | None:
        if not local.curved:
            return None
        weights = local.gradient_estimate
        return lambda at: (
            weights @ (local.candidates(at.point.u, at.point.p, at.y) - local.y),
            weights @ local.by_inputs,
        )

    errors = settings.design.input_errors(regions.problem.inputs, regions.problem.span.tolist())
    return [design(Local(regions, x, settings.live_parameters, errors)) for x in regions.regions]


def _invariant(regions: RegionMap, settings: AgentFile) -> list[Variables | None]:
    problem, model = regions.problem, regions.problem.model

    def design(expressions: tuple[str, ...]) -> Variables:
        c = column([CASADI.build(parse_expression(text), problem.symbols) for text in expressions])
        slopes = (ca.jacobian(c, by) for by in (model.u, problem.y))
        compiled = Compiled([model.x, model.u, model.p, problem.y], c, *slopes)

        def variables(at: Prediction) -> tuple[Array, Array]:
            value, by_u, by_y = compiled(at.point.x, at.point.u, at.point.p, at.y)
            return value, (by_u + by_y @ at.dy_du) * problem.span

        return variables

    found = find_invariants(regions, settings.live_parameters, settings.design.time_limit)
    for region, result in zip(regions.regions, found, strict=True):
        if result.message:
            where = " and ".join(region.active) or "no limit"
            raise OptionError(
                f"there is no invariant for the region with {where} active: {result.message}; "
                "gradient and linear variables need none",
                ("variables",),
            )
    return [design(result.expressions) if result.expressions else None for result in found]
