import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from trimtab.settings.plant import PlantFile
from trimtab_sim.process import Process

LAG = {
    "inputs": {"u": {"min": 0, "max": 10, "initial": 1}},
    "parameters": {"k": 2},
    "states": {"x": 0},
    "equations": ["der(x) = k * u - x"],
    "sensors": {"x": 0},
}


def process(seed=0, **changes):
    return Process(PlantFile.model_validate(LAG | changes), seed)


def course(plant, times):
    return [plant.advance(time) or plant.truth()[0] for time in times]


@pytest.mark.parametrize("times", [np.arange(1, 100) * 3.0, np.cumsum(np.arange(1, 25) * 0.7)])
def test_a_step_response_in_the_files_time_unit(times):
    plant = process(time_unit="min")
    plant.set_input("u", 3)
    assert course(plant, times) == pytest.approx(6 - 4 * np.exp(-times / 60), rel=1e-6)


def test_steps_and_ramps_equal_an_independent_integration():
    events = [{"at": "2.5s", "set": {"k": 4}}, {"at": "5s", "set": {"k": 1}, "over": "6s"}]
    times = np.arange(1, 150) / 10

    def rate(t, x):
        return (2 if t < 2.5 else np.interp(t, [5, 11], [4, 1])) - x

    expected = solve_ivp(rate, (0, 15), [2], t_eval=times, rtol=1e-11, atol=1e-11, max_step=0.05).y[
        0
    ]
    assert course(process(events=events), times) == pytest.approx(expected, rel=1e-5)


def test_an_algebraic_state_follows_its_input_at_once():
    equations = ["z^3 = u", "der(x) = z - x"]
    plant = process(states={"x": 1, "z": 1}, equations=equations, sensors={"x": 0, "z": 0})
    plant.set_input("u", 8)
    assert plant.truth() == pytest.approx([1, 2])
    assert course(plant, [1.0]) == pytest.approx([2 - math.exp(-1)], rel=1e-6)


def test_a_tank_can_run_dry_and_fill_again():
    plant = process(states={"x": {"initial": 1, "min": 0}}, equations=["der(x) = u - sqrt(x)"])
    plant.set_input("u", 0)
    assert course(plant, np.arange(1.0, 6))[-1] == pytest.approx(0, abs=1e-3)
    plant.set_input("u", 2)
    assert course(plant, np.arange(6.0, 80))[-1] == pytest.approx(4, rel=1e-3)


def test_noise_is_seeded_and_has_its_sigma():
    def samples(seed):
        plant = process(seed, sensors={"x": 0.3})
        return [plant.measure()["x"] for _ in range(2000)]

    assert samples(1) == samples(1) != samples(2)
    assert (np.mean(samples(1)), np.std(samples(1))) == pytest.approx((2, 0.3), abs=0.02)


def test_a_wandering_parameter_has_its_sigma_however_it_is_sampled():
    events = [{"at": "0s", "wander": {"k": {"sigma": 0.1, "time": "10s"}}}]
    static = {"states": {}, "equations": [], "define": {"x": "k"}, "events": events}
    fine, coarse = (course(process(**static), np.arange(0, 8000, step)) for step in (2.0, 10.0))
    assert fine[::5] == coarse
    assert np.std(fine) == pytest.approx(0.1, rel=0.1)
