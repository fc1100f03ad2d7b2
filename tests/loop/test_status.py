"""What the status tells an operator."""

import json

import pytest

from tests.loop.rig import Rig
from tests.projects import HANDSHAKE, node
from trimtab.journal.narration import alarm_lines
from trimtab.loop.description import describe_run
from trimtab.loop.events import Command
from trimtab.records import Decision, Sample
from trimtab.web.live_data import status_data


def by_name(states):
    return {state.name: state for state in states}


def test_a_hold_to_measure_again_is_no_rest(tmp_path):
    rig = Rig(tmp_path, {"method": {"name": "auto"}})
    while rig.status.state != "resting":
        assert rig.time < 1500
        rig.run_for(10)
    rig.inject(fault="bias", tags=["level"], value=-0.04)
    while "Measuring again" not in rig.status.latest.reason:
        assert rig.time < 2000
        rig.step()
    assert rig.status.state == "optimizing"


def test_continuous_seeks_the_optimum_before_it_follows_it(tmp_path):
    rig = Rig(tmp_path, {"method": {"name": "auto"}, "schedule": {"when": "continuous"}})
    rig.run_until(40)
    assert (rig.status.state, sum(rig.inputs) < 4.5) == ("optimizing", True)
    assert not any("wanders" in x.reason for x in rig.records if hasattr(x, "reason"))


def test_the_headline_from_the_start_to_rest_and_beyond_a_limit(tmp_path):
    rig, seen = Rig(tmp_path), []
    while rig.time < 360:
        rig.step()
        seen += [rig.status.state] * (rig.status.state not in seen)
    assert seen == ["starting", "optimizing", "beyond", "resting"]
    status, (limit,) = rig.status, rig.status.limits
    assert status.sentence == "Resting at the optimum. The last move was only a trim."
    assert status.attention == "none"
    assert status.latest == rig.all(Decision)[-1]
    assert limit.standing == "active"
    # The cost's slope along the limit is -2 for each kg/s, and the model has 0.8 m for each.
    assert (limit.value, limit.heading, limit.price) == pytest.approx((5, 5, 2.5), abs=0.06)
    rig.command(Command("pause"))
    rig.inject(operator={"a": 4.5})
    rig.run_for(2)
    status = rig.status
    assert (status.limits[0].standing, status.attention, status.alarms) == ("broken", "alarm", ())
    assert not rig.loop.supervisor.limits.broken.any()
    assert status.sentence == "Beyond the limit level <= 5. Paused: an operator asked for it."
    assert status.paused


def test_a_limit_is_threatened_before_it_breaks(tmp_path):
    rig = Rig(tmp_path, {"method": {"name": "none"}})
    rig.run_until(40)
    assert rig.status.sentence.startswith("Only watching.")
    rig.inject(operator={"a": 6})
    rig.run_for(1)
    (limit,) = rig.status.limits
    assert (limit.standing, rig.status.attention) == ("threatened", "warning")
    assert limit.value < 5 < limit.heading


@pytest.mark.parametrize(
    ("agent", "event", "state", "attention"),
    [
        ({}, {"fault": "bad"}, "held", "alarm"),
        ({}, {"fault": "offline"}, "connecting", "alarm"),
        ({"running": ["a >= 0.5"]}, {"operator": {"a": 0}}, "down", "alarm"),
        ({"handshake": HANDSHAKE}, {"operator": {"enable": 0}}, "disabled", "warning"),
        ({"mode": "advisory"}, {"operator": {"a": 1}}, "advising", "advice"),
    ],
)
def test_each_state_has_its_headline_and_plain_json(tmp_path, agent, event, state, attention):
    rig = Rig(tmp_path, agent)
    rig.run_until(35)
    rig.inject(**event)
    rig.run_for(10)
    assert (rig.status.state, rig.status.attention) == (state, attention)
    shown = status_data(rig.status, describe_run(rig.loop.project, 0, 1))
    assert json.loads(json.dumps(shown, allow_nan=False))["headline"] == rig.status.headline
    assert (shown["limits"][0]["value"] is None) == ("fault" in event)


def test_limits_of_every_form_read_as_a_quantity_and_its_bound(tmp_path):
    constraints = [
        {"expression": "1 <= level <= 5", "backoff": 0.1},
        {"name": "supply", "expression": "wish <= 3 * level"},
        "a - b == 0.5",
        "twice <= 4 * a",
    ]
    model = {
        "states": {"twice": {"initial": 1}},
        "equations": [
            "der(level) = (gain * (a + b) - level) / tau",
            "der(twice) = (2 * (a + b) - twice) / tau",
        ],
    }
    agent = {"constraints": constraints, "parameters": {"wish": {"node": node("wish")}}}
    plant = {"events": [{"at": "20.5s", "set": {"wish": 6}}]}
    rig = Rig(tmp_path, agent | {"method": {"name": "none"}}, plant, model)
    rig.run_until(20)
    expected = [
        ("level", ">=", 1.5, 1, 0.1, "clear"),
        ("level", "<=", 1.5, 5, 0.1, "clear"),
        ("3 * level", ">=", 4.5, 4, 0, "clear"),
        ("a - b", "==", 0.5, 0.5, 0, "active"),
        ("twice", "<=", 3, 4, 0, "clear"),
    ]
    for x, row in zip(rig.status.limits, expected, strict=True):
        found = (x.form.quantity, x.form.relation, x.value, x.bound, x.backoff, x.standing)
        assert found == pytest.approx(row, abs=0.1)
        assert x.heading == pytest.approx(x.value, abs=0.1)
    rig.run_for(1)
    supply = by_name(rig.status.limits)["supply"]
    assert (supply.bound, supply.standing) == (6, "broken")
    signals = describe_run(rig.loop.project, 0, 1).limit_signals
    recorded = dict(zip(signals, rig.all(Sample)[-1].limits, strict=True))
    found = [value for signal, value in recorded.items() if signal.name == "supply"]
    assert found == [supply.value, 6, supply.heading]


def test_the_back_off_that_the_method_keeps_is_the_room_that_it_leaves(tmp_path):
    constraints = [{"expression": "level <= 5", "backoff": 0.2}]
    agent = {"method": {"name": "auto"}, "schedule": {"when": "continuous"}}
    wander = {"at": "0s", "wander": {"gain": {"sigma": 0.02, "time": "2min"}}}
    start = {"inputs": {"a": {"initial": 2.5}, "b": {"initial": 1.5}}}
    rig = Rig(tmp_path, agent | {"constraints": constraints}, start | {"events": [wander]})
    rig.run_until(150)
    (limit,) = rig.status.limits
    assert (rig.status.state, limit.standing, limit.backoff) == ("following", "active", 0.2)
    assert limit.method_backoff > 0.02
    assert limit.heading == pytest.approx(5 - limit.backoff - limit.method_backoff, abs=0.1)
    assert limit.price == pytest.approx(2.2, abs=3 * limit.price_error)


def test_the_standing_of_setpoints(tmp_path):
    tags = {"auto": {"value": 1, "type": "Boolean"}, "top": {"value": 1.0}}
    a, b = {"in_service": node("auto"), "ramp": "10s"}, {"operator_max": node("top")}
    rig = Rig(tmp_path, {"setpoints": {"a": a, "b": b}}, {"server": {"tags": tags}})
    rig.run_until(35)
    a, b = rig.status.setpoints
    assert (a.standing, a.target, 1 < a.value < 1.5) == ("moving", 1.5, True)
    assert (b.standing, b.value, b.upper, b.max) == ("highest", 1, 1, 6)
    rig.inject(operator={"auto": 0, "top": 6})
    rig.inject(fault="write_refused", tags=["b"])
    rig.run_for(150)
    assert [x.standing for x in rig.status.setpoints] == ["manual", "disobeying"]


def test_a_name_stays_with_a_pause_and_an_acknowledgement(tmp_path):
    rig = Rig(tmp_path)
    rig.run_until(5)
    rig.command(Command("pause", name=" Shift\nB\x1b[2J "))
    rig.command(Command("pause", name="Shift C"))
    assert rig.said("From Shift B [2J (the page): Pause accepted.")
    rig.start_agent(rig.memory)
    rig.inject(fault="bad")
    rig.run_for(3)
    assert (rig.status.sentence, rig.status.paused_by) == ("Paused by Shift B [2J.", "Shift B [2J")
    rig.command(Command("acknowledge", name="x" * 500))
    rig.command(Command("acknowledge", name="later"))
    assert alarm_lines(rig.status)[0].endswith(f", acknowledged by {'x' * 40}.")
    rig.command(Command("resume"))
    assert (rig.status.paused, rig.status.paused_by) == (False, "")
