import numpy as np
import pytest

from tests.projects import CONFIG, load, node
from trimtab.model.optimum import Tracker, best_optimum, optimize
from trimtab.project import load_project


def problem_of(name):
    return load_project(CONFIG / name / "agent.yaml", method="none").problem


@pytest.mark.parametrize("name", ["cstr", "sofc", "three_tank", "williams_otto_limits"])
def test_derivatives_match_central_differences(name):
    problem = problem_of(name)
    random, inputs = np.random.default_rng(1), len(problem.inputs)
    gap = 0.05 * problem.y_scales * random.standard_normal(len(problem.measurements))
    weights = random.standard_normal(len(problem.scales)) / problem.scales
    z = np.append(problem.model.u_initial, problem.model.p_nominal)

    def first(z):
        prediction = problem.predict(z[:inputs], z[inputs:], gap)
        slope = np.hstack([prediction.dq_du, problem.by_parameters(prediction)[1]])
        return weights @ prediction.q, weights @ slope

    steps = np.diag(1e-6 * z)
    gradient = [(first(z + h)[0] - first(z - h)[0]) / 2e-6 for h in steps]
    hessian = [(first(z + h)[1] - first(z - h)[1]) * z / 2e-6 for h in steps]
    exact = problem.hessian(problem.predict(z[:inputs], z[inputs:], gap), weights)
    assert first(z)[1] * z == pytest.approx(np.array(gradient), rel=1e-4, abs=1e-4)
    assert exact * np.outer(z, z) == pytest.approx(np.array(hessian), rel=1e-3, abs=1e-3)


def test_measurements_replace_the_model_through_definitions():
    problem = problem_of("sofc")
    u, p = np.array([1.5e-3, 3e-3, 25.0]), problem.model.p_nominal
    plant = problem.observe(u, p, np.array([770.0, 0.72]))
    efficiency = (0.72 * 5 * 25 - 3.5e5 * 3e-3**2) / (242000 * 1.5e-3)
    assert plant.q[:2] == pytest.approx([-efficiency, 0.72 * 5 * 25 / 250 - 0.4])
    assert not any(problem.unmeasured(row) for row in range(len(plant.q)))


def test_what_is_not_measured_comes_from_the_model(tmp_path):
    model = {"define": {"total": "a + b"}}
    agent = {"measurements": {"level": None, "total": node("total")}}
    problem = load(tmp_path, agent, model=model)[0].problem
    assert problem.unmeasured(1) == ["level"]
    plant = problem.observe(np.array([1.0, 1.0]), problem.model.p_nominal, np.array([99.0]))
    assert plant.q[1] == pytest.approx(0.8 * 2 - 5)


def test_back_off_and_shadow_price(tmp_path):
    limit = {"expression": "level <= 5", "backoff": 1, "name": "overflow"}
    problem = load(tmp_path, {"constraints": [limit]})[0].problem
    optimum = best_optimum(problem, problem.model.p_nominal)
    assert optimum.u == pytest.approx([3, 2], abs=1e-6)
    assert optimum.prices(problem) == pytest.approx({"overflow": 2 / 0.8})


def test_an_infeasible_problem_gives_the_least_violation(tmp_path):
    problem = load(tmp_path, {"constraints": ["level >= 20"]})[0].problem
    optimum = best_optimum(problem, problem.model.p_nominal)
    assert not optimum.feasible
    assert optimum.u == pytest.approx([6, 6])


def test_the_search_backs_away_from_where_the_model_fails(tmp_path):
    agent = {"minimize": "-a - b - 0.1 * log(4 - a)", "constraints": None}
    problem = load(tmp_path, agent)[0].problem
    track = Tracker(problem, problem.model.p_nominal)
    found = optimize(problem, track, problem.model.u_initial, problem.lower, problem.upper)
    assert found.u == pytest.approx([3.9, 6], abs=1e-3)


def test_the_optimum_equals_brute_force():
    problem = problem_of("cstr")
    p, shares = problem.model.p_nominal, np.linspace(0, 1, 40)
    grid = [
        problem.predict(problem.lower + problem.span * [a, b], p).q for a in shares for b in shares
    ]
    brute = min(q[0] for q in grid if (q[1:] <= 0).all())
    assert brute - 0.1 < best_optimum(problem, p).q[0] <= brute
