"""Small dense quadratic programs with soft rows, solved by DAQP."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError


@dataclass(frozen=True)
class Rows:
    """``lower <= matrix @ x - give @ s <= upper``, where the slacks s cost half their squares."""

    matrix: Array
    lower: Array
    upper: Array
    give: Array


@lru_cache(maxsize=32)
def _solver(variables: int, rows: int) -> Any:
    shapes = {"h": ca.Sparsity.dense(variables, variables), "a": ca.Sparsity.dense(rows, variables)}
    options = {"error_on_fail": False, "daqp": {"primal_tol": 1e-9, "iter_limit": 2000}}
    return ca.conic("qp", "daqp", shapes, options)


def solve_qp(
    hessian: Array, gradient: Array, box: tuple[Array, Array], rows: Rows
) -> tuple[Array, Array]:
    """The minimizer and each row's multiplier. The Hessian must be positive definite."""
    size, slacks = len(gradient), rows.give.shape[1]
    full = np.eye(size + slacks)
    full[:size, :size] = hessian
    unbounded = np.full(slacks, np.inf)
    given = {
        "h": full,
        "g": np.append(gradient, np.zeros(slacks)),
        "a": np.hstack([rows.matrix, -rows.give]),
        "lba": rows.lower,
        "uba": rows.upper,
        "lbx": np.append(box[0], -unbounded),
        "ubx": np.append(box[1], unbounded),
    }
    if any(np.isnan(values).any() for values in given.values()):
        raise SolveError("the model's prediction is undefined here")
    solver = _solver(size + slacks, len(rows.lower))
    # A buffer spares the conversion of each matrix, which would take longer than the solve.
    buffer, run = solver.buffer()
    flat = {name: as_array(values.ravel(order="F")) for name, values in given.items()}
    found = {"x": np.zeros(size + slacks), "lam_a": np.zeros(len(rows.lower))}
    for name, values in flat.items():
        buffer.set_arg(solver.index_in(name), values.data)
    for name, values in found.items():
        buffer.set_res(solver.index_out(name), values.data)
    run()
    if not (buffer.stats()["success"] and np.isfinite(found["x"]).all()):
        raise SolveError("its quadratic program has no solution")
    return np.clip(found["x"][:size], *box), found["lam_a"]
