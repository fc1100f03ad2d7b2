"""The part of the input box that matters, and how much each quantity varies there.

Mostly that is the whole box. But published ranges often start at zero, and a thin part of them is
all that the plant can run in. Then the scales come from the *working region*: where the model has a
steady state, keeps its limits, and loses less than the whole of its best objective.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from trimtab.arrays import Array, Mask, as_array

_POINTS = 48
# The box is too wide if less than these shares of it have a steady state, and keep the limits; or
# if breaking the limits promises this many times the whole objective.
_STEADY, _FEASIBLE, _ABSURD = 0.75, 0.08, 4.0
BEYOND = 3.0
"""An ordinary box spreads a quantity up to this many times as far as its working region does."""
# Each halving of the region renews half of the points, by a walk of this many steps.
_HALVINGS_TO_FEASIBLE, _HALVINGS_BY_COST, _STEPS = 12, 5, 5


class Point(Protocol):
    @property
    def q(self) -> Array: ...
    @property
    def y(self) -> Array: ...
    @property
    def dy_du(self) -> Array: ...


P = TypeVar("P", bound=Point)
Solve = Callable[[Array, P | None], P | None]
"""The model at a place in the unit box, from a point near it. None where it fails."""
Sample = list[tuple[Array, P]]


@dataclass(frozen=True)
class Survey(Generic[P]):
    """``responses`` are the spreads that the measurements would have over the whole box, if it
    were all like the region. A model errs in proportion to those, however thin the region is."""

    points: tuple[P, ...]
    scales: Array
    y_scales: Array
    responses: Array
    narrowed: bool = False


def survey(solve: Solve[P], span: Array, equality: Mask, measurements: int) -> Survey[P]:
    random = np.random.default_rng(0)
    levels = np.tile((np.arange(_POINTS) + 0.5) / _POINTS, (len(span), 1))
    sample = [(z, x) for z in random.permuted(levels, axis=1).T if (x := solve(z, None))]
    scales = _spreads([x.q for _, x in sample], 1 + len(equality))
    y_scales = _spreads([x.y for _, x in sample], measurements)
    box = Survey(tuple(x for _, x in sample), scales, y_scales, y_scales)

    def violation(point: P) -> float:
        missed = float(np.maximum(point.q[1:] / scales[1:], 0)[~equality].sum())
        return missed if np.isfinite(missed + point.q[0]) else np.inf

    if len(sample) < 4 or not _too_wide(box.points, violation):
        return box
    if (region := _working_region(sample, solve, violation, random)) is None:
        return box
    places, points = as_array([z for z, _ in region]), tuple(x for _, x in region)
    within = np.minimum(scales, BEYOND * _spreads([x.q for x in points], len(scales)))

    def answers(to: Array) -> Array:
        found = np.median([np.linalg.norm(x.dy_du * span * to, axis=1) for x in points], axis=0)
        return np.where(found > 0, found, y_scales)

    near = np.minimum(y_scales, answers(places.std(axis=0)))
    return Survey(points, within, near, answers(np.full(len(span), 12**-0.5)), narrowed=True)


def _too_wide(points: Sequence[P], violation: Callable[[P], float]) -> bool:
    feasible = [x.q[0] for x in points if not violation(x)]
    if len(points) < _STEADY * _POINTS or len(feasible) < _FEASIBLE * _POINTS:
        return True
    best, promised = min(feasible), np.nanpercentile([x.q[0] for x in points], 10)
    return bool(best - promised > _ABSURD * abs(best))


def _working_region(
    sample: Sample[P], solve: Solve[P], violation: Callable[[P], float], random: np.random.Generator
) -> Sample[P] | None:
    """By nested sampling (Skilling 2006), which needs no luck to find a thin region."""

    def halved(sample: Sample[P], badness: Callable[[P], float], least: float) -> Sample[P]:
        most = max(float(np.median([badness(x) for _, x in sample])), least)
        kept = [(z, x) for z, x in sample if badness(x) <= most]
        for _ in range(_POINTS - len(kept)):
            z, x = kept[random.integers(len(kept))]
            for _ in range(_STEPS):
                one, other = (kept[k][0] for k in random.integers(len(kept), size=2))
                jitter = 0.05 * np.abs(one - other).max() * random.standard_normal(len(z))
                trial = z + random.uniform(0.2, 1) * (one - other) + jitter
                inside = np.all((trial >= 0) & (trial <= 1))
                if inside and (found := solve(trial, x)) and badness(found) <= most:
                    z, x = trial, found
            kept.append((z, x))
        return kept

    for _ in range(_HALVINGS_TO_FEASIBLE):
        sample = halved(sample, violation, 0.0)
        if not any(violation(x) for _, x in sample):
            break
    else:
        return None
    cheap = sample
    for _ in range(_HALVINGS_BY_COST):
        best = min(x.q[0] for _, x in cheap)
        cheap = halved(cheap, lambda x: np.inf if violation(x) else x.q[0], best + abs(best))
        if max(x.q[0] for _, x in cheap) <= best + abs(best):
            return cheap
    return sample  # the best objective is about zero, and so says nothing of what a large loss is


def _spreads(rows: list[Array], size: int) -> Array:
    """Standard deviations, capped by the quartiles so that a pole in a corner does not set them."""
    spreads = np.ones(size)
    for k, values in enumerate(as_array(rows).reshape(len(rows), size).T):
        if (values := values[np.isfinite(values)]).size:
            level, quartiles = np.abs(values).max(), np.ptp(np.percentile(values, [25, 75]))
            spread = min(values.std(), 1.5 * quartiles or np.inf)
            spreads[k] = spread if spread > 1e-12 * level else level or 1.0
    return spreads
