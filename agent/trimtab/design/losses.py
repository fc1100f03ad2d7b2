"""What holding c = H y loses on the nonlinear model, over the disturbances of one region.

The local losses of `linear.loss` answer other questions: its average takes each half-range for a
standard deviation, and its worst case lets only one disturbance or error at a time reach its size.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import root

from trimtab.arrays import Array, as_array
from trimtab.design.kkt import Kkt
from trimtab.design.local import Local
from trimtab.errors import SolveError
from trimtab.model.optimum import ACTIVE
from trimtab.model.problem import Prediction

WORST_ERROR = 2.0
"""In the worst case each error is this many standard deviations, in its worse direction."""

# The worst case is solved in full where it is estimated highest: at this many optima on each side,
# since the loss is seldom symmetric.
_SUSPECTS = 10
_MOST_STEPS, _FIRST_STEP = 100, 0.1
_IN_REACH = 0.1


@dataclass(frozen=True)
class Losses:
    """A loss is infinite if, at one of its points, no steady state has c at its setpoints."""

    average: float
    worst: float


@dataclass(frozen=True)
class Outcome:
    with_errors: Losses
    without_errors: Losses
    crosses: list[str]
    """The other limits and bounds that holding c can break, even without errors."""


def _worst_signs(offset: Array, effects: Array, curvature: Array) -> Array:
    """The s of -1 and 1 for which offset + effects s costs most. Exact for one free direction."""

    def cost(signs: Array) -> float:
        move = offset + effects @ signs
        return float(move @ curvature @ move)

    def climbed(move: Array) -> Array:
        for _ in range(4):
            signs = np.where(effects.T @ curvature @ move < 0, -1.0, 1.0)
            move = offset + effects @ signs
        return as_array(signs)

    largest = effects[:, np.argmax(np.sum(effects * (curvature @ effects), axis=0))]
    return max(map(climbed, (offset, largest, -largest)), key=cost)


class _Held:
    """One combination, scaled so that its error is a move of the scaled inputs."""

    def __init__(self, local: Local, H: Array) -> None:
        self._local, self._H = local, np.linalg.solve(H @ local.Gy, H)
        self._moves = cache(self._moves_from)

    def _error(self, at: Prediction) -> Array:
        local = self._local
        return as_array(self._H @ (local.candidates(at.point.u, at.point.p, at.y) - local.y))

    def _moves_from(self, best: Kkt) -> tuple[Array, Array]:
        """From ``best`` along its free directions: without errors, and for each one's sigma."""
        inverse = -np.linalg.pinv(self._H @ self._local.slopes(best.at) @ best.free)
        return inverse @ self._error(best.at), inverse @ self._H * self._local.Wn

    def error_loss(self, best: Kkt) -> float:
        """What the errors add on average. They are small, so the curvature there serves."""
        effects = self._moves(best)[1]
        return float(np.sum(effects * (best.reduced_hessian @ effects)) / 2)

    def suspects(self, optima: list[Kkt], sigmas: float) -> list[tuple[Kkt, Array]]:
        """The optima near which the loss should be greatest, with the errors that make it so."""
        moves, errors, losses = [], [], []
        for best in optima:
            (offset, effects), curvature = self._moves(best), best.reduced_hessian
            signs = _worst_signs(offset, sigmas * effects, curvature) if sigmas else 0 * effects[0]
            move = offset + sigmas * effects @ signs
            moves.append(best.free @ move)
            errors.append(sigmas * signs * self._local.Wn)
            losses.append(move @ curvature @ move)
        order = np.argsort(losses)[::-1]
        along = (as_array(moves) @ moves[order[0]])[order] >= 0
        chosen = [*order[along][:_SUSPECTS], *order[~along][:_SUSPECTS]]
        return [(optima[k], errors[k]) for k in chosen]

    def near_limits(self, optima: list[Kkt]) -> list[tuple[Kkt, None]]:
        """For each other limit and bound that is in reach, the optimum where it is most at risk."""
        problem, excesses = self._local.kkt.problem, []
        for best in optima:
            move = best.free @ self._moves(best)[0]
            limits = (best.at.q + best.at.dq_du @ (move * problem.span)) / problem.scales
            place = (problem.place(best.at.point.u) + move)[best.pinned == 0]
            excesses.append(np.hstack([limits[1:][~best.rows], place - 1, -place]))
        risky = np.argmax(excesses, axis=0)[np.max(excesses, axis=0) > -_IN_REACH]
        return [(optima[k], None) for k in np.unique(risky)]

    def worst_corner(self) -> Array:
        """By the local model, the side of each disturbance that costs most."""
        local = self._local
        return _worst_signs(np.zeros(len(self._H)), self._H @ local.F * local.Wd, local.Juu)

    def solve(self, best: Kkt, errors: Array | None = None) -> Prediction | None:
        """The steady state with the limits of ``best`` and c held, searched for from there."""
        problem, origin = best.problem, best.at.point
        scales, pinned = problem.scales[1:][best.rows], np.eye(best.size)[best.pinned != 0]
        shift, count = 0.0 if errors is None else self._H @ errors, len(best.normals) + len(self._H)

        def state(move: Array) -> Prediction:
            return problem.predict(origin.u + move * problem.span, origin.p, near=best.at)

        def missed(move: Array) -> tuple[Array, Array]:
            try:
                at = state(move)
            except SolveError:  # the search then takes a shorter step
                return np.full(count, 1e6), np.zeros((count, best.size))
            normals = at.dq_du[1:][best.rows] * problem.span / scales[:, None]
            return (
                np.hstack([at.q[1:][best.rows] / scales, pinned @ move, self._error(at) + shift]),
                np.vstack([normals, pinned, self._H @ self._local.slopes(at)]),
            )

        options: Any = {"maxiter": _MOST_STEPS, "factor": _FIRST_STEP, "diag": np.ones(best.size)}
        found = root(missed, np.zeros(best.size), jac=True, method="lm", options=options)
        return state(found.x) if np.abs(found.fun).max() < 1e-7 else None


def _crossed(centre: Kkt, states: list[Prediction]) -> list[str]:
    problem = centre.problem
    limits = np.max([at.q[1:] for at in states], axis=0) > 100 * ACTIVE * problem.scales[1:]
    places = as_array([problem.place(at.point.u) for at in states])
    below, above = places.min(axis=0) < -ACTIVE, places.max(axis=0) > 1 + ACTIVE
    sides = ((limits, -1.0 * below), (np.zeros_like(limits), 1.0 * above))
    return [name for rows, pins in sides for name in Kkt(problem, centre.at, rows, pins).names]


def outcome(local: Local, H: Array) -> Outcome:
    """The average is for disturbances spread evenly over the region, and normal errors."""
    held, regions, region = _Held(local, H), local.regions, local.region
    even, states = regions.spread_over(region), []

    def losses(cases: Iterable[tuple[Kkt, Array | None]]) -> list[float]:
        found = []
        for best, errors in cases:
            if (at := held.solve(best, errors)) is None:
                return [np.inf]
            found.append(max(float(at.q[0] - best.at.q[0]), 0.0))
            if errors is None or not errors.any():
                states.append(at)
        return found

    typical = losses((best, None) for best in even)
    if (average := float(np.mean(typical))) == np.inf:
        return Outcome(Losses(np.inf, np.inf), Losses(np.inf, np.inf), [])
    optima = [sample.kkt for sample in region.samples if sample.kkt]
    optima += regions.corners(region, held.worst_corner())
    worst = max(*typical, *losses([*held.suspects(optima, 0.0), *held.near_limits(optima)]))
    return Outcome(
        Losses(
            average + float(np.mean([held.error_loss(best) for best in even])),
            max(worst, *losses(held.suspects(optima, WORST_ERROR))),
        ),
        Losses(average, worst),
        _crossed(local.kkt, states),
    )
