"""Inputs that do not obey, on the small test plant."""

import pytest

from benchmarks.plants import hard
from tests.loop.rig import Rig
from tests.projects import node
from trimtab.records import Intent

OPTIMUM = pytest.approx([3, 2], abs=0.04)
METHODS = ["auto", "constraint_adaptation", "modifier_adaptation", "dual_modifier_adaptation"]


@pytest.mark.parametrize("method", METHODS)
def test_the_others_are_optimized_while_one_is_out_of_service(tmp_path, method):
    agent = {"method": method, "setpoints": {"a": {"in_service": node("a_auto")}}}
    agent |= {"on_operator_change": "pause"}
    events = [{"at": "0s", "operator": {"a_auto": 0}}, {"at": "50s", "operator": {"a": 2.5}}]
    rig = Rig(tmp_path, agent, {"server": {"tags": {"a_auto": {"value": 1}}}, "events": events})
    rig.run_until(900)
    assert {name for _, name, _ in rig.writes()} == {"b"}
    assert rig.inputs == pytest.approx([2.5, 2.5], abs=0.2)
    assert rig.status.alarms[0].startswith("The input a is out of service.")
    rig.inject(operator={"a_auto": 1})
    rig.run_until(1400)
    assert next(i for i in rig.all(Intent, since=900) if "a" in i.values).before["a"] == 2.5
    assert rig.inputs == pytest.approx([3, 2], abs=0.3)


@pytest.mark.parametrize("who", [{"method": "auto"}, {}, {"control": "regions", "method": "none"}])
@pytest.mark.long
def test_an_input_without_effect_from_the_start_is_named_parked_and_taken_back(tmp_path, who):
    rig = Rig(
        tmp_path, who, {"events": [{"at": "0s", "for": "700s", "fault": "manual", "tags": "a"}]}
    )
    rig.run_until(690)
    assert rig.status.alarms[0].startswith("The input a has no effect")
    assert rig.inputs[1] == pytest.approx(3, abs=0.05)
    assert rig.said("Moving to a = 1 kg/s")
    rig.start_agent(rig.memory)
    rig.run_for(2)
    assert rig.status.alarms[0].startswith("The input a has no effect")
    assert max(rig.step() or rig.plc.process.truth()[0] for _ in range(900)) < 5.2
    assert rig.inputs == OPTIMUM
    assert not rig.status.alarms


def test_an_input_that_the_model_overrates_is_not_called_dead(tmp_path):
    plant = {"equations": ["der(level) = (0.15 * a + b - level) / tau"]}
    rig = Rig(tmp_path, plant=plant)
    rig.run_until(700)
    assert not rig.said("has no effect")
    assert rig.inputs == pytest.approx([4, 3], abs=0.01)


def test_a_half_applied_move_is_planned_again_at_once(tmp_path):
    """From (2.5, 2.5), the move to (3, 2) would break the limit without its second half."""
    plant = {"inputs": {"a": {"initial": 2.5}, "b": {"initial": 2.5}}}
    plant["events"] = [{"at": "0s", "fault": "write_refused", "tags": "b"}]
    rig = Rig(tmp_path, {"method": {"constraint_gain": 1}, "schedule": {"every": "2min"}}, plant)
    assert max(rig.step() or sum(rig.inputs) for _ in range(400)) < 5.03
    assert "input b are refused" in rig.status.alarms[0]


@pytest.mark.parametrize("law", ["mpc", "regions", "primal_dual", "region_mpc"])
def test_a_law_drops_a_target_that_an_operator_has_overruled(tmp_path, law):
    rig = Rig(tmp_path, {"control": law, "schedule": {"every": "1h"}})
    rig.run_until(100)
    assert sum(rig.inputs) > 2
    rig.inject(operator={"a": 0.5, "b": 0.5})
    rig.run_until(250)
    assert rig.inputs == pytest.approx([0.5, 0.5], abs=0.01)


def test_operator_limits_that_cross_stop_only_their_own_input(tmp_path):
    agent = {"setpoints": {"a": {"operator_min": node("low"), "operator_max": node("high")}}}
    rig = Rig(tmp_path, agent, {"server": {"tags": {"low": {"value": 3}, "high": {"value": 2}}}})
    rig.run_until(400)
    assert rig.inputs == pytest.approx([1, 3])
    assert "leave no room for a" in rig.status.alarms[0]


@pytest.mark.long
def test_a_step_test_that_the_model_sends_the_wrong_way_does_not_stay_over_a_limit():
    run = hard.hard(12).when("continuous").run(25, seed=12)
    assert any("to see whether it has an effect" in getattr(x, "text", "") for x in run.records)
    assert run.scores.over < 0.03
