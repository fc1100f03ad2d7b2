"""A short formula through a simulator's points: a sparse polynomial, and bumps if it needs them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.fit.residuals import rms
from trimtab.fit.terms import Term, factors_of, product

_MOST_TERMS, _MOST_DEGREE, _PATIENCE = 80, 10, 12
_ENOUGH, _GOOD = 1e-3, 5e-3
"""Errors, as shares of the standard deviation: no more terms; no other forms."""
_WIDTHS = (0.15, 0.3, 0.6, 1.2)
_CENTRES = 300


@dataclass(frozen=True)
class Bump:
    """A Gaussian in some of the inputs."""

    inputs: tuple[int, ...]
    centre: tuple[float, ...]
    width: float

    def at(self, points: Array) -> Array:
        distances = points[list(self.inputs)] - as_array(self.centre)[:, None]
        return np.asarray(np.exp(-(distances**2).sum(axis=0) / self.width**2))


@dataclass(frozen=True)
class Surface:
    """Points have a row for each input, scaled from -1 to 1."""

    terms: Sequence[Term | Bump]
    coefficients: Array
    logarithmic: bool
    error: float
    """RMS, with each point left out in turn."""

    def at(self, points: Array) -> Array:
        total = self.coefficients @ as_array([_column(term, points) for term in self.terms])
        return np.asarray(np.exp(total) if self.logarithmic else total)


def _column(term: Term | Bump, points: Array) -> Array:
    return term.at(points) if isinstance(term, Bump) else product(term, points)


def fit_surface(points: Array, values: Array) -> Surface:
    best, spread = _greedy(points, values, [], logarithmic=False), float(values.std())
    if values.min() > 0 and (best.error > _GOOD * spread or len(best.terms) > 12):
        other = _greedy(points, values, [], logarithmic=True)
        shorter = other.error < 1.2 * best.error and len(other.terms) < len(best.terms) / 2
        best = other if other.error < 0.7 * best.error or shorter else best
    if best.error > _GOOD * spread:
        other = _greedy(points, values, _bumps(points, values), logarithmic=best.logarithmic)
        # Among so many candidates some fit by luck, so they must win clearly.
        best = other if other.error < 0.5 * best.error else best
    return best


def _bumps(points: Array, values: Array) -> list[Bump]:
    """Along each input, and around some of the points in all of them."""
    count = len(points)
    bumps = [
        Bump((k,), (round(centre, 3),), width)
        for k in range(count)
        for width in (0.08, *_WIDTHS[:3])
        for centre in np.arange(-1, 1.01, width / 2).tolist()
    ]
    centres = points[:, :_CENTRES].T.round(3).tolist() if count > 1 else []
    # A bump must cover several points, or it would only repeat one of them.
    widths = [width for width in _WIDTHS if len(values) * (0.9 * width) ** count > 3]
    return bumps + [Bump(tuple(range(count)), tuple(c), w) for c in centres for w in widths]


def _successors(terms: Sequence[Term], inputs: int) -> set[Term]:
    """One or two degrees above a chosen term, since an even or odd function skips every other."""
    once = {tuple(sorted((*term, k))) for term in terms for k in range(inputs)}
    twice = {
        tuple(sorted((*term, k)))
        for term in once
        for k in range(inputs)
        if len(term) < 3 or k in term
    }
    return {term for term in once | twice if len(term) <= _MOST_DEGREE}


def _greedy(points: Array, values: Array, bumps: list[Bump], *, logarithmic: bool) -> Surface:
    """Orthogonal least squares (Chen, Billings and Luo, 1989), stopped by leave-one-out error."""
    target = np.log(values) if logarithmic else values
    slope, count = values if logarithmic else 1.0, len(values)
    terms: list[Term | Bump] = [()]
    basis = np.full((1, count), count**-0.5)
    residuals = target - target.mean()
    pool: list[Term | Bump] = []
    seen: set[Term] = {()}
    columns = np.zeros((0, count))
    errors = [rms(slope * residuals)]
    while len(terms) < min(_MOST_TERMS, count // 3) and errors[-1] > _ENOUGH * values.std():
        latest = [] if isinstance(terms[-1], Bump) else [terms[-1]]
        fresh = sorted(_successors(latest, len(points)) - seen) if len(pool) < 3000 else []
        if new := [*fresh, *(bumps if len(terms) == 1 else ())]:
            added = as_array([_column(term, points) for term in new])
            added /= np.linalg.norm(added, axis=1)[:, None] + 1e-300
            columns = np.vstack([columns, added - (added @ basis.T) @ basis])
            pool, seen = pool + new, seen | {*fresh}
        sizes = (columns**2).sum(axis=1)
        gains = np.where(sizes > 1e-7, (columns @ residuals) ** 2 / (sizes + 1e-300), 0)
        k = int((gains * [_preference(term, terms) for term in pool]).argmax())
        if not gains[k]:
            break
        direction = columns[k] / np.sqrt(sizes[k])
        basis = np.vstack([basis, direction])
        residuals = residuals - direction * (direction @ residuals)
        columns -= np.outer(columns @ direction, direction)
        terms.append(pool[k])
        errors.append(rms(slope * residuals / np.maximum(1 - (basis**2).sum(axis=0), 1e-6)))
        # Each term must buy a little, or noise would be fitted.
        scores = np.array(errors) * (1 + 8 / count) ** np.arange(len(errors))
        if len(errors) - scores.argmin() > _PATIENCE:
            break
    kept = int((np.array(errors) * (1 + 8 / count) ** np.arange(len(errors))).argmin()) + 1
    return _pruned(terms[:kept], points, target, logarithmic, errors[kept - 1])


def _preference(term: Term | Bump, chosen: Sequence[Term | Bump]) -> float:
    if isinstance(term, Bump):
        return 0.5
    return 0.8 ** len(term) * (1.0 if all(f in chosen for f in factors_of(term)) else 0.7)


def _pruned(
    terms: list[Term | Bump], points: Array, target: Array, logarithmic: bool, error: float
) -> Surface:
    """Without the terms that later ones made needless."""
    while True:
        design = as_array([_column(term, points) for term in terms]).T
        inverse = np.linalg.pinv(design)
        coefficients = inverse @ target
        losses = coefficients**2 / (inverse**2).sum(axis=1)
        noise = np.mean((target - design @ coefficients) ** 2) + 1e-12 * target.var()
        if len(terms) == 1 or losses[1:].min() > 4 * noise:
            return Surface(terms, coefficients, logarithmic, error)
        del terms[1 + int(losses[1:].argmin())]
