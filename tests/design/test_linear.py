"""The examples of Skogestad (2025), and of Jäschke and Skogestad (2012)."""

from itertools import combinations

import numpy as np
import pytest

from trimtab import InputError, linear

GY, GYD = [0.1, 20, 10, 1], [-0.1, 0, -5, 0]
F = linear.optimal_sensitivity(GY, GYD, 2, -2)


def test_the_toy_example():
    singles = [linear.loss(row, GY, 2, F).worst_case for row in np.eye(4)]
    assert singles == pytest.approx([100, 1.0025, 0.26, 2])
    (H,) = linear.exact_local(GY, F)
    assert H / np.linalg.norm(H) == pytest.approx([0.0206, -0.2317, 0.9725, -0.0116], abs=1e-4)
    assert linear.loss(H, GY, 2, F).worst_case == pytest.approx(0.0405, abs=1e-4)
    assert linear.best_subset(2, GY, 2, F)[0] == (1, 2)
    (pair,) = linear.null_space(F[1:3], GY[1:3])
    assert pair / pair[0] == pytest.approx([1, -4])


def test_the_marathon_runner_and_the_reflux_example():
    (H,) = linear.null_space([0.25, -0.2], [1, 1])
    assert H / H[0] == pytest.approx([1, 1.25])
    assert linear.exact_local([1, 1], [0.25, -0.2])[0] == pytest.approx([0.989, 1.009], abs=1e-3)
    (H,) = linear.exact_local([0.01, 1], [0, 0.2])
    assert H / H[0] == pytest.approx([1, 96.15], abs=0.01)


def test_the_determinant_method():
    (H,) = linear.determinant_combination([0.9, 0.5], [0.1, -1], 2, -2)
    assert H / H[0] == pytest.approx([1, 2])


def test_with_little_noise_the_gradient_estimate_is_the_gradient():
    H, (u, d) = linear.gradient_estimate(GY, 2, F, Wn=1e-6), (0.3, -0.4)
    assert H @ (u * np.array(GY) + d * np.array(GYD)) == pytest.approx([2 * (u - d)])


def test_too_few_measurements_for_the_null_space_method():
    with pytest.raises(InputError, match="needs 3 independent measurements"):
        linear.null_space([[1, 0], [0, 1]], [1, 1])


def test_a_gain_that_is_only_rounding_is_no_independent_measurement():
    with pytest.raises(InputError, match="needs 3 independent measurements"):
        linear.null_space([1, 1, 0], [[1, 0], [0, 1], [1e-12, 1e-12]])


@pytest.mark.parametrize("seed", range(6))
def test_branch_and_bound_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    gain, sensitivity, root = (random.standard_normal(shape) for shape in ((9, 2), (9, 3), (2, 2)))
    curvature, noise, size = root @ root.T + np.eye(2), random.uniform(0.05, 1, 9), 2 + seed

    def average(rows):
        parts = gain[rows], sensitivity[rows], [1, 2, 3], noise[rows]
        return linear.loss(linear.exact_local(*parts), parts[0], curvature, *parts[1:]).average

    brute = min(map(list, combinations(range(9), size)), key=average)
    rows, loss = linear.best_subset(size, gain, curvature, sensitivity, [1, 2, 3], noise)
    assert (list(rows), loss) == (brute, pytest.approx(average(brute)))
