"""The verdicts of `trimtab analyze`, against what rehearsals then show."""

import json

import numpy as np
import pytest

from benchmarks.plants.case import bundled, static
from tests.methods import thesis
from tests.projects import trimtab
from trimtab.design.analysis.summary import analyze
from trimtab.design.analysis.verdicts import Judge
from trimtab_sim.rehearsal import rehearse_project
from trimtab_sim.truth import true_problem

TANKS = bundled("three_tank").changed(plant={"events": None})
TWO_DIPS = {"cost": "(u^2 - 1)^2 - 0.5 * u"}


def verdict(project, plant):
    problem, options, truth = project.problem, project.method_options, true_problem(project, plant)
    return Judge(problem, truth, analyze(problem, options, truth)).verdict(options)


def both(case, method, cycles):
    loaded = case.load(method)
    return verdict(*loaded), rehearse_project(*loaded, [0], cycles, instant=True).runs[0]


@pytest.mark.parametrize(
    ("case", "method", "cycles", "expected"),
    [
        (TANKS, "auto", 12, "works"),
        (TANKS, "constraint_adaptation", 12, "works"),
        (TANKS, "modifier_adaptation", 24, "partly"),
        (bundled("cstr"), {"name": "two_step", "parameters": ["k1"]}, 12, "works"),
        (bundled("williams_otto"), "constraint_adaptation", 12, "partly"),
        (thesis.EXAMPLE_4_3, thesis.gains(0.25, "dual_modifier_adaptation"), 20, "works"),
        (bundled("williams_otto"), "isope", 30, "works"),
    ],
)
def test_a_rehearsal_loses_what_the_verdict_says(case, method, cycles, expected):
    told, run = both(case, method, cycles)
    share = np.mean([point.loss for point in run.points[-6:]])
    assert told.verdict == expected == ("works" if share < 0.05 else "partly")
    if method != "auto":
        assert told.loss / run.loss_unit.size == pytest.approx(share, rel=0.2, abs=0.01)


@pytest.mark.parametrize(
    ("case", "method", "cause"),
    [
        (thesis.EXAMPLE_3_3, "constraint_adaptation", "diverges"),
        (thesis.EXAMPLE_4_3, thesis.gains(0.8), "well below 0.5"),
        (bundled("evaporator"), "modifier_adaptation", "Noise swamps"),
    ],
)
def test_what_is_said_to_fail_alarms_or_loses_much_in_a_rehearsal(case, method, cause):
    told, run = both(case, method, 20)
    assert told.verdict == "fails"
    assert cause in told.why + told.advice
    assert run.alarms or np.mean([point.loss for point in run.points[-10:]]) > 0.3


def test_the_advised_gain_mends_it():
    assert verdict(*thesis.EXAMPLE_4_3.load(thesis.gains(0.25))).verdict == "works"


def test_a_local_optimum_is_named():
    case = static(
        "", {"u": (-2, 2, -1.5)}, TWO_DIPS, {}, {"cost": 0}, {"minimize": "cost"}, (), 0.05
    )
    for method in ("auto", "modifier_adaptation"):
        told = verdict(*case.load(method))
        assert (told.verdict, "local optimum" in told.why) == ("partly", True)


def test_the_command_leads_with_the_verdicts_and_without_a_plant_promises_nothing(tmp_path, capsys):
    thesis.EXAMPLE_4_3.write(tmp_path)
    out = trimtab(capsys, "analyze", tmp_path / "agent.yaml")[1]
    assert out.startswith("auto: should work\n")
    assert "two_step: cannot be told" in out
    assert "Without --plant" in out


def test_limits_that_cannot_be_met_fail_every_method(tmp_path, capsys):
    thesis.EXAMPLE_4_3.changed(agent={"constraints": ["u >= 6"]}).write(tmp_path)
    agent, plant = tmp_path / "agent.yaml", tmp_path / "plant.yaml"
    found = json.loads(trimtab(capsys, "analyze", agent, "--plant", plant, "--json")[1])
    assert [entry["verdict"] for entry in found["verdicts"].values()] == ["fails"] * 6


def test_a_method_that_cannot_rest_is_not_also_said_to_converge(tmp_path, capsys):
    kinked, smooth = {"cost": "max(u, -u)"}, {"cost": "(u - 0.5)^2"}
    static("", {"u": (-2, 2, -1.5)}, kinked, smooth, {"cost": 0}, {"minimize": "cost"}).write(
        tmp_path
    )
    out = trimtab(capsys, "analyze", tmp_path / "agent.yaml", "--plant", tmp_path / "plant.yaml")[1]
    assert "modifier_adaptation: does not work" in out
    assert "Modifier adaptation" not in out
