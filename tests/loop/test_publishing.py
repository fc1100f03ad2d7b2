"""What is published, in virtual time."""

import pytest

from tests.loop.rig import Rig
from tests.projects import HANDSHAKE, PUBLISH, SCREENS, load, node, published
from trimtab.errors import InputError
from trimtab.loop.publishing import Bulletin
from trimtab.records import Decision
from trimtab.settings.publish import BENEFIT, MESSAGE, shortened
from trimtab.status import Alarm, Earnings


def test_the_tags_follow_the_agents_standing(tmp_path):
    rig = Rig(tmp_path, {"publish": PUBLISH, "schedule": {"timezone": "Europe/Oslo"}}, SCREENS)
    rig.run_until(200)
    a, b = rig.all(Decision)[3].proposed.values()
    shown = published(rig.plc)
    assert (shown["active"], shown["alarm"], shown["advice"]) == (1, 0, round(100 * rig.inputs[0]))
    assert shown["benefit"] == pytest.approx(15.25 - (a - 4) ** 2 - (b - 3) ** 2)
    assert shown["message"] == rig.status.sentence
    rig.inject(fault="bad")
    rig.run_for(5)
    shown = published(rig.plc)
    assert (shown["active"], shown["alarm"]) == (0, 1)
    assert shown["message"].startswith("Since 01 Jan 01:03: Bad data from level")


def test_a_recommendation_is_withdrawn_and_a_cleared_tag_is_written_again(tmp_path):
    agent = {"publish": PUBLISH, "mode": "advisory", "schedule": {"every": "1h"}}
    rig = Rig(tmp_path, agent | {"handshake": HANDSHAKE}, SCREENS)
    rig.run_until(40)
    rig.plc.write("advice", 0)
    rig.run_for(10)
    assert (published(rig.plc)["active"], published(rig.plc)["advice"]) == (0, 150)
    rig.inject(operator={"a": 0.75})
    rig.run_for(1)
    assert published(rig.plc)["advice"] == 75


@pytest.mark.parametrize("mode", ["closed_loop", "advisory"])
def test_the_tags_are_left_to_another_agent_that_beats(tmp_path, mode):
    rig = Rig(tmp_path, {"publish": PUBLISH, "mode": mode, "handshake": HANDSHAKE}, SCREENS)
    rig.run_until(10)
    for beat in range(30):
        rig.plc.write("agent_heartbeat", 1000 + beat)
        rig.plc.write_text("message", "theirs")
        rig.step()
        assert rig.plc.texts["message"] == "theirs"
    rig.run_for(20)
    assert rig.plc.texts["message"] == rig.status.sentence


def test_publishing_changes_neither_a_rehearsal_nor_the_fingerprints(tmp_path):
    elsewhere = PUBLISH | {"recommended": {"a": "/Objects/Advice/a"}}
    rigs = [
        Rig(tmp_path),
        Rig(tmp_path, {"publish": elsewhere}),
        Rig(tmp_path, {"publish": PUBLISH}, SCREENS),
    ]
    for rig in rigs:
        rig.run_until(150)
        assert rig.writes() == rigs[0].writes() != []
        assert rig.loop.project.fingerprints == rigs[0].loop.project.fingerprints


def test_only_changes_are_due_and_the_most_important_alarm_is_shown(tmp_path):
    rig = Rig(tmp_path, {"publish": PUBLISH, "schedule": {"timezone": "UTC"}})
    bulletin = Bulletin(rig.loop.project)
    status = rig.status.model_copy(update={"earnings": Earnings(now=2)})
    bulletin.entitled = True
    assert bulletin.due(status)[BENEFIT] == 2
    assert bulletin.due(status) == {}
    alarms = [
        Alarm(key="limits:seen", text="seen", since=0, acknowledged=True),
        Alarm(key="data:new", text="new", since=120),
        Alarm(key="data:old", text="old", since=60),
        Alarm(key="sensor:doubt", text="doubt", since=180, confirms=True),
        Alarm(key="limits:level", text="over\nthe top", since=240),
    ]
    shown = [
        bulletin.due(status.model_copy(update={"standing": alarms[:count]}))[MESSAGE]
        for count in range(1, 6)
    ]
    assert [text.split(": ")[1] for text in shown[:4]] == ["seen", "new", "old", "doubt"]
    assert shown[4] == "Since 01 Jan 00:04 (1 of 5): over the top"


def test_a_text_is_cut_between_characters():
    assert [shortened("ab°°°°", length) for length in (10, 8)] == ["ab°°°°", "ab°..."]


@pytest.mark.parametrize(
    ("publish", "cause"),
    [
        ({"recommended": {"a": node("a")}}, r"recommended.a: .* the tag of setpoints.a;"),
        ({"message": node("level")}, r"message: .* the tag of measurements.level;"),
        ({"active": node("enable")}, r"active: .* the tag of handshake.enable;"),
        ({"benefit": {"node": node("b"), "index": 1}}, r"benefit: .* the array of setpoints.b;"),
        ({"active": node("x"), "alarm": node("x")}, r"alarm: .* the tag of publish.active;"),
        ({"recommended": {"c": node("x")}}, r'recommended.c: there is no setpoint "c"'),
    ],
)
def test_the_file_may_not_publish_to_a_tag_in_use(tmp_path, publish, cause):
    agent = {"publish": publish, "handshake": HANDSHAKE}
    with pytest.raises(InputError, match=rf"agent.yaml:\d+: publish.{cause}"):
        load(tmp_path, agent | {"setpoints": {"a": {"readback": node("a_now")}}})
