"""The quadratic programs against SciPy's solver."""

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

from trimtab.control.qp import Rows, solve_qp


@pytest.mark.parametrize("seed", range(12))
def test_soft_rows_are_quadratic_penalties(seed):
    random = np.random.default_rng(seed)
    size, count = 1 + seed % 4, seed % 5
    root, gradient = random.normal(size=(size, size)), random.normal(size=size)
    hessian = root @ root.T + 0.1 * np.eye(size)
    matrix, upper = random.normal(size=(count, size)), random.normal(size=count)
    box = np.full(size, -1.0), np.full(size, 1.0)

    def cost(x):
        return x @ hessian @ x / 2 + gradient @ x + 50 * np.sum((matrix @ x - upper).clip(0) ** 2)

    rows = Rows(matrix, np.full(count, -np.inf), upper, 0.1 * np.eye(count))
    found, multipliers = solve_qp(hessian, gradient, box, rows)
    expected = minimize(cost, np.zeros(size), bounds=Bounds(*box), tol=1e-14).x
    assert found == pytest.approx(expected, abs=1e-4)
    assert multipliers == pytest.approx(100 * (matrix @ found - upper).clip(0), abs=1e-6)
