"""Trips, and sensors that mislead, on the small test plant."""

import pytest

from tests.loop.rig import Rig
from tests.projects import CONFIG, HANDSHAKE, node
from trimtab.loop.events import Command
from trimtab.records import Decision
from trimtab_sim import rehearse

AT_OPTIMUM = {"inputs": {"a": {"initial": 3}, "b": {"initial": 2}}}
OPTIMUM = pytest.approx([3, 2], abs=0.04)
EXACT = {"method": {"constraint_gain": 1}}
TWINS = {
    "model": {"define": {"twin": "level"}},
    "agent": {"measurements": {"twin": {"node": node("twin"), "noise": 0.01}}},
    "plant": AT_OPTIMUM | {"define": {"twin": "level"}, "sensors": {"twin": 0.01}},
}


def gains(*steps):
    return AT_OPTIMUM | {"events": [{"at": f"{t}s", "set": {"gain": g}} for t, g in steps]}


@pytest.mark.parametrize("law", [None, "regions"])
def test_room_from_an_unexplained_step_waits_for_a_person(tmp_path, law):
    rig = Rig(tmp_path, {"control": law}, gains((100, 0.75)))
    rig.run_until(300)
    assert rig.inputs == OPTIMUM
    (alarm,) = rig.status.standing
    assert alarm.confirms
    assert alarm.text.startswith("level fell suddenly")
    assert not rig.status.in_control
    assert rig.command(Command("acknowledge", alarm=alarm.key)).accepted
    rig.run_until(600)
    assert sum(rig.inputs) == pytest.approx(5 / 0.75, abs=0.05)
    assert not rig.status.alarms


def test_room_that_a_second_sensor_bears_out_is_used_unattended(tmp_path):
    rig = Rig(tmp_path, **TWINS | {"plant": TWINS["plant"] | gains((100, 0.75))})
    rig.run_until(400)
    assert sum(rig.inputs) == pytest.approx(5 / 0.75, abs=0.05)
    assert not rig.said("confirm")


def test_the_end_of_an_upset_needs_no_confirming(tmp_path):
    rig = Rig(tmp_path, EXACT, gains((100, 1.35), (300, 1)))
    rig.run_until(600)
    assert rig.inputs == OPTIMUM
    assert not rig.said("confirm")


@pytest.mark.parametrize(("tag", "value"), [("level", -1), ("level", 1), ("twin", 1), ("twin", -1)])
def test_a_slow_drift_is_told_from_the_plant_by_a_twin(tmp_path, tag, value):
    rig = Rig(tmp_path, **TWINS)
    rig.run_until(100)
    rig.inject(fault="drift", tags=[tag], value=value, over="10min", **{"for": "15min"})
    assert max(rig.step() or sum(rig.inputs) for _ in range(800)) < 5.1
    assert [text.split(":")[0] for text in rig.status.alarms] == [f"The sensor {tag} is suspect"]
    assert rig.inputs == OPTIMUM
    rig.run_until(1100)
    assert not rig.status.alarms


def test_a_bias_that_cancels_a_start_up_does_not_get_the_true_twin_blamed(tmp_path):
    events = [
        {"at": "60s", "set": {"gain": 0}},
        {"at": "160s", "set": {"gain": 1}, "over": "20s"},
        {"at": "178s", "fault": "bias", "tags": ["level"], "value": -1.8, "for": "2min"},
    ]
    rig = Rig(tmp_path, **TWINS | {"plant": TWINS["plant"] | {"events": events}})
    rig.run_until(60)
    assert max(rig.step() or sum(rig.inputs) for _ in range(420)) < 5.1
    assert not rig.said("The sensor twin is suspect: it has moved")
    assert len(rig.said("The unit seems to be down")) == 1
    assert not rig.status.alarms


def test_a_jump_that_takes_room_away_is_refused_and_then_followed_under_an_alarm(tmp_path):
    rig = Rig(tmp_path, EXACT, AT_OPTIMUM)
    rig.run_until(100)
    rig.inject(fault="bias", tags=["level"], value=0.8, **{"for": "200s"})
    rig.run_until(125)
    assert rig.said("The reading of level is refused")
    assert not rig.writes(100)
    rig.run_until(290)
    assert sum(rig.inputs) == pytest.approx(4.2, abs=0.05)
    assert "level is suspect" in rig.status.alarms[0]
    rig.run_until(500)
    assert rig.inputs == OPTIMUM
    assert not rig.status.alarms


@pytest.mark.parametrize("then", ["a move", "a fresh start of the history"])
def test_a_sensor_that_fails_at_an_awkward_moment_is_still_refused(tmp_path, then):
    rig = Rig(tmp_path, {"setpoints": {"a": {"max_move": 0.4}, "b": {"max_move": 0.4}}})
    while len(rig.writes()) < 9:
        rig.step()
    if then != "a move":
        rig.run_for(20)
    rig.inject(fault="bias", tags=["level"], value=-1.0)
    if then != "a move":
        rig.run_for(2)
        rig.loop.supervisor.history.forget()
    rig.run_for(100)
    assert any("level is refused" in text for text in rig.status.alarms)


def test_a_spike_neither_moves_a_law_nor_raises_an_alarm(tmp_path):
    rig = Rig(tmp_path, {"control": "regions", "method": "none"}, AT_OPTIMUM)
    rig.run_until(100)
    rig.inject(fault="spike", value=30)
    assert min(rig.step() or sum(rig.inputs) for _ in range(30)) > 4.97
    assert not rig.said("level is")


@pytest.mark.parametrize("restart_at", [90, 200])
def test_a_trip_is_known_across_a_restart_and_a_blanket_acknowledgement(tmp_path, restart_at):
    rig = Rig(tmp_path, EXACT, gains((100, 0), (400, 1)))
    rig.run_until(restart_at)
    memory = rig.memory
    rig.skip_to(restart_at + 50)
    rig.start_agent(memory)
    rig.run_until(300)
    assert "The unit seems to be down" in rig.status.alarms[0]
    assert rig.command(Command("acknowledge")).accepted
    rig.run_until(400)
    assert rig.status.standing[0].acknowledged
    assert not rig.all(Decision, since=100)
    rig.run_until(550)
    assert rig.all(Decision, since=400)
    assert rig.inputs == OPTIMUM


def test_a_unit_that_runs_down_slowly_under_a_law_is_left_as_it_was(tmp_path):
    events = [{"at": "100s", "over": "50s", "set": {"gain": 0}}, {"at": "300s", "set": {"gain": 1}}]
    rig = Rig(tmp_path, {"control": "regions"}, AT_OPTIMUM | {"events": events})
    rig.run_until(290)
    assert "down" in rig.status.alarms[0]
    assert sum(rig.inputs) < 5.25


def test_running_stops_all_writes_and_learning(tmp_path):
    agent = {"running": ["wish >= 2"], "parameters": {"wish": node("wish")}, "control": "mpc"}
    events = [{"at": "100s", "set": {"wish": 0}}, {"at": "300s", "set": {"wish": 4}}]
    rig = Rig(tmp_path, agent, AT_OPTIMUM | {"events": events})
    rig.run_until(299)
    assert rig.status.alarms[0].startswith("The unit is down: wish >= 2 does not hold.")
    assert not rig.writes(100)
    assert not rig.all(Decision, since=100)
    rig.run_until(400)
    assert rig.writes(300)
    assert rig.inputs == OPTIMUM


def test_a_law_that_starts_while_the_unit_comes_up_waits_for_it(tmp_path):
    plant = {
        "parameters": {"gain": 0.2},
        "events": [{"at": "0s", "over": "90s", "set": {"gain": 1}}],
    }
    rig = Rig(tmp_path, {"control": "regions", "method": "none"}, AT_OPTIMUM | plant)
    rig.run_until(200)
    assert not rig.writes(0, 90)
    assert rig.writes()


@pytest.mark.parametrize("fault", ["bad", "frozen"])
def test_an_optional_measurement_that_fails_is_left_out(tmp_path, fault):
    agent = {"method": "auto", "measurements": {"flow": {"node": node("flow"), "optional": True}}}
    flow = {"define": {"flow": "2 * a"}}
    events = [{"at": "50s", "fault": fault, "tags": ["flow"]}]
    rig = Rig(tmp_path, agent, flow | {"sensors": {"flow": 0.02}, "events": events}, flow)
    rig.run_until(600)
    assert rig.said("The agent goes on without it")
    assert rig.inputs == OPTIMUM
    assert (rig.status.alarms, rig.status.good_data) == ((), True)


def test_only_a_person_lifts_a_pause_that_a_person_asked_for(tmp_path):
    rig = Rig(tmp_path, {"handshake": HANDSHAKE})
    rig.run_until(10)
    rig.command(Command("pause"))
    rig.inject(fault="enable_off", **{"for": "5s"})
    rig.run_until(100)
    assert (rig.status.phase, rig.writes()) == ("paused", [])
    rig.command(Command("resume"))
    rig.run_until(150)
    assert rig.writes()


def test_a_trips_reset_lifts_no_pause(tmp_path):
    plant = gains((150, 0), (250, 1))
    plant["events"] += [
        {"at": "100s", "operator": {"a": 2.5}},
        {"at": "150s", "for": "100s", "fault": "enable_off"},
    ]
    rig = Rig(tmp_path, {"handshake": HANDSHAKE, "on_operator_change": "pause"}, plant)
    rig.run_until(400)
    assert (rig.status.phase, rig.writes(100)) == ("paused", [])


def test_commands_that_mean_nothing_are_refused_and_recorded(tmp_path):
    rig = Rig(tmp_path)
    rig.run_until(10)
    assert not rig.command(Command("confirm")).accepted
    assert not rig.command(Command("acknowledge", alarm="limits:none")).accepted
    assert len(rig.said("From the page: Not")) == 2


@pytest.mark.parametrize(
    ("name", "hours", "step"),
    [("three_tank", 4, ""), ("sofc", 2.3, ""), ("williams_otto_limits", 7, "F_A: 1.3")],
)
@pytest.mark.long
def test_ordinary_disturbances_are_followed_unattended(tmp_path, name, hours, step):
    plant = tmp_path / "plant.yaml"
    text = f"extends: {CONFIG / name / 'plant.yaml'}"
    plant.write_text(text + f"\nevents: [{{at: 4h, set: {{{step}}}}}]" * bool(step), "utf-8")
    (run,) = rehearse(CONFIG / name / "agent.yaml", plant, duration=f"{hours}h").runs
    assert all(x.text.startswith("The limit") and x.until for x in run.alarms), run.alarms
    assert run.points[-1].loss < 0.1
