import numpy as np
import pytest
import yaml

from tests.fit.records import as_plant, fit, noisy, respond, rms, simulate, steps, write_csv
from tests.projects import trimtab

A, B = steps(1), steps(2, 20, 30, moves=9, hold=80)
PLAIN = noisy(3 + 2 * respond(A, [1], [10, 1], 4), 0.1)
A_TO_Y = ("--inputs", "a", "--outputs", "y")


@pytest.fixture
def run(tmp_path, capsys):
    def fit_columns(columns, *flags, inputs="a", outputs="y", hold_out=False):
        """Holding data out takes a second fit, so most tests do without."""
        path = write_csv(tmp_path / "steps.csv", columns)
        flags += () if hold_out else ("--validate", path)
        return fit(capsys, tmp_path, path, "--inputs", inputs, "--outputs", outputs, *flags)

    return fit_columns


def test_each_inputs_gain_lag_and_dead_time_and_the_noise_are_found(run):
    y = noisy(2 * respond(A, [1], [6, 1], 9) - 0.7 * respond(B, [1], [18, 1]), 0.1)
    report = run({"a": A, "b": B, "y": y}, inputs="a,b", hold_out=True)
    found = [(r["gain"], r["lag_s"], r["dead_time_s"], r["curved"]) for r in report["responses"]]
    assert found[0] == pytest.approx((2, 6, 9, False), rel=0.03)
    assert found[1] == pytest.approx((-0.7, 18, 0, False), rel=0.03)
    assert report["outputs"]["y"]["noise"] == pytest.approx(0.1, rel=0.15)
    assert report["outputs"]["y"]["held_out_rms"] < 0.12
    assert report["inputs"]["b"] == {"min": B.min(), "max": B.max()}
    assert not report["warnings"]


PLANTS = {
    "a peak before the lag": lambda u: respond(9 - (u - 5) ** 2, [1], [12, 1], 5),
    "curved after the lag": lambda u: 0.1 * respond(u, [1], [12, 1]) ** 2,
    "inverse response": lambda u: respond(u, [-9, 1], [40, 14, 1]),
    "oscillating": lambda u: respond(u, [1], [16, 2.4, 1], 2),
    "no dynamics": lambda u: 1e6 + 3 * u,
    "a jump that fades": lambda u: (
        respond(u, [1], [12, 1]) + 0.2 * (u**2 - respond(u**2, [1], [4, 1]))
    ),
}


@pytest.mark.parametrize("kind", PLANTS)
def test_the_written_model_follows_the_plant_through_other_moves(run, tmp_path, kind):
    run({"a": A, "y": noisy(PLANTS[kind](A), 0.03)})
    other = np.append(A[0], steps(5, A.min(), A.max(), moves=3, hold=40))
    truth = PLANTS[kind](other)
    assert rms(simulate(as_plant(tmp_path, "y"), {"a": other})[0] - truth) < 0.03 * truth.std()


def test_held_out_data_are_not_fitted(run):
    report = run({"a": A, "y": PLAIN + 6 * (np.arange(len(A)) >= 540)}, hold_out=True)
    assert report["outputs"]["y"]["held_out_rms"] == pytest.approx(6, rel=0.05)
    assert "predicted poorly" in " ".join(report["warnings"])


def test_spikes_gaps_and_an_unsettled_start_change_little(tmp_path, capsys):
    y = PLAIN + 8 * np.exp(-np.arange(len(A)) / 10)
    y[[100, 333]], y[200:203] = -9999, 60
    path = write_csv(tmp_path / "steps.csv", {"a": A, "y": y})
    lines = path.read_text().splitlines()
    path.write_text("\n".join(lines[:400] + lines[470:]))
    [found] = fit(capsys, tmp_path, path, *A_TO_Y, "--validate", path)["responses"]
    assert (found["gain"], found["lag_s"], found["dead_time_s"]) == pytest.approx(
        (2, 10, 4), rel=0.06
    )


def test_an_input_logged_when_it_changes_and_an_analyser_that_holds(tmp_path, capsys):
    rows = [f"{k},y,{value}" for k, value in enumerate(np.repeat(PLAIN[::6], 6))]
    rows += [f"{k},a,{A[k]}" for k in range(0, len(A), 60)]
    (path := tmp_path / "long.csv").write_text("\n".join(["time,tag,value", *rows]))
    [found] = fit(capsys, tmp_path, path, *A_TO_Y, "--validate", path)["responses"]
    assert (found["gain"], found["lag_s"], found["dead_time_s"]) == pytest.approx(
        (2, 10, 4), rel=0.03
    )


def test_it_says_when_inputs_moved_too_little_or_only_together(run):
    assert "b never moved" in run({"a": A, "b": 0 * A + 4, "y": PLAIN}, inputs="a,b")
    assert "a and b moved only together" in run({"a": A, "b": 5 - 2 * A, "y": PLAIN}, inputs="a,b")
    assert "a moved too little" in run({"a": A / 1000, "y": noisy(A / 1000, 1)})
    report = run({"a": A, "b": A + B / 5, "y": PLAIN}, inputs="a,b")
    assert "a and b moved mostly together" in report["warnings"][0]
    assert "b moved too little, or has no effect" in report["warnings"][1]


def test_names_and_units_stay_text(run, tmp_path):
    columns = {"FIC-1.SP [${HOME}: #]": A, "on (<b>°C)": 2 * A}
    run(columns, "--report", tmp_path / "fit.html", inputs="FIC*", outputs="on")
    assert as_plant(tmp_path, ["on"]).spec.inputs["FIC_1_SP"].unit == "$ {HOME}: #"
    assert yaml.safe_load((tmp_path / "fitted.yaml").read_text("utf-8"))["units"]["on"] == "<b>°C"
    assert "<b>°C" not in (tmp_path / "fit.html").read_text("utf-8")


def test_no_file_is_replaced_unasked_and_the_data_never(run, tmp_path, capsys):
    (model := tmp_path / "fitted.yaml").write_text("mine")
    columns, data = {"a": A, "y": 2 * A}, tmp_path / "steps.csv"
    assert "--force" in run(columns)
    assert 'no column "z"' in run(columns, "--force", outputs="z")
    assert "cannot write" in run(columns, "--force", "--report", data / "fit.html")
    assert model.read_text() == "mine"
    flags = ("--inputs", "a", "--outputs", "y", "--force")
    assert "uses this file" in trimtab(capsys, "fit", data, *flags, "-o", data)[2]
    assert run(columns, "--force")["responses"][0]["gain"] == pytest.approx(2)


def test_a_short_dead_time_that_many_inputs_share_is_found(run):
    inputs = {name: steps(k, moves=40, hold=60) for k, name in enumerate("abcde")}
    y = noisy(respond(sum(inputs.values()), [1], [10, 1], 2), 0.2)
    found = run(inputs | {"y": y}, inputs="a,b,c,d,e")["responses"]
    assert [row["dead_time_s"] for row in found] == pytest.approx([2] * 5, abs=0.3)
