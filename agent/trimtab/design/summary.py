"""The linear design of every region, as plain data."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from trimtab.arrays import Array
from trimtab.design.local import Local
from trimtab.design.regions import Region, RegionMap
from trimtab.design.subsets import best_subset
from trimtab.errors import InputError, SolveError


def linear_text(names: Sequence[str], weights: Array, sizes: Array | float = 1.0) -> str:
    """A sum in the model's language. Terms that are negligible at their ``sizes`` are left out."""
    effects = np.abs(weights * sizes)
    terms = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):.6g}*'.removeprefix('1*')}{name}"
        for name, weight, effect in zip(names, weights, effects, strict=True)
        if effect > 1e-7 * effects.max()
    ]
    return " ".join(terms).removeprefix("+ ")


def _combination(local: Local, H: Array, normalized: bool = True) -> dict[str, Any]:
    sizes = np.abs(local.by_inputs).sum(axis=1) + np.abs(local.F) @ local.Wd
    if normalized:
        H = H / np.take_along_axis(H, np.abs(H * sizes).argmax(axis=1)[:, None], axis=1)
    losses, loss = local.nonlinear_losses(H), local.loss(H)
    return {
        "H": H,
        "expressions": [linear_text(local.names, row, sizes) for row in H],
        "setpoints": H @ local.y,
        "worst_case_loss": loss.worst_case,
        "average_loss": loss.average,
        "nonlinear_worst_loss": losses.max(),
        "nonlinear_average_loss": losses.mean(),
    }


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
    found["exact_local"] = _combination(local, local.gradient_estimate)
    found["gradient_estimate"] = {
        "H": local.gradient_estimate,
        "at": local.y,
        "along": local.kkt.free.T,
    }
    try:
        found["null_space"] = _combination(local, local.null_space())
    except InputError as error:
        found["null_space"] = {"message": str(error)}
    free, count = len(local.Juu), len(local.names)
    if free == 1:
        singles = {
            name: local.loss(row)
            for name, row, gain in zip(
                local.names, np.eye(count), local.Gy / local.Wn[:, None], strict=True
            )
            if abs(gain[0]) > 1e-6
        }
        found["singles"] = [
            {"name": name, "worst_case_loss": loss.worst_case, "average_loss": loss.average}
            for name, loss in sorted(singles.items(), key=lambda item: item[1].worst_case)
        ]
    found["subsets"] = []
    for size in range(free, min(max(largest_subset, free), count) + 1):
        rows, loss = best_subset(size, local.Gy, local.Juu, local.F, local.Wd, local.Wn)
        found["subsets"].append({"names": [local.names[k] for k in rows], "average_loss": loss})
    return found


def describe_region(
    regions: RegionMap, region: Region, measured: Collection[str], largest_subset: int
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
        },
        "reduced_gradient": [],
        "linear": None,
    }
    if kkt.free.size:
        local, slopes = Local(regions, region, measured), [f"dJ/d{name}" for name in problem.inputs]
        found["reduced_gradient"] = [
            linear_text(slopes, row, 1 / problem.span) for row in local.directions()
        ]
        found["linear"] = _linear_design(local, largest_subset) if local.curved else None
    return found
