"""What `trimtab design` says to hold, and what it says that loses."""

import json
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from benchmarks.plants.case import static
from benchmarks.plants.hard import small
from tests.design.cases import disturbed
from tests.design.test_design import regions_of, value
from tests.projects import trimtab, write_files
from trimtab import linear
from trimtab.design.local import Local
from trimtab.design.structures import describe, echelon
from trimtab.design.summary import describe_region
from trimtab.settings.design import Design


def case_of(cost, define, noise, **ranges):
    case = static("", {"u": (-10, 10, 0)}, define, {}, noise, {"minimize": cost})
    parameters = {"parameters": dict.fromkeys(ranges, 0.0)}
    return disturbed(case.changed(parameters, parameters), **ranges)


def design_of(case, input_error):
    regions = regions_of(case)
    return describe_region(regions, regions.regions[0], (), 2, input_error)["linear"]


@pytest.mark.parametrize("count", [1, 5])
def test_a_fixed_input_on_a_quadratic_cost_against_the_closed_form(count, monkeypatch):
    """The loss is (d1 + d2 + ... + e)^2. Each d has the variance 1/3, and e has 0.09."""
    monkeypatch.setattr("trimtab.design.regions._SCATTERED", 12)
    monkeypatch.setattr("trimtab.design.regions._GRID", {1: 3, 2: 3})
    ranges = {f"d{k}": (-1, 1) for k in range(count)}
    regions = regions_of(case_of(f"(u - {' - '.join(ranges)})^2", {"y": "u"}, {"y": 1}, **ranges))
    found = describe(Local(regions, regions.regions[0], (), 0.3), np.ones((1, 1)), [1])
    off = abs(found["setpoints"][0])
    assert found["average_loss"] == pytest.approx(found["worst_case_loss"])
    assert found["over_region"]["average"] == pytest.approx(count / 3 + 0.09 + off**2, rel=0.02)
    assert found["over_region"]["worst"] == pytest.approx((count + off + 2 * 0.3) ** 2)
    assert found["nonlinear_worst_loss"] == pytest.approx((count + off) ** 2)


def test_a_subset_on_a_nonlinear_model_against_monte_carlo_and_brute_force():
    define = {"y1": "u + 0.05 * u^3 - 2 * d", "y2": "u + d^2"}
    cost, noise = "exp(u - d) - u + 0.2 * d * u", {"y1": 0.05, "y2": 0.1}
    found = design_of(case_of(cost, define, noise, d=(0, 2)), 0.08)
    pair = found["subsets"][1]
    (weights,), (setpoint,), sigmas = pair["H"], pair["setpoints"], noise | {"u": 0.08}

    def loss(d, errors):
        def objective(u):
            return np.exp(u - d) - u + 0.2 * d * u

        def missed(u):
            y = {"y1": u + 0.05 * u**3 - 2 * d, "y2": u + d**2, "u": u}
            read = [y[n] + sigmas[n] * e for n, e in zip(pair["names"], errors, strict=True)]
            return weights @ read - setpoint

        return objective(brentq(missed, -3, 5)) - minimize_scalar(objective, (-1, 3)).fun

    random = np.random.default_rng(0)
    draws = [loss(d, random.standard_normal(2)) for d in np.linspace(0, 2, 2000)]
    corners = product(np.linspace(0, 2, 21), product((-2, 2), repeat=2))
    assert pair["over_region"]["average"] == pytest.approx(np.mean(draws), rel=0.08)
    assert pair["over_region"]["worst"] == pytest.approx(max(loss(*x) for x in corners), rel=1e-3)
    assert value(*pair["expressions"], dict.fromkeys(pair["names"], 1)) == pytest.approx(
        weights.sum(), rel=1e-5
    )
    assert (
        found["recommended"]["over_region"]["average"]
        < 0.1 * found["fixed_inputs"]["over_region"]["average"]
    )


def test_a_setpoint_that_cannot_be_held_everywhere_is_not_recommended():
    """y is the gradient's twin at the centre, but it cannot come down to 1 for d above 1."""
    case = case_of("(u + d / 2 - 1)^2", {"y": "u^2 + d"}, {"y": 0}, d=(-1.5, 1.5))
    found = design_of(case, 0.0)
    assert found["singles"][0]["name"] == "y"
    assert found["singles"][0]["over_region"]["worst"] == np.inf
    assert found["recommended"]["expressions"] == ["u"]


def test_a_limit_that_a_choice_would_cross_is_named():
    """At the optimum u = d, y is 0. With u held at 0 it is d, which goes up to 1."""
    case = case_of("(u - d)^2", {"y": "d - u"}, {"y": 0.01}, d=(-1, 1))
    found = design_of(case.changed(agent={"constraints": ["y <= 0.98"]}), 0.0)
    assert found["fixed_inputs"]["over_region"]["crosses"] == ["y <= 0.98"]
    assert found["recommended"]["expressions"] == ["y"]
    assert found["recommended"]["over_region"]["crosses"] == []


def test_the_evaporators_two_combinations_and_their_gains_are_far_from_parallel(monkeypatch):
    monkeypatch.setattr("trimtab.design.regions._GRID", {1: 2})
    regions = regions_of(disturbed(small("wide_bounds"), X1=(4.95, 5.05)))

    def condition(rows):
        return np.linalg.cond(rows / np.linalg.norm(rows, axis=1, keepdims=True))

    for share in (0, 0.001, 0.01):
        local = Local(regions, regions.regions[0], (), share * regions.problem.span)
        raw = linear.exact_local(local.Gy, local.F, local.Wd, local.Wn)
        H = echelon(raw, local.sizes, local.Gy)
        others = [
            np.linalg.solve(raw[:, pair], raw)
            for pair in combinations(range(len(local.names)), 2)
            if np.linalg.cond((raw * local.sizes)[:, pair]) < 1e8
        ]
        found, formula, *others = (
            np.array([condition(x * local.sizes), condition(x @ local.Gy)])
            for x in (H, raw, *others)
        )
        assert found[0] < 2
        assert np.all(found < formula / 3)
        assert found.prod() < 1.2 * min(map(np.prod, others))
        assert local.loss(H) == pytest.approx(local.loss(raw), rel=1e-4)


def files(folder, input_error):
    design = {"disturbances": {"wish": {"min": 3.5, "max": 4.5}}, "time_limit": "1ms"}
    return write_files(folder, {"design": design | {"input_error": input_error}})[0]


@pytest.mark.parametrize(
    ("given", "errors"),
    [(None, [0.06, 0.06]), ("5%", [0.3, 0.3]), (0.1, [0.1, 0.1]), ({"b": 0.5}, [0.06, 0.5])],
)
def test_the_forms_of_an_input_error(given, errors):
    design = Design.model_validate({"input_error": given})
    assert design.input_errors(["a", "b"], [6, 6]) == pytest.approx(errors)


def test_an_inputs_error_chooses_the_input_and_adds_to_the_loss(tmp_path, capsys):
    """Along the limit a + b is fixed. With b held, the loss is 2 (e + wish / 2)^2."""
    found = json.loads(trimtab(capsys, "design", files(tmp_path, {"a": 0.5}), "--json")[1])
    fixed = found["regions"][0]["linear"]["fixed_inputs"]
    assert (found["input_error"], fixed["names"]) == ({"a": 0.5, "b": 0.06}, ["b"])
    assert fixed["over_region"]["average"] == pytest.approx(2 * (0.06**2 + 1 / 48), rel=0.01)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("much", "design.input_error: expected zero or more, in the input"),
        ({"a": -1}, "design.input_error.a: expected zero or more"),
        ({"c": 1}, 'design.input_error.c: the model has no input "c"'),
    ],
)
def test_a_bad_input_error(tmp_path, capsys, given, cause):
    status, _, err = trimtab(capsys, "design", files(tmp_path, given))
    assert (status, "agent.yaml:" in err, cause in err) == (2, True, True)


def test_the_terminal_and_the_report_open_with_what_to_hold(tmp_path, capsys):
    report = tmp_path / "design.html"
    out = trimtab(capsys, "design", files(tmp_path, {"a": 0}), "--report", report)[1]
    assert out.strip().splitlines()[:6] == [
        "What to control in region 1",
        "With wish from 3.5 to 4.5:",
        "Hold this limit: level <= 5.",
        "Also hold:",
        "    a = 3.625",
        "That loses 0.0415 on average and 0.126 at worst. No combination below does much better "
        "than leaving the inputs still.",
    ]
    page = report.read_text(encoding="utf-8")
    assert page.index("That loses 0.0415") < page.index("<figure") < page.index("<table")
