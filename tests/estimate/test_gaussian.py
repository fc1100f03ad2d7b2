"""The regression, against a textbook Kalman filter and against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, expm
from scipy.stats import multivariate_normal

from trimtab.estimate.gaussian import Regression, Solution, Variances, reestimated
from trimtab.estimate.kernels import Kind, Span

ROWS, WEIGHTS, STEP, LAG = 40, 3, 0.1, 0.3
USED = [list(Kind).index(kind) for kind in (Kind.LAGGED_WALK, Kind.COLOURED)]


def drawn(seed, drifts=0):
    """Two measurements with gaps in their readings, and one target: the last row's time again."""
    random = np.random.default_rng(seed)
    times = np.append(STEP * np.arange(1 - ROWS, 1), 0.0)
    span = Span(times, ROWS, np.zeros((ROWS + 1, 1)), 1, LAG)
    none = np.zeros((ROWS, 1))
    K = span.kernels(none, none, np.zeros(0))[USED, :-1, :-1]
    y = random.normal(size=(2, ROWS)).cumsum(axis=1) / 5
    y[random.random(y.shape) < 0.2] = np.nan
    H = random.normal(size=(2, ROWS, WEIGHTS))
    H[..., 0] = 1.0
    S = random.normal(size=(2, WEIGHTS, 1))
    G = np.concatenate([H @ S, np.zeros((2, 1, 1))], axis=1)
    R, drifting = random.uniform(0.01, 0.1, y.shape), random.normal(size=(2, ROWS + 1, drifts))
    own = random.uniform(0.1, 1, (2, WEIGHTS + len(K)))
    variances = Variances(own, random.uniform(0.1, 1, 1), random.uniform(0.1, 1, (1, drifts)))
    return Regression(y, R, H, K, G, S, K[:1], drifting), variances


def kalman(data, variances):
    """Each measurement has its weights, a walk, the lag behind it and a coloured state; the shared
    weight comes last. Gives x, P and the innovations with their standard deviations."""
    A = np.array([[0, 0, 0], [1 / LAG, -1 / LAG, 0], [0, 0, -1 / LAG]])
    Fs, Qs, Ps = [], [], []
    for *weights, walk, coloured in variances.own:
        noise = np.diag([walk, 0, 2 * coloured / LAG])
        van_loan = expm(np.block([[-A, noise], [0 * A, A.T]]) * STEP)
        Fs += [np.eye(WEIGHTS), van_loan[3:, 3:].T]
        Qs += [np.zeros((WEIGHTS, WEIGHTS)), Fs[-1] @ van_loan[:3, 3:]]
        Ps += [np.diag(weights), np.diag([walk * LAG / 2, 0, coloured])]
    F, Q, P = block_diag(*Fs, 1), block_diag(*Qs, 0), block_diag(*Ps, *variances.shared)
    x, size, innovations = np.zeros(len(P)), WEIGHTS + 3, [[], []]
    for t in range(ROWS):
        if t:
            x, P = F @ x, F @ P @ F.T + Q
        for i in np.flatnonzero(np.isfinite(data.y[:, t])):
            h = np.zeros(len(x))
            h[i * size : (i + 1) * size], h[-1] = [*data.H[i, t], 0, 1, 1], data.G[i, t, 0]
            S = h @ P @ h + data.R[i, t]
            K, innovation = P @ h / S, data.y[i, t] - h @ x
            x, P = x + K * innovation, P - np.outer(K, K) * S
            innovations[i].append((innovation / S**0.5, S**0.5))
    return x, P, innovations


def with_an_unknown_level(variances):
    """The kernel ties the walk down now, and the filter at the start. The level takes that up."""
    own = variances.own.copy()
    own[:, 0] = 1e5
    return replace(variances, own=own)


@pytest.mark.parametrize("seed", range(5))
def test_the_posterior_is_a_kalman_filters(seed):
    data, variances = drawn(seed)
    variances = with_an_unknown_level(variances)
    x, P, _ = kalman(data, variances)
    # Each measurement's present level, and its other two weights, with the shared part in them.
    T = block_diag(*[np.eye(WEIGHTS, WEIGHTS + 3)] * 2)
    T[0, 4:6] = T[3, 10:12] = 1.0
    T = np.hstack([T, data.S.reshape(-1, 1)])
    h = np.tile(np.eye(WEIGHTS, WEIGHTS + 1), (2, 1, 1))
    h[:, 0, -1] = 1.0
    found = Solution(data, variances).posterior()
    assert np.matvec(h, found.mean).ravel() == pytest.approx(T @ x, abs=1e-4)
    own = found.covariance(h, h)
    expected = T @ P @ T.T
    assert own[0] == pytest.approx(expected[:3, :3], abs=1e-4)
    assert found.variance(h).ravel() == pytest.approx(expected.diagonal(), abs=1e-4)
    summed = expected.reshape(2, 3, 2, 3).sum(axis=(0, 2))
    between = found.covariance_of_sum(h, h) - own.sum(axis=0)
    assert between == pytest.approx(
        summed - expected[:3, :3] - expected[3:, 3:], rel=0.05, abs=1e-6
    )


def test_the_innovations_are_a_kalman_filters():
    data, variances = drawn(0)
    data.y[1], variances = np.nan, with_an_unknown_level(variances)
    rows = np.isfinite(data.y[0])
    z, deviations = Solution(data, variances).innovations(0, rows, data.y[0, rows, None])
    expected = np.array(kalman(data, variances)[2][0])
    assert np.column_stack([z, deviations])[1:] == pytest.approx(expected[1:], abs=1e-3)


def covariance(data, variances):
    parts = []
    for H, R, own, g in zip(data.H, data.R, variances.own, data.drifting, strict=True):
        kernels = (
            np.tensordot(own[WEIGHTS:], data.K, 1) + g * variances.drifts @ g.T * data.bridge[0]
        )
        parts.append(H * own[:WEIGHTS] @ H.T + kernels[:ROWS, :ROWS] + np.diag(R))
    G, seen = data.G[:, :ROWS].reshape(-1, 1), np.isfinite(data.y).ravel()
    return (block_diag(*parts) + G * variances.shared @ G.T)[np.ix_(seen, seen)], seen


def evidence(data, variances):
    C, seen = covariance(data, variances)
    return multivariate_normal(cov=C).logpdf(data.y.ravel()[seen])


@pytest.mark.parametrize("part", ["own", "shared", "drifts"])
def test_the_scores_are_the_slopes_of_the_evidence(part):
    data, variances = drawn(1, drifts=2)
    a, b = (getattr(x, part) for x in Solution(data, variances).scores())
    for index in np.ndindex(a.shape):
        changed = getattr(variances, part).copy()
        changed[index] *= np.exp(1e-5)
        rise = evidence(data, replace(variances, **{part: changed})) - evidence(data, variances)
        assert (a - b)[index] / 2 == pytest.approx(rise / 1e-5, abs=1e-3)


def test_mackays_steps_end_at_the_mode():
    (data, variances), loadings = drawn(2), 2 * np.hstack([np.eye(5), np.ones((5, 1))])

    def at(factors):
        return replace(variances, own=0.01 * np.exp(factors @ loadings.T))

    def density(factors):
        return evidence(data, at(factors)) - np.sum(factors**2) / 2

    factors = np.zeros((2, 6))
    for _ in range(100):
        a, b = Solution(data, at(factors)).scores()
        factors = reestimated(factors, loadings, a.own, b.own)
    nudges = 0.05 * np.random.default_rng(0).normal(size=(20, 2, 6))
    assert density(factors) > max(density(factors + nudge) for nudge in nudges)


def test_the_size_of_a_suspected_step_is_that_of_generalized_least_squares():
    data, variances = drawn(3)
    shape = 1.0 * (np.arange(ROWS) > 30)
    C, seen = covariance(data, variances)
    s = np.append(shape, 0 * shape)[seen]
    information = s @ np.linalg.solve(C, s)
    size, error = Solution(data, variances).test(shape[:, None])
    assert size[0, 0] == pytest.approx(s @ np.linalg.solve(C, data.y.ravel()[seen]) / information)
    assert error[0, 0] == pytest.approx(information**-0.5)


@pytest.mark.parametrize("seed", range(3))
def test_every_kernel_is_a_covariance(seed):
    random = np.random.default_rng(seed)
    times = np.append(np.sort(-random.exponential(20, 30)), [0, 0.1, 2])
    apart = np.vstack([random.normal(size=(30, 3)), np.zeros((3, 3))])
    moves, to_come = random.normal(size=(2, 30, 4))
    for K in Span(times, 30, apart, 2, LAG).kernels(moves, to_come, np.array([-3.0, -0.2])):
        assert pytest.approx(K.T) == K
        assert np.linalg.eigvalsh(K).min() > -1e-9
