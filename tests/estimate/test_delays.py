"""The estimate and the laws on a plant whose dead time is in the model."""

import numpy as np
import pytest

from tests.control.trace import Trace
from tests.projects import load
from trimtab.estimate.estimator import Estimator
from trimtab.estimate.response import Dynamics
from trimtab_sim.process import Process

LATE = {"equations": ["der(level) = (gain * (delay(a, 30) + delay(b, 7.5)) - level) / tau"]}
MODELS = {
    "inputs": LATE,
    "curved": {"equations": ["der(level) = (delay(a, 30)^2 + b - level) / 0.5"]},
    "output": {
        "states": {"level": None, "x": 1},
        "define": {"level": "delay(x, 20) + delay(b, 5)"},
        "equations": ["der(x) = (a - x) / tau"],
    },
    "recycle": {
        "equations": ["der(level) = (delay(a, 0.2) + b + delay(level, 12) / 2 - level) / 4"]
    },
    "algebraic": {
        "states": {"flow": 1},
        "equations": ["der(level) = (flow - level) / tau", "2 * flow = delay(a + b, 9) + flow"],
    },
}


@pytest.mark.parametrize("name", MODELS)
def test_the_estimate_expects_what_the_plant_does(tmp_path, name):
    project, spec = load(tmp_path, {"parameters": {"gain": 1}}, MODELS[name], MODELS[name])
    problem, plant = project.problem, Process(spec, 0)
    estimator, random = Estimator(problem, project.settings, None, {}), np.random.default_rng(0)
    errors, values = [], []
    for time in range(150):
        plant.advance(time)
        estimator.predict(time, plant.state()[1], problem.model.p_nominal, np.zeros(1))
        values.append(plant.truth()[0])
        errors.append(estimator.modelled[0] - values[-1])
        if time % 17 == 1:
            plant.set_input("ab"[time % 2], random.uniform(0, 6))
    assert np.abs(errors).max() < 0.003 * np.ptp(values)


def test_the_step_response_has_the_dead_time(tmp_path):
    problem = load(tmp_path, model=LATE | {"parameters": {"tau": 20}})[0].problem
    response = Dynamics(problem, 0).at(problem.predict(np.ones(2), problem.model.p_nominal))
    for time in range(0, 100, 4):
        left = response.measurements @ response.decay(time) @ response.by_inputs / (0.8 * 6)
        expected = np.exp(-np.maximum(time - np.array([30, 7.5]), 0) / 20)
        assert left[0] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("define", "stated", "expected"),
    [
        ("delay(delay(a, 10), 20) + delay(b, 25)", "0s", 30),
        ("a + delay(a + b, 10)", "1min", 60),
        ("a + b + delay(gain, 99)", "0s", 0),
    ],
)
def test_samples_within_the_dead_time_are_left_out(tmp_path, define, stated, expected):
    model = {"define": {"flow": define, "unused": "delay(a, 500)"}}
    model["equations"] = ["der(level) = flow - level"]
    project = load(tmp_path, {"steady_state": {"min_wait": stated}}, model=model)[0]
    assert project.settings.steady_state.min_wait == expected


@pytest.mark.parametrize("law", ["mpc", "regions"])
def test_a_law_settles_without_a_swing(tmp_path, law):
    agent = {"control": law, "method": "constraint_adaptation" if law == "mpc" else "none"}
    agent["schedule"] = {"sample": "5s"}
    trace = Trace(*load(tmp_path, agent, LATE, LATE))
    run = trace.until(1600)
    assert np.abs(run.u[-20:] - [3, 2]).max() < 0.05
    assert run.q[:, 1].max() < 0.1
    assert not [news for news in trace.news() if "swinging" in news]
