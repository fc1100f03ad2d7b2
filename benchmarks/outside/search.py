"""Finds a plant's best constant setpoints by trying: python -m benchmarks.outside.search NAME

It holds each corner and face centre of a box, and its centre, for a quarter of a run, and judges
the second half of that. It fits quadratics to the cost and the limits, takes their best point on
a fine grid, and repeats in a smaller box there. The smallest box moves on until that point is
inside it. Last, it backs off along the limits' slope until a whole run is within them for 99% of
the time. The limits must be upper ones.
"""

import argparse
from itertools import combinations_with_replacement, product

import numpy as np

from benchmarks.outside.catalogue import chosen
from benchmarks.outside.holding import held, judged

BOXES, SMALLEST = (1, 0.45), 0.45**2
"""In ranges."""
GRID, TRIES = 41, 4
WITHIN = 0.99


def _terms(z):
    padded = np.column_stack([np.ones(len(z)), z]).T
    return np.column_stack([a * b for a, b in combinations_with_replacement(padded, 2)])


def _tried(outside, u, share, skipped):
    """The mean cost, and the worst limit's excess, which is negative where there is room."""
    setpoints = outside.named(u)
    steps = held(outside, setpoints, 0, share * outside.duration)
    true = judged(outside, setpoints, steps[round(skipped * len(steps)) :])
    excess = np.quantile(true.sides[:, ::2] - true.sides[:, 1::2], WITHIN, axis=0).max()
    return (-1 if "maximize" in outside.agent else 1) * true.objective.mean(), excess


def search(outside, refine=False):
    lower, upper = np.array(outside.bounds(), float)
    size, u, reach = len(lower), (lower + upper) / 2, (upper - lower) / 2
    axes = np.eye(size)
    design = np.vstack([list(product((-1, 1), repeat=size)), axes, -axes, np.zeros(size)])
    grid = np.array(list(product(np.linspace(-1, 1, GRID), repeat=size)))
    u = np.array(outside.best) if refine else u
    for shrunk in (() if refine else BOXES) + (SMALLEST,) * TRIES:
        half = reach * shrunk
        centre = np.clip(u, lower + half, upper - half)
        found = [_tried(outside, centre + half * z, 0.25, 0.5) for z in design]
        weights = np.linalg.lstsq(_terms(design), np.array(found))[0]
        cost, excess = (_terms(grid) @ weights).T
        z = grid[np.lexsort([cost, np.maximum(excess, 0)])[0]]
        u = centre + half * z
        print(f"  {u.round(2)}: cost {(_terms(z[None]) @ weights)[0, 0]:.5g}", flush=True)
        hemmed = (np.abs(z) == 1) & ~np.isclose(u, lower) & ~np.isclose(u, upper)
        if shrunk == SMALLEST and not hemmed.any():
            break
    slope = (_terms(z + axes) - _terms(z - axes)) @ weights[:, 1] / 2
    for _ in range(TRIES):
        cost, excess = _tried(outside, u, 1, 0)
        print(f"  {u.round(2)} for a whole run: cost {cost:.5g}, excess {excess:.3g}", flush=True)
        if excess <= 0:
            return u
        u = np.clip(u - 1.1 * excess * half * slope / (slope @ slope), lower, upper)
    raise SystemExit(f"{outside.name}: no setpoints were found that keep the limits")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="the plants with this in their name")
    parser.add_argument("--refine", action="store_true", help="start from the catalogue's best")
    options = parser.parse_args()
    for outside in chosen(parser, options.name):
        print(outside.name, flush=True)
        print(f"  best: {outside.named(search(outside, options.refine).round(2))}")


if __name__ == "__main__":
    main()
