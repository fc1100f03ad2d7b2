import numpy as np
import pytest
import yaml

from tests.fit.records import fit, noisy, respond, steps, write_csv
from trimtab.project import load_model

A = steps(1, moves=6, hold=40)
MODEL = """# My own words.
inputs:
  a: {min: 0, max: 10}
parameters: {gain: 1, tau: 20, late: 2, bias: 0, spare: 7}   # and these
states: {x: 1}
define: {y: x + bias}
equations:
  - der(x) = (gain * delay(a, late) - x) / tau
"""


@pytest.fixture
def run(tmp_path, capsys):
    def fit_model(model, columns, *flags):
        (tmp_path / "model.yaml").write_text(model, encoding="utf-8")
        data = write_csv(tmp_path / "steps.csv", columns)
        return fit(capsys, tmp_path, data, "--model", tmp_path / "model.yaml", *flags)

    return fit_model


def values_of(report):
    return {row["name"]: row["value"] for row in report["parameters"]}


def test_parameters_are_found_within_their_errors_and_the_file_keeps_its_words(run, tmp_path):
    report = run(MODEL, {"a": A, "y": noisy(2.5 * respond(A, [1], [8, 1], 5) - 3, 0.1)})
    truth = {"gain": 2.5, "tau": 8, "late": 5, "bias": -3}
    for row in report["parameters"]:
        assert abs(row["value"] - truth[row["name"]]) < 4 * row["standard_error"] < 0.5
    text = (tmp_path / "fitted.yaml").read_text()
    assert yaml.safe_load(text)["parameters"] == pytest.approx(values_of(report) | {"spare": 7})
    assert ("# My own words." in text, "# and these" in text) == (True, True)
    assert not report["warnings"]


def test_the_standard_error_is_that_of_linear_regression(run):
    model = "inputs: {a: {min: 0, max: 10}}\nparameters: {gain: 1}\ndefine: {y: gain * a}"
    a = steps(3, moves=200, hold=2)
    [row] = run(model, {"a": a, "y": noisy(2 * a, 0.5)})["parameters"]
    assert row["standard_error"] == pytest.approx(0.5 / np.linalg.norm(a), rel=0.4)


def test_parameters_that_cannot_be_told_apart_are_named(run):
    model = MODEL.replace("gain * delay(a, late)", "gain / spare * a")
    columns = {"a": A, "y": noisy(2 * respond(A, [1], [8, 1]), 0.1)}
    report = run(model, columns, "--parameters", "gain,spare,tau,late")
    assert "gain and spare cannot be told apart" in report["warnings"][0]
    assert "nothing about late" in report["warnings"][1]
    found = values_of(report)
    assert (found["gain"] / found["spare"], found["tau"]) == pytest.approx((2, 8), rel=0.02)
    assert [row["standard_error"] is None for row in report["parameters"]] == [1, 1, 0, 1]


def test_an_algebraic_state_a_recorded_parameter_and_an_unsettled_start(run):
    model = """
inputs: {a: {min: 0, max: 10}}
parameters: {k: 1, tau: 5, feed: 0}
states: {x: 1, z: 1}
equations: ["der(x) = (z - x) / tau", "2 * z = k * a + feed"]
"""
    feed = steps(7, moves=4)
    x = respond((3 * A + feed) / 2, [1], [15, 1]) + 9 * np.exp(-np.arange(len(A)) / 15)
    columns = {
        "a": A,
        "feed": feed,
        "TI-1": noisy(x, 0.05),
        "z": noisy((3 * A + feed) / 2, 0.05, 1),
    }
    report = run(model, columns, "--outputs", "x=TI-1,z")
    assert values_of(report) == pytest.approx({"k": 3, "tau": 15}, rel=0.01)


def test_a_delayed_state_is_fed_back(run):
    model = MODEL.replace("gain * delay(a, late)", "a + gain * delay(x, 16)").replace(
        "gain: 1", "gain: 0.2"
    )
    fine, x = np.repeat(A[:90], 50), [A[0] / 0.5] * 801
    for value in fine:
        x.append(x[-1] + (value + 0.5 * x[-801] - x[-1]) / 6 / 50)
    report = run(model, {"a": A[:90], "x": x[800:-1:50]}, "--parameters", "gain,tau")
    assert values_of(report) == pytest.approx({"gain": 0.5, "tau": 6}, rel=0.01)


def test_mistakes_name_their_cause(run):
    columns = {"a": A, "y": A}
    assert 'did you mean "gain"' in run(MODEL, columns, "--parameters", "gian")
    assert "--inputs a=COLUMN" in run(MODEL, {"b": A, "y": A})
    assert "--outputs NAME=COLUMN" in run(MODEL, {"a": A, "w": A})
    assert 'model.yaml:8: equations[1]: unknown name "taw"' in run(
        MODEL.replace("/ tau", "/ taw"), columns
    )


@pytest.mark.parametrize("key", ["k", "k[1..1]"], ids=["in place", "by extends"])
@pytest.mark.parametrize("truth", [2, 5])
def test_a_fitted_parameter_keeps_its_range_or_widens_it(run, tmp_path, key, truth):
    name = key.replace("..1", "")
    model = f"""inputs: {{a: {{min: 0, max: 10}}}}
parameters:
  {key}: {{value: 1, min: 0.5, max: 3}}
define:
  y: {name} * a"""
    report = run(model, {"a": A, "y": noisy(truth * A, 0.01)})
    entry = load_model(tmp_path / "fitted.yaml")[0].ranges[name]
    assert (entry.value, *entry.ends) == pytest.approx((truth, 0.5, max(truth, 3)), rel=0.01)
    assert ["widened" in text for text in report["warnings"]] == [True] * (truth > 3)
    assert ("extends" in (tmp_path / "fitted.yaml").read_text()) == (key != name)
