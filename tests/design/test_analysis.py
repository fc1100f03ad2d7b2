import json

import numpy as np
import pytest

from benchmarks.plants.case import bundled
from tests.methods import thesis
from tests.methods.test_published import with_mass_fractions
from tests.projects import CONFIG, trimtab
from trimtab.design.analysis.summary import analyze
from trimtab.model.optimum import best_optimum
from trimtab_sim.truth import true_problem


def analysis(case, method="none", **options):
    project, plant = case.load(method)
    return analyze(project.problem, project.method_options, true_problem(project, plant), **options)


def test_the_stable_gains_of_examples_3_2_3_3_and_4_3():
    shifted = analysis(thesis.example_3_1("A"))["stability"]["constraint_adaptation"]
    assert shifted["largest_gain"] == pytest.approx(6 / 5)
    assert analysis(thesis.EXAMPLE_3_3)["stability"]["constraint_adaptation"] is None
    found = analysis(thesis.EXAMPLE_4_3)["stability"]
    assert found["modifier_adaptation"]["largest_gain"] == pytest.approx(1 / 2)
    assert found["input_filter"]["largest_gain"] == pytest.approx(1 / 2)


def test_the_eigenvalues_of_example_4_2():
    found = analysis(thesis.EXAMPLE_4_1, thesis.gains(0.8))["stability"]["modifier_adaptation"]
    values = [real for real, _ in found["eigenvalues"]]
    assert values[:3] + values[-1:] == pytest.approx([0.427, -0.395, 0.2, 0], abs=1e-3)


def test_williams_otto_is_adequate_for_modifiers_but_not_for_two_step():
    found = analysis(with_mass_fractions(), fit=["eta1", "eta2"])["adequacy"]
    assert found["modifier_adaptation"]["adequate"]
    assert found["two_step"]["unmet"] == ["the reduced gradient is zero"]


def test_parameter_set_a_of_table_2_3_gives_the_plants_optimum():
    case = bundled("williams_otto").changed(
        agent={"parameters": {"eta1": 1.0728e8, "eta2": 1.4155e13}}
    )
    assert list(analysis(case)["optimum"]["inputs"].values()) == pytest.approx(
        [4.787, 89.70], rel=2e-4
    )


def test_a_parametric_error_alone_is_adequate_and_a_concave_model_is_not():
    assert analysis(bundled("cstr"), fit=["k1"])["adequacy"]["two_step"]["adequate"]
    concave = thesis.EXAMPLE_4_3.changed(model={"define": {"cost": "-u^2"}})
    assert not analysis(concave)["adequacy"]["modifier_adaptation"]["adequate"]


def test_sensitivities_equal_reoptimization():
    case = bundled("three_tank")
    found, problem = analysis(case)["parameters"]["a32"], case.load("none")[0].problem
    up, down = (
        best_optimum(problem, problem.model.p_nominal * np.append(np.ones(7), factor))
        for factor in (1.01, 0.99)
    )
    assert list(found["inputs"].values()) == pytest.approx((up.u - down.u) / 2, rel=0.01)
    assert found["objective"] == pytest.approx((up.q[0] - down.q[0]) / 2, rel=0.01)
    assert found["constraint_seeking_cost"] > 20 * found["sensitivity_seeking_cost"] > 0


def test_the_command_in_words_and_as_json(capsys):
    command = ["analyze", CONFIG / "sofc" / "agent.yaml", "--plant", CONFIG / "sofc" / "plant.yaml"]
    assert "U_cell >= 0.7 is active" in trimtab(capsys, *command)[1]
    found = json.loads(trimtab(capsys, *command, "--json")[1])
    assert found["plant_optimum"]["objective"] == pytest.approx(0.3053, abs=1e-4)
