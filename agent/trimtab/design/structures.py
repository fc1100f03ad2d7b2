"""What could be held in a region, written as an engineer would use it, and which to choose."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.linalg import qr

from trimtab.arrays import Array, as_array
from trimtab.design import linear
from trimtab.design.local import Local
from trimtab.design.losses import outcome
from trimtab.design.subsets import best_subset

_NEGLIGIBLE, _LEAST_LEAD = 1e-7, 0.01
# More signals are worth having if they save this share of the least loss, and also this share of
# what fixed inputs lose.
_OF_LEAST, _OF_FIXED = 0.1, 0.02


def linear_text(names: Sequence[str], weights: Array, sizes: Array | float = 1.0) -> str:
    """A sum in the model's language. Terms that are negligible at their ``sizes`` are left out."""
    effects = np.abs(weights * sizes)
    terms = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):.6g}*'.removeprefix('1*')}{name}"
        for name, weight, effect in zip(names, weights, effects, strict=True)
        if effect > _NEGLIGIBLE * effects.max()
    ]
    return " ".join(sorted(terms, key=lambda term: term[0] == "-" or "*" in term)).lstrip("+ ")


def _condition(rows: Array) -> float:
    return float(np.linalg.cond(rows / np.linalg.norm(rows, axis=1, keepdims=True)))


def _leads(H: Array, sizes: Array, Gy: Array) -> list[int]:
    """From those that pivoting picks, one lead at a time is swapped for a better one."""
    basis = np.linalg.qr((H * sizes).T)[0].T
    gains = (basis / np.where(sizes > 0, sizes, np.inf)) @ Gy
    leads: list[int] = qr(basis, pivoting=True)[2][: len(H)].tolist()

    def badness(chosen: list[int]) -> float:
        inverse = np.linalg.inv(basis[:, chosen])
        return _condition(inverse @ basis) * _condition(inverse @ gains)

    while len(H) > 1:
        weighty = np.argwhere(np.abs(np.linalg.solve(basis[:, leads], basis)) > _LEAST_LEAD)
        best = min(([*leads[:row], int(k), *leads[row + 1 :]] for row, k in weighty), key=badness)
        if not badness(best) < 0.9 * badness(leads):
            break
        leads = best
    return sorted(leads)


def echelon(H: Array, sizes: Array, Gy: Array) -> Array:
    """The same combinations, each led by a signal that is in no other and has the weight 1.

    Any invertible left factor leaves the loss as it is, and the formulas often give rows that are
    all but parallel. The leads are chosen so that the rows differ well, at the signals' ``sizes``,
    and so do their gains from the inputs.
    """
    leads = _leads(H, sizes, Gy)
    found = np.linalg.solve(H[:, leads], H)
    found[:, leads] = np.eye(len(H))
    effects = np.abs(found * sizes)
    return np.where(effects > _NEGLIGIBLE * effects.max(axis=1, keepdims=True), found, 0.0)


def describe(local: Local, H: Array, rows: Sequence[int] | None = None) -> dict[str, Any]:
    """``H`` has a column for each of the candidates ``rows``, or for all."""
    columns = list(range(len(local.names)) if rows is None else rows)
    whole = np.zeros((len(H), len(local.names)))
    whole[:, columns] = H
    whole = echelon(whole, local.sizes, local.Gy)
    loss, found = local.loss(whole), outcome(local, whole)
    return {
        "names": [local.names[k] for k in columns],
        "H": whole[:, columns],
        "expressions": [linear_text(local.names, row, local.sizes) for row in whole],
        "setpoints": whole @ local.y,
        "over_region": asdict(found.with_errors) | {"crosses": found.crosses},
        "worst_case_loss": loss.worst_case,
        "average_loss": loss.average,
        "nonlinear_worst_loss": found.without_errors.worst,
        "nonlinear_average_loss": found.without_errors.average,
    }


def best_of(local: Local, size: int, among: Sequence[int]) -> dict[str, Any]:
    """The best ``size`` of the candidates ``among``, in their best combination."""
    pool = np.array(among)
    chosen = best_subset(size, local.Gy[pool], local.Juu, local.F[pool], local.Wd, local.Wn[pool])
    rows = pool[list(chosen[0])]
    H = linear.exact_local(local.Gy[rows], local.F[rows], local.Wd, local.Wn[rows])
    return describe(local, H, rows.tolist())


def recommended(
    fixed: Mapping[str, Any], others: Sequence[Mapping[str, Any]]
) -> Mapping[str, Any] | None:
    """The fewest signals that lose about the least. None if nothing can be held everywhere."""
    options = [fixed, *others]
    found = [option["over_region"] for option in options]
    losses = as_array([x["average"] if x["worst"] < np.inf else np.inf for x in found])
    if (least := losses.min()) == np.inf:
        return None
    enough = least + max(_OF_LEAST * least, _OF_FIXED * np.nan_to_num(losses[0], posinf=0))
    signals = [np.count_nonzero(np.any(option["H"], axis=0)) for option in options]
    return options[
        min(np.flatnonzero(losses <= enough), key=lambda k: (signals[k], k > 0, losses[k]))
    ]
