"""`when: continuous` on plants whose response is not the model's."""

import numpy as np
import pytest

from benchmarks import response
from benchmarks.plants.case import in_folder
from benchmarks.plants.restless import CASES
from tests.loop.test_continuous import WINDOW, alarms, continuous, course
from tests.projects import node
from trimtab.records import Decision


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["inventory", "min_wait", "held_quality", "beyond_fit", "wrong_side"]
)
def test_the_case_gives_its_right_result(name):
    assert [check.text for check in response.checks(name, 0) if not check.right] == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("agent", "obstacle"),
    [
        ({"constraints": ["power >= 700"]}, "crosses the limit power >= 700"),
        ({"max_probe_cost": 5}, "costs more than max_probe_cost"),
    ],
)
def test_a_better_optimum_that_is_out_of_reach_is_named(agent, obstacle):
    start = {"inputs": {"yaw": {"initial": 15}}}
    case = in_folder(CASES / "response" / "wrong_side").changed(start, start, agent)
    run = case.run(16)
    assert min(move.inputs["yaw"] for move in run.moves) > 0
    reasons = [r.reason for r in run.records if isinstance(r, Decision) and r.kind != "tracking"]
    assert any("seems to lie near yaw = -1" in text and obstacle in text for text in reasons)


@pytest.mark.long
def test_a_transient_that_would_break_a_limit_is_taken_in_small_steps(tmp_path):
    """A step in a overshoots in the level by twice its lasting effect."""
    equations = [
        "der(level) = (a + b + 6 * (a - felt) - level) / tau",
        "der(felt) = (a - felt) / 4",
    ]
    rig = continuous(tmp_path, plant={"states": {"felt": {"initial": 1}}, "equations": equations})
    rows = course(rig, 20 * WINDOW)
    assert rows[:, 2].max() < 5.05
    assert rig.inputs == pytest.approx([3, 2], abs=0.1)
    assert not alarms(rig)


def test_a_cycles_price_is_the_optimums_while_that_is_still_far_off(tmp_path):
    """At (3, 2) the cost falls by 2 for each metre, and the first steps are nowhere near."""
    rig = continuous(tmp_path, model={"parameters": {"gain": 1.0}})
    rig.run_until(WINDOW + 10)
    assert sum(rig.inputs) < 4
    assert rig.all(Decision)[-1].shadow_prices["level <= 5"] == pytest.approx(2, rel=0.25)


@pytest.mark.long
def test_an_equality_follows_a_moving_demand_with_no_alarm(tmp_path):
    agent = {"constraints": ["a + b == wish"], "parameters": {"wish": {"node": node("wish")}}}
    plant = {"events": [{"at": "5min", "set": {"wish": 5}, "over": "3min"}]}
    rig = continuous(tmp_path, agent, plant)
    rig.run_until(299)
    before = len(alarms(rig))
    rows = course(rig, 180)
    assert np.abs(rows[:, :2].sum(axis=1) - np.linspace(4, 5, 180)).max() < 0.02
    assert len(alarms(rig)) == before


def test_with_no_model_a_cost_that_is_undefined_at_zero_is_learned_too(tmp_path):
    bounds = {name: {"min": 0, "max": 6} for name in "ab"}
    agent = {"model": None, "setpoints": bounds, "minimize": "1 / level", "constraints": []}
    rig = continuous(tmp_path, agent)
    rig.run_until(5 * WINDOW)
    supervisor = rig.loop.supervisor
    gains = supervisor.mismatch.slopes(supervisor.estimator.estimate.steady)
    assert gains[0] == pytest.approx([1, 1], abs=0.15)
    assert sum(rig.inputs) > 3
    assert rig.status.earnings.now == pytest.approx(1 / 1.5 - 1 / sum(rig.inputs), rel=0.25)
