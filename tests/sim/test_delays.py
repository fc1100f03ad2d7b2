"""delay() in the simulator, against closed forms."""

import math

import numpy as np
import pytest

from trimtab.settings.plant import PlantFile
from trimtab_sim.process import Process


def process(instant=False, **keys):
    plant = {"inputs": {"u": {"min": 0, "max": 9, "initial": 1}}, "sensors": {"y": 0}} | keys
    return Process(PlantFile.model_validate(plant), 0, instant)


def step_response(plant, times, value=2):
    plant.set_input("u", value)
    return [plant.advance(time) or plant.truth()[0] for time in times]


def lag(time, tau):
    return -math.expm1(-max(time, 0) / tau)


@pytest.mark.parametrize("sample", [7, 45, 400])
@pytest.mark.parametrize("dead", [0, 0.01, 1.5])
@pytest.mark.parametrize("before_the_lag", [True, False])
def test_a_lag_with_dead_time(sample, dead, before_the_lag):
    first, last = (f"delay(u, {dead})", "x") if before_the_lag else ("u", f"delay(x, {dead})")
    equations = [f"der(x) = ({first} - x) / 2"]
    plant = process(time_unit="min", states={"x": 1}, define={"y": last}, equations=equations)
    times = np.arange(sample, 500, sample)
    expected = [1 + lag(time - 60 * dead, 120) for time in times]
    assert step_response(plant, times) == pytest.approx(expected, abs=2e-6)


def test_a_jump_comes_through_two_delays_whole():
    plant = process(define={"a": "delay(u, 3)", "y": "delay(a^2, 4.5) + u"})
    assert step_response(plant, [1, 7.499, 7.5, 7.501, 99]) == pytest.approx([3, 3, 6, 6, 6])


def test_feedback_through_a_delay():
    plant = process(states={"y": 1}, equations=["der(y) = u - delay(y, 1)"])
    times = np.arange(0.7, 9, 0.7)
    # Each pass round the loop adds a power of the time since it began.
    expected = [
        1 - sum((k - 1 - time) ** k / math.factorial(k) for k in range(1, int(time) + 2))
        for time in times
    ]
    assert step_response(plant, times) == pytest.approx(expected, abs=2e-6)


def test_an_algebraic_recycle_makes_a_staircase():
    plant = process(states={"y": 1}, equations=["y = u + 0.5 * delay(y, 10)"])
    assert step_response(plant, [5, 15, 39]) == pytest.approx([3, 3.5, 3.875])


def test_a_transport_delay_follows_the_flow():
    ramp = {"at": "0s", "over": "100s", "set": {"feed": 100}}
    keys = {"parameters": {"feed": 0, "V": 40}, "define": {"y": "delay(feed, V / u)"}}
    plant = process(**keys, events=[ramp])
    assert step_response(plant, [10, 30]) == pytest.approx([0, 10], abs=1e-5)
    assert step_response(plant, [31, 109, 200], value=4) == pytest.approx([21, 99, 100], abs=1e-5)


def test_a_delay_is_gone_at_steady_state():
    plant = process(instant=True, define={"y": "3 * delay(u, 1000)"})
    assert step_response(plant, [0]) == [6]
