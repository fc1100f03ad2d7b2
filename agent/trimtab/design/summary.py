"""The linear design of every region, as plain data."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.design.local import Local
from trimtab.design.regions import Region, RegionMap
from trimtab.design.structures import best_of, describe, linear_text, recommended
from trimtab.errors import InputError, SolveError

# So many of the best single measurements are also tried on the nonlinear model.
_SINGLES = 8


def _singles(local: Local) -> list[dict[str, Any]]:
    unit = np.eye(len(local.names))
    moved = np.flatnonzero(np.abs(local.Gy[:, 0]) > 1e-6 * local.Wn).tolist()
    losses = {k: local.loss(unit[k]) for k in moved}
    return [
        {"name": local.names[k], "worst_case_loss": loss.worst_case, "average_loss": loss.average}
        | (describe(local, np.ones((1, 1)), [k]) if rank < _SINGLES else {})
        for rank, (k, loss) in enumerate(sorted(losses.items(), key=lambda item: item[1]))
    ]


def _linear_design(local: Local, largest_subset: int) -> dict[str, Any]:
    found: dict[str, Any] = {
        "candidates": local.names,
        "Gy": local.Gy,
        "Juu": local.Juu,
        "F": local.F,
    }
    found |= {"Wd": local.Wd, "Wn": local.Wn}
    with suppress(SolveError):
        error = (local.F - local.reoptimized_sensitivity()) * local.Wd / local.Wn[:, None]
        whole = float(np.linalg.norm(local.F * local.Wd / local.Wn[:, None]))
        found["F_check"] = np.linalg.norm(error) / max(whole, 1.0)
    found["exact_local"] = describe(local, local.gradient_estimate)
    found["gradient_estimate"] = {
        "H": local.gradient_estimate,
        "at": local.y,
        "along": local.kkt.free.T,
    }
    try:
        found["null_space"] = describe(local, local.null_space())
    except InputError as error:
        found["null_space"] = {"message": str(error)}
    free, count = len(local.Juu), len(local.names)
    if free == 1:
        found["singles"] = _singles(local)
    sizes = range(free, min(max(largest_subset, free), count) + 1)
    found["subsets"] = [best_of(local, size, range(count)) for size in sizes]
    inputs = [local.names.index(name) for name in local.kkt.problem.inputs]
    found["fixed_inputs"] = best_of(local, free, inputs)
    options = [
        *found["subsets"],
        *found.get("singles", ()),
        found["exact_local"],
        found["null_space"],
    ]
    found["recommended"] = recommended(found["fixed_inputs"], [x for x in options if "H" in x])
    return found


def describe_region(
    regions: RegionMap,
    region: Region,
    measured: Collection[str],
    largest_subset: int,
    input_errors: ArrayLike = 0.0,
) -> dict[str, Any]:
    problem, kkt, names = regions.problem, region.centre, regions.names
    low, high = map(regions.values, region.extent)
    found: dict[str, Any] = {
        "active": list(region.active),
        "extent": {name: [a, b] for name, a, b in zip(names, low, high, strict=True)},
        "neighbours": sorted(region.boundaries),
        "boundaries": [
            {"neighbour": k, "points": [regions.values(share) for share in shares]}
            for k, shares in sorted(region.boundaries.items())
        ],
        "samples": [regions.values(sample.share) for sample in region.samples],
        "centre": {
            "disturbances": dict(zip(names, kkt.at.point.p[regions.slots], strict=True)),
            "inputs": dict(zip(problem.inputs, kkt.at.point.u, strict=True)),
            "objective": problem.sign * kkt.at.q[0],
            "shadow_prices": kkt.shadow_prices,
        },
        "reduced_gradient": [],
        "linear": None,
    }
    if kkt.free.size:
        local = Local(regions, region, measured, input_errors)
        slopes = [f"dJ/d{name}" for name in problem.inputs]
        found["reduced_gradient"] = [
            linear_text(slopes, row, 1 / problem.span) for row in local.directions()
        ]
        found["linear"] = _linear_design(local, largest_subset) if local.curved else None
    return found
