"""Linear self-optimizing control, as plain functions on matrices (Skogestad 2025).

With y = Gy u + Gyd d, a cost of curvatures Juu and Jud, and F the optimal dy/dd, each function
concerns a combination c = H y to hold constant. ``Wd`` and ``Wn`` are the sizes of the disturbances
and of the noise: numbers, or one for each. A vector stands for a column.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space as kernel

from trimtab.arrays import Array, as_array
from trimtab.errors import Finding, InputError


class Loss(NamedTuple):
    """The two assume different disturbances, so the average is never below the worst case.

    They are equal when the loss matrix has rank one, as it always has with one input.
    """

    worst_case: float
    """Over all disturbances and noise of scaled 2-norm at most one."""
    average: float
    """For normal disturbances and noise, with the sizes as standard deviations."""


def matrix(values: ArrayLike) -> Array:
    found = as_array(values)
    return found.reshape(len(found) if found.ndim else 1, -1) if found.size else found


def _spread(F: ArrayLike, Wd: ArrayLike, Wn: ArrayLike) -> Array:
    sensitivity = matrix(F)
    return np.hstack([sensitivity * sizes(Wd), np.eye(len(sensitivity)) * sizes(Wn)])


def sizes(weights: ArrayLike) -> Array:
    found = as_array(weights)
    return found.diagonal() if found.ndim == 2 else found


def optimal_sensitivity(Gy: ArrayLike, Gyd: ArrayLike, Juu: ArrayLike, Jud: ArrayLike) -> Array:
    """F: how the measurements move with the disturbances when operation stays optimal."""
    curvature = matrix(Juu)
    return as_array(
        matrix(Gyd)
        - matrix(Gy) @ np.linalg.solve(curvature, as_array(Jud).reshape(len(curvature), -1))
    )


def null_space(F: ArrayLike, Gy: ArrayLike) -> Array:
    """H with H F = 0: no loss without noise. Of the possible ones, it has the largest gain."""
    free, gain = kernel(matrix(F).T), matrix(Gy)
    seen = free.T @ gain / (np.linalg.norm(gain, axis=0) + 1e-300)
    # H Gy is the square of this matrix, so half the digits are lost to it.
    if not free.size or np.linalg.matrix_rank(seen, rtol=1e-7) < gain.shape[1]:
        needed = gain.shape[1] + np.linalg.matrix_rank(matrix(F))
        raise InputError(Finding(f"the null-space method needs {needed} independent measurements"))
    return as_array(gain.T @ free @ free.T)


def exact_local(Gy: ArrayLike, F: ArrayLike, Wd: ArrayLike = 1, Wn: ArrayLike = 1) -> Array:
    """H with the least loss, given the noise."""
    spread = _spread(F, Wd, Wn)
    norms = np.linalg.norm(spread, axis=1, keepdims=True)
    inverse = np.linalg.pinv(spread / norms) / norms.T
    return as_array((inverse @ matrix(Gy)).T @ inverse)


def gradient_estimate(
    Gy: ArrayLike, Juu: ArrayLike, F: ArrayLike, Wd: ArrayLike = 1, Wn: ArrayLike = 1
) -> Array:
    """The exact local H, scaled so that H (y - y_optimal) estimates the cost's gradient."""
    combination = exact_local(Gy, F, Wd, Wn)
    return as_array(matrix(Juu) @ np.linalg.solve(combination @ matrix(Gy), combination))


def determinant_combination(Gy: ArrayLike, Gyd: ArrayLike, Juu: ArrayLike, Jud: ArrayLike) -> Array:
    """H by the determinant method of Jäschke and Skogestad (2012), a row for each input."""
    gains = np.hstack([matrix(Gy), matrix(Gyd)])
    if gains.shape[0] != gains.shape[1]:
        raise InputError(
            Finding(f"the determinant method needs exactly {gains.shape[1]} measurements")
        )
    slopes = np.hstack([matrix(Juu), as_array(Jud).reshape(len(matrix(Juu)), -1)])
    cofactors = [
        [
            (-1) ** k * np.linalg.det(np.vstack([slope, np.delete(gains, k, axis=0)]))
            for k in range(len(gains))
        ]
        for slope in slopes
    ]
    return as_array(cofactors)


def loss(
    H: ArrayLike, Gy: ArrayLike, Juu: ArrayLike, F: ArrayLike, Wd: ArrayLike = 1, Wn: ArrayLike = 1
) -> Loss:
    """The loss from holding H y constant. It is infinite if the inputs cannot move H y."""
    combination = np.atleast_2d(as_array(H))
    try:
        error = np.linalg.solve(combination @ matrix(Gy), combination @ _spread(F, Wd, Wn))
    except np.linalg.LinAlgError:
        return Loss(np.inf, np.inf)
    values = np.linalg.eigvalsh(error.T @ matrix(Juu) @ error) / 2
    return Loss(float(values[-1]), float(values.sum()))
