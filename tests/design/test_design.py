import json

import numpy as np
import pytest

from benchmarks.plants.case import bundled, static
from tests.design.cases import CASE_I, CASE_II, disturbed
from tests.projects import CONFIG, trimtab
from trimtab.design.elimination import invariants
from trimtab.design.invariant_search import find_invariants
from trimtab.design.invariants import task_of
from trimtab.design.polynomials import NoInvariant
from trimtab.design.regions import RegionMap
from trimtab.design.summary import describe_region
from trimtab.model.compiled import CASADI
from trimtab.model.expressions import names_in, parse_expression
from trimtab.model.optimum import best_optimum
from trimtab.project import load_project


def regions_of(case):
    project = case.load("none")[0]
    return RegionMap(project.problem, project.settings.design.disturbances)


def derived(case, symbolic=True):
    regions = regions_of(case)
    return invariants(task_of(regions, regions.regions[0], ()), symbolic)


def value(text, values):
    return float(CASADI.build(parse_expression(text), values))


def assert_proportional(found, expected, **fixed):
    names = {*names_in(parse_expression(found)), *names_in(parse_expression(expected))}
    random = np.random.default_rng(0)
    points = [{name: random.uniform(1, 2) for name in names} | fixed for _ in range(4)]
    ratios = [value(found, point) / value(expected, point) for point in points]
    assert ratios == pytest.approx([ratios[0]] * 4)


def test_case_one():
    assert_proportional(*derived(CASE_I), "c_AF*c_A + c_AF*c_CF - c_AF*c_C - c_A^2")


def test_equation_65_of_case_two():
    (found,) = derived(CASE_II.changed(agent={"measurements": {"q": None}}))
    expected = (
        "-c_Bin^2*F_A^2 - F_A^2*c_Ain*c_Bin + 6*F_A*c_Ain*k2*c_B^2*V + 2*F_A*c_Ain*Fm*c_B"
        " - F_A*c_Ain*Fm*c_Bin + Fm^2*c_B^2 + c_Bin^2*Fm^2 + 4*V^2*k2^2*c_B^4"
        " - 2*c_Bin*Fm^2*c_B - 4*V*k2*c_B^2*c_Bin*Fm + 4*V*k2*c_B^3*Fm"
    )
    assert_proportional(found, expected, Fm=22.0)


def test_the_linear_quadratic_case():
    define = {"y1": "0.9 * u + 0.1 * d", "y2": "0.5 * u - d"}
    case = static("", {"u": (-2, 2, 0)}, define, {}, {"y1": 0, "y2": 0}, {"minimize": "(u - d)^2"})
    case = case.changed({"parameters": {"d": 0.1}}, {"parameters": {"d": 0.1}})
    assert_proportional(*derived(disturbed(case, d=(-1, 0.9))), "y1 + 2 * y2")


def test_the_command_finds_case_twos_regions_and_invariants_that_mark_the_optima(capsys, tmp_path):
    agent, report = CONFIG / "cstr" / "design.yaml", tmp_path / "design.html"
    regions = json.loads(trimtab(capsys, "design", agent, "--json", "--report", report)[1])[
        "regions"
    ]
    assert [r["active"] for r in regions] == [["F <= 22"], ["q <= 1e6", "F <= 22"], ["q <= 1e6"]]
    assert [r["neighbours"] for r in regions] == [[1], [0, 2], [1]]
    low, high = regions[1]["extent"]["k1"]
    assert 0.65 < low < 0.70 < 0.80 < high < 0.85
    assert "Region 3" in report.read_text(encoding="utf-8")
    problem = load_project(agent).problem
    for region, k1 in ((regions[0], 0.41), (regions[2], 1.37)):
        p = np.append(k1, problem.model.p_nominal[1:])
        best, values = best_optimum(problem, p).u, []
        for u in (best - [0.2, -0.2], best, best + [0.2, -0.2]):  # noqa: RUF005
            names = (*problem.inputs, *problem.measurements, *problem.parameters[1:])
            known = dict(zip(names, [*u, *problem.predict(u, p).y, *p[1:]], strict=True))
            values.append(value(*region["invariants"], known))
        assert values[0] * values[2] < 0
        assert abs(values[1]) < 1e-3 * abs(values[0])
        assert region["linear"]["F_check"] < 1e-4


def test_parallel_units_have_equal_marginal_costs_and_local_losses_match_the_nonlinear_ones():
    define = {"J1": "a * u1^2", "J2": "2 * u2^2", "J3": "u3^2 + u3"}
    inputs = dict.fromkeys(("u1", "u2", "u3"), (0, 10, 3))
    case = static(
        "", inputs, define, {}, {"J1": 0}, {"minimize": "J1 + J2 + J3"}, ["u1 + u2 + u3 == 9"]
    )
    case = disturbed(
        case.changed({"parameters": {"a": 1}}, {"parameters": {"a": 1}}), a=(0.95, 1.05)
    )
    regions = regions_of(case)
    found = describe_region(regions, regions.regions[0], (), 3)
    for text in found["reduced_gradient"]:
        assert sorted(text.replace("dJ/du", "").strip("123 ").split())[0] in "+-"
        assert "*" not in text
    assert len(derived(case, symbolic=False)) == 2
    assert found["linear"]["exact_local"]["nonlinear_worst_loss"] < 1e-4


def test_two_disturbances():
    regions = regions_of(disturbed(bundled("cstr"), k1=(0.3, 1.5), c_Bin=(1.4, 1.6)))
    assert len(regions.regions) == 3
    for region in regions.regions:
        sample = region.samples[len(region.samples) // 2]
        best = best_optimum(regions.problem, regions.parameters(sample.share))
        assert sample.kkt.at.point.u == pytest.approx(best.u, rel=1e-4)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (CASE_I.changed(agent={"measurements": {"c_C": None}}), "too few measurements"),
        (disturbed(bundled("williams_otto"), F_A=(1.7, 2.0)), r"not polynomial.*exp\(\)"),
    ],
)
def test_without_invariants_the_cause_is_named_and_the_linear_design_stands(case, cause):
    regions = regions_of(case)
    with pytest.raises(NoInvariant, match=cause):
        invariants(task_of(regions, regions.regions[0], ()), True)
    assert describe_region(regions, regions.regions[0], (), 2)["linear"]["exact_local"][
        "expressions"
    ]


def test_the_time_limit():
    assert "did not finish" in find_invariants(regions_of(CASE_II), (), 0.01)[0].message
