"""The regions of the disturbances in which the same limits are active.

The box of disturbances is sampled, and each pair of neighbouring samples with different active
sets is bisected. That places the boundary, and finds any thin region that lies between them.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, product

import numpy as np
from scipy.spatial.distance import cdist

from trimtab.arrays import Array, as_array
from trimtab.design.kkt import Kkt
from trimtab.errors import SolveError
from trimtab.model.optimum import Tracker, best_optimum, optimize
from trimtab.model.problem import Problem
from trimtab.settings.design import Disturbance

_GRID = {0: 1, 1: 25, 2: 11, 3: 6, 4: 4}
_SCATTERED = 300
_BISECTIONS = {1: 10, 2: 4}
# An average takes about this many optima, however little of its extent the region fills.
_EVEN, _EVEN_ON_A_LINE, _LEAST_FILL = 128, 16, 0.05


def _evenly(count: int, size: int) -> Array:
    """Points in the unit box with one in each of ``count`` slices of every side, and no clusters.

    The slices are taken in the order of an additive sequence with a generalized golden ratio. That
    order is then rid of correlations between the sides, which would bias a quadratic's mean.
    """
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (size + 1))
    points = np.outer(np.arange(1, count + 1), ratio ** -np.arange(1.0, size + 1)) % 1
    for _ in range(3):
        left, _values, right = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        points = ((left @ right).argsort(axis=0).argsort(axis=0) + 0.5) / count
    return as_array(points)


@dataclass(frozen=True)
class Sample:
    """The optimum at ``share`` of each disturbance's range. ``active`` is None if there is none."""

    share: Array
    kkt: Kkt | None
    active: tuple[str, ...] | None


@dataclass
class Region:
    """``centre`` is a typical optimum. ``boundaries`` has, for each neighbour's index, shares."""

    active: tuple[str, ...]
    samples: list[Sample]
    centre: Kkt
    boundaries: dict[int, list[Array]] = field(default_factory=dict)

    @property
    def extent(self) -> tuple[Array, Array]:
        """The least and the greatest share of each disturbance."""
        edges = [share for shares in self.boundaries.values() for share in shares]
        shares = as_array([sample.share for sample in self.samples] + edges)
        return shares.min(axis=0), shares.max(axis=0)


class RegionMap:
    """``regions`` are in the order of the first disturbance; ``infeasible`` samples are in none."""

    def __init__(self, problem: Problem, disturbances: Mapping[str, Disturbance]) -> None:
        self.problem, self.names = problem, tuple(disturbances)
        self.slots = [problem.parameters.index(name) for name in self.names]
        self.low = as_array([entry.min for entry in disturbances.values()])
        self.width = as_array([entry.max for entry in disturbances.values()]) - self.low
        shares = self._shares()
        self._samples: list[Sample] = []
        for share in shares:
            apart = [np.linalg.norm(share - sample.share) for sample in self._samples]
            self._sample(share, self._samples[int(np.argmin(apart))] if apart else None)
        self._edges: list[tuple[Sample, Sample]] = []
        for first, second in self._adjacent(shares):
            self._bisect(
                self._samples[first], self._samples[second], _BISECTIONS.get(len(self.names), 2)
            )
        self.infeasible = [sample for sample in self._samples if sample.active is None]
        self.regions = self._gather()
        self._even: dict[tuple[str, ...], list[Kkt]] = {}
        if not self.regions:
            raise SolveError("the limits cannot be met anywhere in the disturbances' ranges")

    def values(self, share: Array) -> Array:
        return self.low + share * self.width

    def parameters(self, share: Array) -> Array:
        p = self.problem.model.p_nominal.copy()
        p[self.slots] = self.values(share)
        return p

    def spread_over(self, region: Region) -> list[Kkt]:
        """Optima to average over. The region's own samples crowd at its boundaries."""
        if region.active not in self._even:
            size = len(self.names)
            # Scattered samples stop short of the ranges' ends.
            low, high = region.extent if size in _GRID else (np.zeros(size), np.ones(size))
            wanted = _EVEN if size > 1 else _EVEN_ON_A_LINE

            def tried(count: int) -> Array:
                """Without those whose nearest samples all lie in other regions."""
                shares = low + (high - low) * _evenly(count, size)
                nearest = np.argsort(cdist(shares, places), axis=1)[:, : 2 * size + 1]
                return as_array(shares[inside[nearest].any(axis=1)])

            places = as_array([sample.share for sample in self._samples])
            inside = np.array([sample.active == region.active for sample in self._samples])
            fill = max(len(tried(wanted)) / wanted, _LEAST_FILL)
            found = list(self._within(region, tried(round(wanted / fill))))
            self._even[region.active] = found or [region.centre]
        return self._even[region.active]

    def corners(self, region: Region, sides: Array) -> list[Kkt]:
        """Optima far out towards ``sides`` and opposite, where no grid has sampled the corners."""
        if len(self.names) in _GRID:
            return []
        middle = np.mean(region.extent, axis=0)
        ends = np.array([sides > 0, sides < 0], dtype=np.float64)
        ways = (np.linspace(end, middle, 6) for end in ends)
        return [kkt for way in ways for kkt in islice(self._within(region, way), 1)]

    def _within(self, region: Region, shares: Array) -> Iterator[Kkt]:
        known = as_array([sample.share for sample in region.samples])
        for share in shares:
            near = region.samples[int(np.argmin(np.linalg.norm(known - share, axis=1)))]
            found = self._sample(share, near)
            if found.kkt and found.active == region.active:
                yield found.kkt

    def _shares(self) -> Array:
        size = len(self.names)
        if size in _GRID:
            return as_array(list(product(np.linspace(0, 1, _GRID[size]), repeat=size)))
        return np.random.default_rng(0).random((_SCATTERED, size))

    @staticmethod
    def _adjacent(shares: Array) -> list[list[int]]:
        apart = np.linalg.norm(shares[:, None] - shares, axis=2) + np.diag(
            np.full(len(shares), np.inf)
        )
        near = (apart <= 1.1 * apart.min(axis=1, keepdims=True)) & np.isfinite(apart)
        pairs: list[list[int]] = np.argwhere(np.triu(near | near.T)).tolist()
        return pairs

    def _sample(self, share: Array, near: Sample | None) -> Sample:
        problem, p, best = self.problem, self.parameters(share), None
        if near and near.kkt:
            with suppress(SolveError):
                start = near.kkt.at.point.u
                best = optimize(
                    problem,
                    Tracker(problem, p),
                    start,
                    problem.lower,
                    problem.upper,
                    tolerance=1e-12,
                )
        if not (best and best.feasible):
            with suppress(SolveError):
                best = best_optimum(problem, p, starts=3 if near else 6)
        kkt = Kkt.at_optimum(problem, best, p) if best and best.feasible else None
        self._samples.append(Sample(share, kkt, tuple(kkt.names) if kkt else None))
        return self._samples[-1]

    def _bisect(self, one: Sample, other: Sample, depth: int) -> None:
        if one.active != other.active and depth == 0:
            self._edges.append((one, other))
        elif one.active != other.active:
            middle = self._sample((one.share + other.share) / 2, one)
            self._bisect(one, middle, depth - 1)
            self._bisect(middle, other, depth - 1)

    def _gather(self) -> list[Region]:
        groups: dict[tuple[str, ...], list[Sample]] = {}
        for sample in self._samples:
            if sample.active is not None:
                groups.setdefault(sample.active, []).append(sample)
        regions = []
        for active, samples in groups.items():
            shares = as_array([sample.share for sample in samples])
            middle = self._sample((shares.min(axis=0) + shares.max(axis=0)) / 2, samples[0])
            if middle.active != active:  # a region need not be convex
                middle = samples[
                    int(np.argmin(np.linalg.norm(shares - shares.mean(axis=0), axis=1)))
                ]
            assert middle.kkt is not None
            regions.append(Region(active, samples, middle.kkt))
        regions.sort(key=lambda region: region.centre.at.point.p[self.slots].tolist())
        index = {region.active: k for k, region in enumerate(regions)}
        for edge in self._edges:
            for one, other in (edge, edge[::-1]):
                if one.active is not None and other.active is not None:
                    shares_there = regions[index[one.active]].boundaries.setdefault(
                        index[other.active], []
                    )
                    shares_there.append((one.share + other.share) / 2)
        return regions
