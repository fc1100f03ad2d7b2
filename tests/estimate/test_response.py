"""Step responses against the simulator's integrator."""

import numpy as np
import pytest

from tests.projects import CONFIG, load
from trimtab.estimate.response import Dynamics
from trimtab.project import load_plant, load_project
from trimtab_sim.process import Process


@pytest.mark.parametrize(("name", "step"), [("sofc", 10), ("williams_otto_limits", 100)])
def test_step_responses_match_a_simulated_step(name, step):
    path = CONFIG / name / "plant.yaml"
    problem = load_project(path.with_stem("agent"), {"model": "plant.yaml"}, method="none").problem
    at = problem.predict(problem.model.u_initial, problem.model.p_nominal)
    response, plant = Dynamics(problem, 0).at(at), Process(load_plant(path), 0)
    plant.set_input(problem.inputs[0], at.point.u[0] + 1e-3 * problem.span[0])
    for time in step * np.arange(6):
        plant.advance(time)
        left = response.measurements @ response.decay(time) @ response.by_inputs
        expected = (at.dy_du * problem.span - left)[:, 0]
        assert (plant.truth() - at.y) / 1e-3 == pytest.approx(expected, rel=0.02, abs=1e-6)


@pytest.mark.parametrize(("tau", "lag", "expected"), [(4, 0, 4), (9000, 0, 9000), (20, 20, 43)])
def test_time_constants(tmp_path, tau, lag, expected):
    problem = load(tmp_path, model={"parameters": {"tau": tau}})[0].problem
    at = problem.predict(problem.model.u_initial, problem.model.p_nominal)
    response = Dynamics(problem, lag).at(at)
    found = response.time_constants(response.limits, at.dq_du[1:] * problem.span, 1.0)
    assert found == pytest.approx([expected], rel=0.12)
