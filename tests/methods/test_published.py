"""Figures of Marchetti (2009) and of Krishnamoorthy and Skogestad (2020)."""

from itertools import combinations

import numpy as np
import pytest

from benchmarks.plants.case import bundled
from tests.methods import thesis
from tests.methods.stepper import Stepper
from tests.methods.thesis import gains
from tests.projects import node
from trimtab.methods.parts import gradients
from trimtab.methods.parts.excitation import gradient_errors
from trimtab.model.optimum import best_optimum

PLAIN = {"name": "constraint_adaptation", "constraint_gain": 1}


@pytest.mark.parametrize(
    ("name", "parameter", "value", "inputs", "objective", "active"),
    [
        ("three_tank", "a32", 0.0285, [4.948, 4.416], 43.985, ["h2 >= 5"]),
        ("three_tank", "a32", 0.015, [6.221, 3.924], 54.106, ["h2 >= 5"]),
        ("williams_otto", "F_A", 1.8275, [4.787, 89.70], 190.98, []),
        ("williams_otto", "F_A", 2.2, [5.643, 91.78], 205.98, []),
        (
            "williams_otto_limits",
            "F_A",
            1.8275,
            [4.389, 80.50],
            75.81,
            ["x_A <= 0.12", "x_G <= 0.08"],
        ),
        ("cstr", "k1", 0.3, [8.211, 13.789], 8.053, ["F <= 22"]),
        ("cstr", "k1", 0.75, [8.171, 13.829], 11.161, ["q <= 1e6", "F <= 22"]),
        ("cstr", "k1", 1.5, [7.615, 13.054], 12.301, ["q <= 1e6"]),
        ("sofc", "demand", 0.2, [0.517e-3, 1.141e-3, 13.97], 0.3959, ["utilization <= 0.7"]),
        ("sofc", "demand", 0.3, [0.855e-3, 1.905e-3, 21.43], 0.3562, ["U_cell >= 0.7"]),
        ("sofc", "demand", 0.4, [1.323e-3, 2.516e-3, 28.57], 0.3053, ["U_cell >= 0.7"]),
        ("sofc", "demand", 0.45, [2.091e-3, 3.137e-3, 30], 0.2155, ["air_ratio >= 3"]),
    ],
)
def test_plant_optima(name, parameter, value, inputs, objective, active):
    run = Stepper(bundled(name), "none")
    run.set(parameter, value, told=False)
    best = best_optimum(run.truth, run.true_p)
    assert best.u == pytest.approx(inputs, rel=5e-4)
    assert abs(best.q[0]) == pytest.approx(objective, rel=2e-4)
    assert [limit for limit in best.prices(run.truth) if "==" not in limit] == active


@pytest.mark.parametrize(
    ("name", "parameter", "values", "most"),
    [
        ("cstr", "k1", (0.3, 0.5, 0.75, 1.0, 1.5), 0.006),
        ("sofc", "demand", (0.2, 0.3, 0.4, 0.45), 1e-4),
    ],
)
def test_constraint_adaptation_loses_little(name, parameter, values, most):
    for value in values:
        run = Stepper(bundled(name), "constraint_adaptation")
        run.set(parameter, value, told=parameter == "demand")
        q, best = run.run(40).true(), best_optimum(run.truth, run.true_p).q[0]
        assert abs(q[0] / best - 1) < most
        assert np.all(q[1:] < 1e-5 * run.truth.scales[1:])


@pytest.mark.parametrize(("plant", "bias"), [("A", [-1 / 5, 0]), ("B", [-69 / 290, 14 / 29])])
def test_example_3_1(plant, bias):
    run = Stepper(thesis.example_3_1(plant), PLAIN).run(45)
    assert run.state.modifiers.bias[1:] == pytest.approx(bias, abs=1e-5)
    assert not run.alarms


def test_example_3_2_is_stable_below_six_fifths_only():
    stable, unstable = (
        Stepper(thesis.example_3_1("A"), PLAIN | {"constraint_gain": gain}).run(70)
        for gain in (1.1, 1.3)
    )
    assert stable.u == pytest.approx([2 / 3, 2 / 3], abs=1e-4)
    assert not stable.alarms
    assert "oscillate" in unstable.alarms[-1]


def test_example_3_3_diverges_is_reported_and_holds_until_someone_steps_in():
    run = Stepper(thesis.EXAMPLE_3_3, "constraint_adaptation").run(20)
    assert "diverges" in run.alarms[0]
    assert np.array_equal(run.path[8], run.u)
    run.u = np.array([1.0, 0.5])
    assert run.run(1).proposals[-1].alarm is None


@pytest.mark.parametrize("gain", [0.3, 0.7, 1.0])
def test_example_3_4_converges_by_an_infeasible_path(gain):
    method = PLAIN | {"constraint_gain": gain, "move_bounds": True}
    run = Stepper(thesis.EXAMPLE_3_4, method).run(60)
    assert run.u == pytest.approx([14 / 27, 22 / 27], abs=1e-4)
    assert max(run.true(u)[1:].max() for u in run.path) > 1e-4


@pytest.mark.parametrize(
    "method",
    [
        gains(0.8),
        gains(0.8) | {"modify": "outputs"},
        gains(0.8) | {"probe_every": 3},
        {"name": "modifier_adaptation", "input_gain": 0.7},
        {"name": "isope", "input_gain": 0.7},
    ],
)
def test_example_4_1(method):
    run = Stepper(thesis.EXAMPLE_4_1, method).run(60)
    assert run.u == pytest.approx([2.8726, 2.1632], abs=1e-3)
    probes = sum(proposal.kind == "exploring" for proposal in run.proposals)
    assert probes == (24 if "probe_every" in method else 40)


def test_example_4_3_converges_for_gains_below_one_half_only():
    stable, unstable = (Stepper(thesis.EXAMPLE_4_3, gains(gain)).run(60) for gain in (0.4, 0.6))
    assert stable.u == pytest.approx([1], abs=2e-3)
    assert "oscillate" in unstable.alarms[-1]


def with_mass_fractions():
    names = ["x_A", "x_B", "x_E", "x_G", "x_P"]
    agent = {
        "measurements": {"profit": None}
        | {name: {"node": node(name), "noise": 0} for name in names}
    }
    return bundled("williams_otto").changed(agent=agent, plant={"sensors": dict.fromkeys(names, 0)})


def test_the_two_step_approach_misses_the_optimum_and_isope_finds_it():
    fit = {"parameters": ["eta1", "eta2"]}
    run = Stepper(with_mass_fractions(), {"name": "two_step", **fit}).run(15)
    assert run.u == pytest.approx([4.805, 84.03], rel=2e-4)
    error = (
        run.proposals[-1].predicted
        - run.problem.predict(run.u, run.state.modifiers.parameters(run.problem, run.p)).y
    )
    assert error @ error == pytest.approx(8.9e-5, rel=0.01)
    run = Stepper(with_mass_fractions(), {"name": "isope", **fit}).run(60)
    assert run.u == pytest.approx([4.787, 89.70], rel=1e-3)


def test_two_step_warns_of_parameters_that_it_cannot_identify():
    run = Stepper(bundled("williams_otto"), {"name": "two_step", "parameters": ["eta1", "eta2"]})
    assert run.run(1).alarms == ["The measurements cannot identify eta1, eta2."]


def test_the_best_probe_and_its_error_bound():
    step = gradients.best_step(3, 1030)
    past = np.array([[0, 0], [step, 0]])
    assert step == pytest.approx(0.0763, abs=5e-5)
    assert gradients.probe_error(step, 3, 1030, 2) == pytest.approx(111.2, abs=0.05)
    assert gradient_errors(np.array([[0, step]]), past, 3, 1030).max() == pytest.approx(
        111.2, abs=0.05
    )


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_noise_term_is_the_interval_over_the_nearest_complement_subspaces(size):
    points = np.random.default_rng(size).random((size + 1, size))
    distances = []
    for count in range(1, size + 1):
        for chosen in combinations(range(size + 1), count):
            one, other = points[list(chosen)], np.delete(points, chosen, axis=0)
            within = np.vstack([one[1:] - one[0], other[1:] - other[0]])
            distances.append(abs(np.linalg.svd(within)[2][-1] @ (one[0] - other[0])))
    assert gradient_errors(points[:1], points[1:], 0.2, 0).max() == pytest.approx(
        0.2 / min(distances)
    )


THESIS_DUAL = {"name": "dual_modifier_adaptation", "curvature": 1030, "noise_interval": 3}


def from_the_models_optimum(method, seed):
    run = Stepper(bundled("williams_otto"), method, seed)
    run.u = best_optimum(run.problem, run.p).u
    return run


def points_to_arrive(run):
    return next(k for k, u in enumerate(run.path) if run.true(u)[0] < -190.98 + 1.5)


def test_dual_adaptation_arrives_in_fewer_points_than_finite_differences():
    probing = {"name": "modifier_adaptation", "probe_step": 0.0763}
    dual, differences = (
        np.median(
            [points_to_arrive(from_the_models_optimum(method, seed).run(25)) for seed in range(5)]
        )
        for method in (THESIS_DUAL, probing)
    )
    assert dual < differences


def test_dual_adaptation_keeps_its_gradient_error_within_the_bound_and_follows_the_feed():
    run = from_the_models_optimum(THESIS_DUAL, seed=0).run(2)
    for _ in range(18):
        visits, problem = run.run(1).state.visits[::-1], run.problem
        gaps = run.method.quantity_gaps(visits)
        estimate = gradients.slopes(problem, visits, gaps, np.zeros((1, 2)))
        true = (
            run.truth.predict(visits[0].u, run.true_p).dq_du
            - problem.predict(visits[0].u, run.p).dq_du
        )
        assert np.linalg.norm((estimate - true) * problem.span) < 111.2
    assert all(proposal.kind == "improving" for proposal in run.proposals[2:])
    run.set("F_A", 2.2, told=True)
    assert -np.mean([run.true(u)[0] for u in run.run(15).path[-6:]]) > 205.98 - 3
