from itertools import pairwise

import numpy as np
import pytest

from tests.loop.rig import Rig
from tests.projects import HANDSHAKE, node
from trimtab.loop import events
from trimtab.loop.events import Command, Memory, Written
from trimtab.records import Checkpoint, Decision, Intent, Outcome, Verdict

OPTIMUM = pytest.approx([3, 2], abs=0.03)


def test_it_reaches_the_optimum_in_guarded_moves_each_recorded_and_read_back(tmp_path):
    rig = Rig(tmp_path, plant={"inputs": {"a": {"initial": 0.25}}})
    rig.run_until(900)
    intents, outcomes = rig.all(Intent), rig.all(Outcome)
    assert rig.inputs == OPTIMUM
    assert intents[0].before == {"a": 0.25, "b": 0.5}, "it starts from what it finds"
    assert all(abs(i.values[n] - i.before[n]) <= 0.5 for i in intents for n in i.values)
    assert [(i.time, n, v) for i in intents for n, v in i.values.items()] == rig.writes()
    assert [(o.number, o.confirmed) for o in outcomes] == [(i.number, True) for i in intents]
    for intent, verdict in zip(intents, rig.all(Verdict)[1:], strict=False):
        assert verdict.start >= intent.time, "only samples from after the move count"


def test_advisory_mode_writes_nothing_at_all(tmp_path):
    rig = Rig(tmp_path, {"mode": None, "handshake": HANDSHAKE})
    rig.run_until(200)
    assert not rig.writes()
    assert rig.plc.read(["agent_heartbeat"]).values[0] == 0
    assert {decision.action for decision in rig.all(Decision)} == {"recommended"}


def test_every_spaces_the_decisions(tmp_path):
    rig = Rig(tmp_path, {"schedule": {"every": "3min"}})
    rig.run_until(700)
    assert np.diff([d.time for d in rig.all(Decision)]).tolist() == [180, 180, 180]
    assert rig.status.sentence == (
        "Beyond the limit level <= 5. Steady; the next move is allowed in 49 s."
    )


def test_a_time_out_holds_and_names_the_signal(tmp_path):
    rig = Rig(tmp_path, plant={"events": [{"at": "0s", "set": {"gain": 3}, "over": "10min"}]})
    rig.run_until(500)
    assert not rig.writes()
    (alarm,) = rig.status.alarms
    assert alarm.startswith("level did not settle in 5 min.")
    assert rig.status.sentence.startswith("Waiting for level to settle")
    rig.run_until(680)
    assert rig.writes()
    assert rig.said("The plant has settled")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"fault": "bad"}, "Bad data from level: status Bad"),
        ({"fault": "uncertain"}, "Bad data from level: status Uncertain"),
        ({"fault": "nan"}, "not a number"),
        ({"fault": "out_of_range", "value": 99}, "above its max"),
        ({"fault": "frozen"}, "frozen"),
        ({"fault": "stale"}, "Bad data from level"),
        ({"fault": "enable_off"}, "has not enabled"),
        ({"fault": "bad", "tags": ["enable"]}, "enable tag cannot be read"),
        ({"fault": "heartbeat_stop"}, "heartbeat has stopped"),
        ({"fault": "plc_stop"}, "heartbeat has stopped"),
        ({"fault": "offline"}, "No connection"),
    ],
    ids=lambda value: value["fault"] if isinstance(value, dict) else "",
)
def test_a_fault_stops_moves_is_logged_once_and_a_good_window_resumes_them(tmp_path, fault, words):
    agent = {"handshake": HANDSHAKE, "measurements": {"level": {"max": 20, "stale_after": "5s"}}}
    rig = Rig(tmp_path, agent, {"events": [{"at": "50s", "for": "200s", **fault}]})
    rig.run_until(1000)
    assert rig.writes(0, 50)
    assert not rig.writes(50, 250 + 29)
    assert len(rig.said(words)) == 1
    assert rig.inputs == OPTIMUM
    assert not rig.status.alarms


def test_no_move_goes_out_once_the_heartbeat_has_stopped_even_before_its_time_out(tmp_path):
    rig = Rig(tmp_path, {"handshake": HANDSHAKE | {"timeout": "1h"}})
    rig.run_until(20)
    rig.inject(fault="heartbeat_stop")
    rig.run_until(200)
    assert not rig.writes()
    assert rig.status.sentence == "Ready to move; waiting for the plant's heartbeat."


def test_an_operators_change_is_the_new_starting_point(tmp_path):
    rig = Rig(tmp_path, plant={"events": [{"at": "100s", "operator": {"a": 0.1}}]})
    rig.run_until(200)
    assert rig.said("Someone else changed a from")
    assert not rig.writes(100, 130)
    assert rig.all(Intent, since=100)[0].before["a"] == 0.1


def test_a_pause_outlasts_a_restart_and_ends_when_enable_is_cycled(tmp_path):
    agent = {"on_operator_change": "pause", "handshake": HANDSHAKE}
    rig = Rig(tmp_path, agent, {"events": [{"at": "100s", "operator": {"a": 0.1}}]})
    rig.run_until(300)
    rig.start_agent(Memory(rig.all(Checkpoint)[-1], None, rig.all(Intent)[-1].number))
    rig.run_until(500)
    assert rig.status.phase == "paused"
    assert not rig.writes(100)
    rig.inject(fault="enable_off", **{"for": "5s"})
    rig.run_until(600)
    assert rig.writes(500)


class Interrupted(Rig):
    """An operator sets `a` between the fifth write and its read-back."""

    overruled_at = None

    def handle(self, event):
        if isinstance(event, Written) and len(self.all(Intent)) == 5:
            self.inject(operator={"a": 0.1})
            self.plc.advance(self.time)
            self.overruled_at = self.time
        return super().handle(event)


@pytest.mark.parametrize(
    "writing", [{"control": "regions", "method": "none"}, {"setpoints": {"a": {"ramp": "20s"}}}]
)
def test_an_operator_is_noticed_in_the_middle_of_a_write(tmp_path, writing):
    rig = Interrupted(tmp_path, {"on_operator_change": "pause"} | writing)
    rig.run_until(300)
    assert rig.said("Someone else changed a from")
    assert rig.status.phase == "paused"
    assert rig.inputs[0] == 0.1
    assert not rig.writes(rig.overruled_at + 0.1)


def test_the_plcs_own_fall_back_is_not_taken_for_an_operator(tmp_path):
    plant = {
        "server": {"watchdog": "10s"},
        "events": [{"at": "150s", "fault": "stall", "for": "1min"}],
    }
    rig = Rig(tmp_path, {"on_operator_change": "pause", "handshake": HANDSHAKE}, plant)
    rig.run_until(215)
    assert rig.inputs == [1, 0.5]
    rig.run_until(900)
    assert rig.inputs == OPTIMUM


def test_operator_limits_narrow_the_bounds(tmp_path):
    agent = {"setpoints": {"a": {"operator_max": node("a_max")}}}
    rig = Rig(tmp_path, agent, {"server": {"tags": {"a_max": {"value": 2.2}}}})
    rig.run_until(900)
    assert max(value for _, name, value in rig.writes() if name == "a") == 2.2
    assert rig.inputs == pytest.approx([2.2, 2.8], abs=0.03)


def test_a_ramp_spreads_a_move_and_a_suspension_ends_it(tmp_path):
    agent = {"handshake": HANDSHAKE, "setpoints": {"a": {"ramp": "10s"}, "b": {"ramp": "20s"}}}
    rig = Rig(tmp_path, agent)
    rig.run_until(65)
    steps = [value for _, name, value in rig.writes() if name == "a"]
    assert steps == pytest.approx(np.linspace(1.05, 1.5, 10))
    assert rig.inputs == [1.5, 1.0]
    while not rig.loop.ramp:
        rig.step()
    rig.run_for(4)
    rig.inject(fault="enable_off", **{"for": "2s"})
    rig.run_for(20)
    assert rig.inputs == pytest.approx([1.7, 1.1])


@pytest.mark.parametrize(
    ("fault", "confirmed"),
    [
        ("write_timeout", True),
        ("write_cut", False),
        ("write_refused", False),
        ("write_partial", False),
    ],
)
def test_reading_back_shows_what_a_troubled_write_did(tmp_path, fault, confirmed):
    rig = Rig(tmp_path, plant={"events": [{"at": "0s", "fault": fault, "for": "40s"}]})
    rig.run_until(50)
    outcome = rig.all(Outcome)[0]
    taken = {name: value for _, name, value in rig.writes(0, 30)}
    assert (outcome.confirmed, outcome.found) == (confirmed, {"a": 1, "b": 0.5} | taken)
    assert outcome.detail
    assert not rig.said("Someone else")
    rig.run_until(900)
    assert rig.inputs == OPTIMUM


@pytest.mark.parametrize("after", ["0s", "5s"])
def test_a_plc_that_undoes_every_write_is_asked_less_and_less_often(tmp_path, after):
    rig = Rig(tmp_path, plant={"events": [{"at": "0s", "fault": "write_reverted", "after": after}]})
    rig.run_until(1500)
    gaps = [b.time - a.time for a, b in pairwise(rig.all(Intent))]
    assert gaps[-1] > 5 * gaps[0]
    assert "refused or undone" in rig.status.alarms[0]


def test_integer_tags_with_a_scale_and_a_separate_read_back(tmp_path):
    raw = {"scale": 0.01, "offset": -1}
    served = {"a": {"type": "Int16", **raw}, "b": {"type": "Float"}, "b_now": {"follows": "b"}}
    agent = {"setpoints": {"a": raw, "b": {"readback": node("b_now")}}}
    rig = Rig(tmp_path, agent, {"server": {"tags": served}})
    rig.run_until(900)
    assert rig.inputs == OPTIMUM
    assert all(outcome.confirmed for outcome in rig.all(Outcome))
    assert not rig.said("Someone else")


def test_a_changed_price_is_acted_on_at_once_but_its_noise_is_not(tmp_path):
    plant = {"sensors": {"wish": 0.05}, "events": [{"at": "700s", "set": {"wish": 3.4}}]}
    rig = Rig(tmp_path, {"parameters": {"wish": node("wish")}}, plant)
    rig.run_until(1000)
    assert [d.time for d in rig.all(Decision) if d.cycle is None and d.kind != "recovering"] == [
        701
    ]
    assert rig.inputs == pytest.approx([2.7, 2.3], abs=0.04)


def test_on_stop_it_steps_to_the_safe_setpoints_within_max_move(tmp_path):
    agent = {"on_stop": "safe", "setpoints": {"a": {"safe": 0}, "b": {"safe": 1}}}
    rig = Rig(tmp_path, agent)
    rig.run_until(400)
    rig.handle(events.Stopping(rig.time))
    rig.look()
    stops = [intent for intent in rig.all(Intent) if intent.source == "stop"]
    assert rig.loop.finished
    assert rig.inputs == [0, 1]
    assert all(abs(i.values[n] - i.before[n]) <= 0.5 for i in stops for n in i.values)


def test_on_stop_the_handshake_still_rules(tmp_path):
    agent = {"on_stop": "safe", "handshake": HANDSHAKE, "setpoints": {n: {"safe": 0} for n in "ab"}}
    rig = Rig(tmp_path, agent, {"events": [{"at": "0s", "fault": "enable_off"}]})
    rig.run_until(10)
    rig.handle(events.Stopping(rig.time))
    rig.look()
    assert rig.loop.finished
    assert not rig.writes()
    assert rig.said("Not going to the safe setpoints")


def test_a_second_agent_on_the_heartbeat_writes_nothing_until_the_first_is_gone(tmp_path):
    rig = Rig(tmp_path, {"handshake": HANDSHAKE})
    for beat in range(200):
        rig.plc.write("agent_heartbeat", 500 + beat)
        rig.step()
        assert rig.plc.read(["agent_heartbeat"]).values[0] == 500 + beat
    assert not rig.writes()
    assert len(rig.said("Another agent")) == 1
    rig.run_for(60)
    assert rig.writes()


def test_without_a_journal_nothing_is_written(tmp_path):
    rig = Rig(tmp_path)
    rig.handle(events.Recording(0, "database or disk is full"))
    rig.run_until(200)
    assert not rig.writes()
    rig.handle(events.Recording(rig.time, None))
    rig.run_until(260)
    assert rig.writes()


@pytest.mark.parametrize(
    ("changes", "words", "kept"),
    [
        ({"minimize": "(a-wish)^2+(b-3)^2", "schedule": {"sample": "2s"}}, "Going on with", True),
        ({"minimize": "a"}, "The problem changed", False),
        ({"parameters": {"gain": 0.9}}, "The model changed", False),
        ({"method": {"name": "modifier_adaptation"}}, "The method changed", False),
    ],
)
def test_what_was_learned_is_reused_only_for_the_same_problem(tmp_path, changes, words, kept):
    first = Rig(tmp_path)
    first.run_until(100)
    checkpoint, second = first.all(Checkpoint)[-1], Rig(tmp_path, changes)
    second.start_agent(Memory(checkpoint))
    second.step()
    assert second.said(words)
    assert second.loop.learning.saved.method_state == (checkpoint.method_state if kept else None)


def apply(rig, number):
    rig.look()
    return rig.handle(events.Commanded(rig.time, Command("apply", number))).reply


def test_an_operator_can_apply_the_current_recommendation_once(tmp_path):
    rig = Rig(tmp_path, {"mode": "advisory", "handshake": HANDSHAKE})
    rig.run_until(70)
    assert rig.status.recommendation == 2
    assert not apply(rig, 1).accepted
    assert apply(rig, 2).accepted
    assert not apply(rig, 2).accepted
    assert rig.inputs == [1.5, 1.0]
    assert [intent.source for intent in rig.all(Intent)] == ["operator"]


@pytest.mark.parametrize(
    "event", [{"operator": {"b": 0.7}}, {"fault": "enable_off"}, {"fault": "bad", "for": "2s"}]
)
def test_a_recommendation_cannot_be_applied_once_the_plant_has_changed(tmp_path, event):
    rig = Rig(tmp_path, {"mode": "advisory", "handshake": HANDSHAKE})
    rig.run_until(35)
    assert rig.status.recommendation == 1
    rig.inject(**event)
    rig.run_for(5)
    assert not apply(rig, 1).accepted
    assert not rig.writes()


def test_a_recommendation_goes_stale_when_the_plant_moves_or_time_passes(tmp_path):
    agent = {"mode": "advisory", "schedule": {"cron": "0,10 * * * *", "timezone": "UTC"}}
    rig = Rig(tmp_path, agent, {"events": [{"at": "640s", "set": {"gain": 1.5}}]})
    shown = [rig.run_until(time) or rig.status.recommendation for time in (100, 130, 630, 646)]
    assert shown == [1, None, 2, None]


def test_a_method_that_raises_leaves_the_plant_held(tmp_path, monkeypatch):
    rig = Rig(tmp_path)
    monkeypatch.setattr(rig.loop.project.method, "step", lambda *_: 1 / 0)
    rig.run_until(100)
    assert not rig.writes()
    (alarm,) = rig.status.alarms
    assert alarm.startswith("The solver failed: ZeroDivisionError: division by zero.")
    assert not rig.status.in_control
    monkeypatch.undo()
    rig.run_until(150)
    assert rig.writes()
    assert not rig.status.alarms
