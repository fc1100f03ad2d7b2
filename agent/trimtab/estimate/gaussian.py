"""Gaussian process regression for several measurements, with variances chosen by the evidence.

For measurement i, at the rows that were seen and at some *targets* that were not,

    y_i = H_i w_i + G_i e + f_i + v_i,

    w_i ~ N(0, diag(lambda_i))     its own weights
    e   ~ N(0, diag(mu))           the weights that all measurements share
    f_i ~ N(0, sum_j theta_ij K_j) what varies in time
    v_i ~ N(0, diag(R_i))          noise.

The posterior is that of Rasmussen and Williams (2006), sections 2.2 and 2.7. For Markov kernels it
equals a Kalman filter's, but it is made afresh from the rows, so a change of mind about a variance
reaches back over all of them. Given e the measurements are independent, so the work grows with
their number, and not with its cube (Woodbury's identity).

The variances are log-linear in standard normal factors, and move to their posterior mode by
MacKay's (1992) fixed point. Each component j has the *fit* a_j = theta_j y' W K_j W y and the
*degrees of freedom* b_j = theta_j tr(W K_j), with W the inverse covariance of y. The evidence's
slope by log theta_j is (a_j - b_j) / 2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from trimtab.arrays import Array, Mask, as_array
from trimtab.errors import SolveError

# Added to the diagonal, relative to it: far above rounding, and far below any sensor's noise.
_JITTER = 1e-12
# Newton's steps are cut to one unit of a log variance. The first that needs no cut is the last.
_NEWTON_STEPS = 5


@dataclass(frozen=True)
class Regression:
    """M measurements, N rows and T targets. Arrays over N + T have the rows first."""

    y: Array
    """(M, N). NaN where nothing was seen."""
    R: Array
    """(M, N)"""
    H: Array
    """(M, N, weights)"""
    K: Array
    """(kernels, N + T, N + T)"""
    G: Array
    """(M, N + T, shared weights)"""
    S: Array
    """(M, weights, shared weights): what the shared weights add to the own ones."""
    bridge: Array
    """(kinds, N + T, N + T): the part of a shared drift that G leaves out. It is taken to be
    independent between the measurements (PITC, in Quinonero-Candela and Rasmussen 2005)."""
    drifting: Array
    """(M, N + T, drifts): what each shared drift does to each measurement."""


@dataclass(frozen=True)
class Variances:
    """``own`` has each measurement's lambda, then its theta."""

    own: Array
    shared: Array
    drifts: Array
    """(kinds, drifts)"""


@dataclass(frozen=True)
class Posterior:
    """Of x_i: the weights w_i + S_i e, then G_i e + f_i at the targets.

    The covariance of x_i and x_k is ``factor[i] @ factor[k].T``, plus ``own[i]`` if i is k.
    """

    mean: Array
    own: Array
    factor: Array

    def of(self, measurements: Mask | slice, states: Mask | slice) -> "Posterior":
        """The marginal of those."""
        mean, own, factor = (x[measurements][:, states] for x in (self.mean, self.own, self.factor))
        return Posterior(mean, np.ascontiguousarray(own[..., states]), factor)

    def covariance(self, a: Array, b: Array) -> Array:
        """(M, A, B), between ``a[i] @ x_i`` and ``b[i] @ x_i``."""
        return as_array((a @ self.own + a @ self.factor @ self.factor.mT) @ b.mT)

    def variance(self, h: Array) -> Array:
        """(M, A), of ``h[i] @ x_i``."""
        shared = np.sum((h @ self.factor) ** 2, axis=2)
        return as_array(np.maximum(np.vecdot(h @ self.own, h) + shared, 0.0))

    def covariance_of_sum(self, a: Array, b: Array) -> Array:
        """(A, B), between the sums of those over the measurements."""
        shared = np.sum(a @ self.factor, axis=0)
        return as_array(np.sum((a @ self.own + shared @ self.factor.mT) @ b.mT, axis=0))


class Solution:
    """One factorization, and all that follows from it."""

    def __init__(self, data: Regression, variances: Variances) -> None:
        self._data, self._variances = data, variances
        (count, rows), weights = data.y.shape, data.H.shape[-1]
        self._lambda, theta = np.split(variances.own, [weights], axis=1)
        seen = np.isfinite(data.y)
        kernels = np.tensordot(theta, data.K, 1)
        self._C: list[Array] = []
        for sizes, bridge in zip(variances.drifts, data.bridge, strict=True):
            kernels += (data.drifting * sizes) @ data.drifting.mT * bridge
        self._kernels = kernels
        self._whiten = np.zeros((count, rows, rows))
        for i in range(count):
            scaled = data.H[i] * np.sqrt(self._lambda[i])
            C = scaled @ scaled.T + kernels[i, :rows, :rows]
            C[np.diag_indices(rows)] += data.R[i] + _JITTER * C.diagonal().max()
            self._whiten[i][_square(seen[i])] = _inverse_root(C[_square(seen[i])])
            self._C.append(C)
        self._G = data.G * np.sqrt(variances.shared)
        self._H, G = self._whiten @ data.H, self._whiten @ self._G[:, :rows]
        y = np.matvec(self._whiten, np.where(seen, data.y, 0.0))
        stacked = G.reshape(count * rows, -1)
        self._root = _inverse_root(np.eye(G.shape[-1]) + stacked.T @ stacked).T
        self._U = G @ self._root
        self._e = self._root @ np.vecmat(y, self._U).sum(axis=0)
        self._residual = y - G @ self._e

    def scores(self) -> tuple[Variances, Variances]:
        """The fit a and the degrees of freedom b of each variance."""
        data, variances, rows = self._data, self._variances, self._data.y.shape[1]
        alpha, spent = np.vecmat(self._residual, self._whiten), self._whiten.mT @ self._U
        W = self._whiten.mT @ self._whiten - spent @ spent.mT
        both = np.zeros((2, len(W), *data.K.shape[1:]))
        both[0, :, :rows, :rows], both[1, :, :rows, :rows] = alpha[..., None] * alpha[:, None], W
        a_kernels, b_kernels = both.reshape(2, len(W), -1) @ data.K.reshape(len(data.K), -1).T
        a_weights = np.vecmat(self._residual, self._H) ** 2
        b_weights = np.sum(self._H**2, axis=1) - np.sum((self._H.mT @ self._U) ** 2, axis=2)
        a_own = np.hstack([a_weights, a_kernels])
        b_own = np.hstack([b_weights, b_kernels])
        g, bridge = data.drifting[:, :rows], data.bridge[:, None, :rows, :rows]
        pulled = g * alpha[..., None]
        a_drifts = np.sum(pulled * (bridge @ pulled), axis=(1, 2))
        b_drifts = np.sum(g * ((W * bridge) @ g), axis=(1, 2))
        b_shared = 1 - np.sum(self._root**2, axis=1)
        return (
            Variances(variances.own * a_own, self._e**2, variances.drifts * a_drifts),
            Variances(variances.own * b_own, b_shared, variances.drifts * b_drifts),
        )

    def test(self, shapes: Array) -> tuple[Array, Array]:
        """For each measurement and each column of ``shapes``: its least-squares size in what is
        left unexplained, and the standard error of that (Willsky and Jones 1976)."""
        s = self._whiten @ shapes
        information = np.sum(s**2, axis=1) - np.sum((s.mT @ self._U) ** 2, axis=2)
        information = np.maximum(information, 1e-12)
        return np.vecmat(self._residual, s) / information, information**-0.5

    def innovations(self, i: int, rows: Mask, y: Array) -> tuple[Array, Array]:
        """For each column of ``y``, as readings of measurement i alone at those rows: what the rows
        before did not foretell, in its standard deviation; and that standard deviation."""
        G = self._G[i, : len(rows)]
        root = _root((self._C[i] + G @ G.T)[_square(rows)])
        return solve_triangular(root, y, lower=True, check_finite=False), as_array(root.diagonal())

    def posterior(self) -> Posterior:
        data, rows, weights = self._data, self._data.y.shape[1], self._lambda.shape[1]
        across = self._whiten @ self._kernels[:, :rows, rows:]
        gain = np.concatenate([self._H * self._lambda[:, None], across], axis=2)
        own = -gain.mT @ gain
        own[:, np.arange(weights), np.arange(weights)] += self._lambda
        own[:, weights:, weights:] += self._kernels[:, rows:, rows:]
        direct = np.concatenate([data.S * np.sqrt(self._variances.shared), self._G[:, rows:]], 1)
        mean = np.vecmat(self._residual, gain) + direct @ self._e
        return Posterior(mean, own, direct @ self._root - gain.mT @ self._U)


def _square(kept: Mask) -> tuple[Any, ...]:
    """The index of those rows and columns; without a copy where they are the first."""
    count = np.count_nonzero(kept)
    return (slice(count),) * 2 if kept[:count].all() else np.ix_(kept, kept)


def _root(C: Array) -> Array:
    """The lower Cholesky factor."""
    root, failed = lapack.dpotrf(C, lower=True)
    if failed or not np.isfinite(root.diagonal()).all():
        raise SolveError("the readings are too far from any scale that the model gives them")
    return np.asarray(root, dtype=np.float64)


def _inverse_root(C: Array) -> Array:
    inverse: Array = lapack.dtrtri(_root(C), lower=True, overwrite_c=True)[0] if C.size else C
    return inverse


def reestimated(factors: Array, loadings: Array, a: Array, b: Array) -> Array:
    """MacKay's step, for log variances ``constant + loadings @ factors``.

    It minimizes sum(a exp(-d) + b d) + |factors|^2, where d is the change in the log variances.
    """
    a, b, new = np.maximum(a, 0.0), np.maximum(b, 0.0), factors
    for _ in range(_NEWTON_STEPS):
        fit = a * np.exp(np.matvec(loadings, factors - new))
        slope = np.vecmat(b - fit, loadings) + 2 * new
        curvature = (loadings.mT * fit[..., None, :]) @ loadings + 2 * np.eye(factors.shape[-1])
        step = np.linalg.solve(curvature, slope[..., None])[..., 0]
        lengths = np.abs(np.matvec(loadings, step)).max(axis=-1, keepdims=True, initial=1.0)
        new = new - step / lengths
        if np.all(lengths == 1):
            break
    return new
