"""The loop's answer to the link's faults, in virtual time."""

import pytest

from tests.loop.rig import Rig
from tests.projects import HANDSHAKE, load, node
from trimtab.errors import InputError
from trimtab.loop import events
from trimtab.records import Notice, Outcome
from trimtab.signals import WriteStatus

PROBING = {"handshake": HANDSHAKE, "method": {"name": "modifier_adaptation"}}


def holds_until_cleared(rig, words, **fault):
    rig.run_until(100)
    rig.inject(**fault)
    rig.run_for(15)
    assert words in rig.status.obstacle and not rig.status.ready
    start = rig.time
    rig.run_for(120)
    assert not rig.writes(start) and len([n for n in rig.said(words) if n.level == "alarm"]) == 1
    rig.plc.clear_faults()
    if "operator" in fault:
        rig.inject(operator={"mode": 3})
    rig.run_for(120)
    assert rig.writes(start) and rig.status.ready


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"fault": "write_refused", "tags": "agent_heartbeat"}, "heartbeat cannot be written"),
        ({"fault": "write_timeout", "tags": "agent_heartbeat"}, "heartbeat cannot be written"),
        ({"fault": "write_reverted", "tags": "agent_heartbeat"}, "the tag does not change"),
        ({"fault": "slow", "delay": "3s"}, "too slow"),
        ({"fault": "forced", "tags": "level"}, "GoodLocalOverride"),
        ({"fault": "saturated", "tags": "level", "max": 1}, "LimitHigh"),
        ({"fault": "server_state", "state": "Test"}, "state Test"),
    ],
)
def test_one_alarm_and_no_move_while_it_lasts(tmp_path, fault, words):
    holds_until_cleared(Rig(tmp_path, PROBING), words, **fault)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"operator": {"mode": 1}}, "level: its quality tag says so"),
        ({"fault": "bad", "tags": "mode"}, "level: its quality tag cannot be read"),
    ],
)
def test_a_quality_tag_disowns_its_measurement(tmp_path, change, words):
    quality = {"node": node("loop"), "member": "Mode", "bit": 1}
    tags = {"mode": {"value": 3, "type": "Int16"}, "loop": {"structure": {"Mode": "mode"}}}
    agent = PROBING | {"measurements": {"level": {"quality": quality}}}
    holds_until_cleared(Rig(tmp_path, agent, {"server": {"tags": tags}}), words, **change)


def test_flags_that_the_plant_file_does_not_serve_rehearse_as_true(tmp_path):
    flag = {"node": node("elsewhere"), "bit": 3, "invert": True}
    agent = {"handshake": {"enable": flag}, "setpoints": {"a": {"in_service": flag}}}
    rig = Rig(tmp_path, agent | {"measurements": {"level": {"quality": flag}}})
    rig.run_until(100)
    assert rig.writes() and not rig.status.alarms


def test_a_limit_is_not_broken_in_silence_on_a_slow_server(tmp_path):
    rig = Rig(tmp_path)
    rig.run_until(50)
    rig.inject(fault="slow", delay="3s", operator={"a": 6, "b": 6})
    rig.run_for(60)
    assert {alarm.key.partition(":")[0] for alarm in rig.status.standing} == {"slow", "limits"}


@pytest.mark.parametrize(("wait", "confirmed"), [(None, True), ("1s", False)])
def test_an_asynchronous_write_is_waited_for_as_long_as_the_file_says(tmp_path, wait, confirmed):
    agent = PROBING | {"opcua": {"readback_wait": wait}, "on_operator_change": "pause"}
    rig = Rig(tmp_path, agent)
    rig.inject(fault="write_delayed", after="3s")
    rig.run_until(300)
    assert {outcome.confirmed for outcome in rig.all(Outcome)} == {confirmed}
    assert not rig.said("Someone else")


def test_a_coarse_read_back_confirms_good_writes_and_still_shows_an_operator(tmp_path):
    tags = {"a_now": {"follows": "a", "type": "Int16", "scale": 0.1}}
    agent = PROBING | {"setpoints": {"a": {"readback": {"node": node("a_now"), "scale": 0.1}}}}
    rig = Rig(tmp_path, agent, {"server": {"tags": tags}})
    rig.run_until(600)
    assert {outcome.confirmed for outcome in rig.all(Outcome)} == {True}
    assert not [notice for notice in rig.all(Notice) if notice.topic in ("operator", "inputs")]
    rig.inject(operator={"a": rig.inputs[0] - 0.3})
    rig.run_for(2)
    assert rig.said("Someone else changed a")


def test_a_heartbeat_that_the_plc_clears_is_one_warning_and_stops_nothing(tmp_path):
    rig = Rig(tmp_path, PROBING)
    rig.inject(fault="write_reverted", tags="agent_heartbeat")
    rig.run_until(200)
    assert [notice.level for notice in rig.said("always reads 0")] == ["warning"]
    assert rig.writes() and rig.status.ready


def test_writes_that_keep_getting_lost_raise_an_alarm(tmp_path, monkeypatch):
    rig = Rig(tmp_path, {"method": {"name": "modifier_adaptation"}})
    with monkeypatch.context() as patch:
        lost = WriteStatus("unknown", "BadNoCommunication")
        patch.setattr(rig.wiring, "write", lambda values: dict.fromkeys(values, lost))
        rig.run_until(150)
    assert "do not get through to the plant: BadNoCommunication" in rig.status.obstacle
    rig.run_for(100)
    assert rig.status.ready


def test_a_safe_stop_that_is_cut_short_says_so(tmp_path):
    rig = Rig(tmp_path, {"on_stop": "safe", "setpoints": {name: {"safe": 3} for name in "ab"}})
    rig.run_until(5)
    for last in (False, True):
        rig.handle(events.Stopping(rig.time, last))
    assert rig.said("The safe setpoints may not have been reached")


@pytest.mark.parametrize(
    ("agent", "words"),
    [
        (
            {"setpoints": {"a": {"member": "Sp"}}},
            r"setpoints\.a\.member: a member cannot be written",
        ),
        (
            {"handshake": {"agent_heartbeat": {"node": node("x"), "bit": 0}}},
            "a bit cannot be written",
        ),
        ({"publish": {"alarm": {"node": node("x"), "bit": 0}}}, "a bit cannot be written"),
        ({"measurements": {"level": {"member": "a..b"}}}, "is not a member"),
        ({"measurements": {"level": {"bit": True}}}, "expected a number"),
        ({"measurements": {"level": {"invert": True}}}, "invert"),
        ({"measurements": {"level": {"accept_status": "Bad"}}}, "GoodLocalOverride"),
        ({"handshake": {"enable": {"node": node("x"), "equals": "auto"}}}, r"enable\.equals"),
    ],
)
def test_a_tag_that_makes_no_sense_is_refused(tmp_path, agent, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, agent)
