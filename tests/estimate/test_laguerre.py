import numpy as np
import pytest

from trimtab.estimate import laguerre


def test_each_networks_functions_are_orthogonal_and_die_out():
    times = np.linspace(0, 12, 120_001)
    values = laguerre.functions(times)
    assert np.abs(values[-1]).max() < 1e-8
    for number, (rate, count) in enumerate(laguerre.NETWORKS):
        own = values[:, number == laguerre.NETWORK]
        products = np.trapezoid(own[:, None] * own[..., None], times, axis=0)
        assert 2 * rate * products == pytest.approx(np.eye(count), abs=1e-3)


@pytest.mark.parametrize(("first", "second"), [(0.0, 0.3), (0.07, 0.5), (1.3, 0.01)])
def test_a_state_that_is_carried_on_is_the_functions_at_the_later_time(first, second):
    before, after = laguerre.functions(np.array([first, first + second]))
    assert before @ laguerre.transitions(np.array([second]))[0] == pytest.approx(after, abs=1e-9)
