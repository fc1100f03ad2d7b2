import math

import numpy as np
import pytest
from pydantic import ValidationError

from tests.link.rig import event, node, plant
from trimtab.settings.plant import event_findings
from trimtab_sim.plc import Plc
from trimtab_sim.process import Process

LAG = """
states: {hidden: 1}
equations: [der(hidden) = (u1 - hidden) / 10]
sensors: {hidden: 0}
"""


def plc_with(extra=""):
    return Plc(Process(plant(extra), seed=0))


def read(plc, *names):
    return plc.read(names).values.tolist()


def test_serves_inputs_sensors_parameters_and_the_handshake():
    plc = plc_with()
    plc.advance(7.5)
    assert "hidden" not in plc.tags
    assert read(plc, "u1", "level", "gain", "enable", "plant_heartbeat") == [2, 20, 10, 1, 7]
    assert read(plc, "noisy") != read(plc, "noisy")
    assert plc.write("level", 1).detail == "BadNotWritable"
    assert plc.write("u1", math.nan).detail == "BadOutOfRange"


@pytest.mark.parametrize(
    ("fault", "value", "status", "stamp"),
    [
        ("bad", math.nan, "BadSensorFailure", 15),
        ("uncertain", math.nan, "UncertainSensorNotAccurate", 15),
        ("nan", math.nan, None, 15),
        ("out_of_range, value: -999", -999, None, 15),
        ("spike, value: 5", 35, None, 15),
        ("frozen", 20, None, 15),
        ("stale", 20, None, 10),
    ],
)
def test_a_data_fault_strikes_its_tags_while_it_lasts(fault, value, status, stamp):
    plc = plc_with(f"events: [{{at: 10s, for: 10s, tags: [level], fault: {fault}}}]")
    plc.advance(9.9)
    assert read(plc, "level") == [20]
    plc.advance(15)
    plc.write("u1", 3)
    readings = plc.read(["level", "flow"])
    np.testing.assert_equal(readings.values, [value, 4])
    assert readings.faults == ({0: status} if status else {})
    assert readings.stamps.tolist() == [stamp, 15]
    plc.advance(20)
    assert read(plc, "level") == [30]


def test_a_lone_spike_waits_to_be_read():
    plc = plc_with("events: [{at: 1s, fault: spike, tags: level, value: 5}]")
    plc.advance(100)
    assert [read(plc, name) for name in ("flow", "level", "level")] == [[4], [25], [20]]


def test_an_operator_acts_at_the_time_of_the_event():
    plc = plc_with(LAG + "events: [{at: 5s, operator: {u1: 3, enable: false}}]")
    plc.advance(15)
    assert read(plc, "hidden", "enable") == pytest.approx([3 - math.exp(-1), 0], abs=1e-5)
    assert not plc.writes


def test_the_watchdog_falls_back_once_a_heartbeat_was_seen_and_stops():
    plc = plc_with("server: {watchdog: 10s, local_setpoints: {u1: 1}}")
    log = []
    plc.on_event = lambda time, text: log.append(time)
    plc.write("u1", 5)
    plc.write("u2", 5)
    for time, beat in [(100, 1), (109, 2), (118, 2)]:
        plc.advance(time)
        plc.write("agent_heartbeat", beat)
        assert read(plc, "u1", "u2") == [5, 5]
    plc.advance(1000)
    assert read(plc, "u1", "u2") == [1, 3] and log == [119]


def test_handshake_faults():
    plc = plc_with(
        "events: [{at: 3s, for: 5s, fault: heartbeat_stop}, {at: 3s, for: 5s, fault: enable_off}]"
    )
    plc.advance(7)
    assert read(plc, "plant_heartbeat", "enable") == [3, 0]
    plc.advance(9)
    assert read(plc, "plant_heartbeat", "enable") == [9, 1]


def test_a_stopped_plc_takes_writes_but_acts_on_them_only_when_it_runs():
    plc = plc_with("events: [{at: 3s, for: 5s, fault: plc_stop}]")
    plc.advance(7)
    assert plc.write("u1", 5).outcome == "accepted"
    assert read(plc, "u1", "level", "plant_heartbeat") == [5, 20, 3]
    assert plc.process.inputs["u1"] == 2
    plc.advance(8)
    assert read(plc, "level") == [50]


@pytest.mark.parametrize(
    ("fault", "outcomes", "held"),
    [
        ("write_refused", ["refused", "refused"], [2, 3]),
        ("write_timeout", ["unknown", "unknown"], [5, 5]),
        ("write_partial", ["accepted", "refused"], [5, 3]),
        ("write_reverted, after: 1s", ["accepted", "accepted"], [2, 3]),
        ("write_cut", ["unknown", "unknown"], [5, 3]),
        ("offline, for: 1s", ["unknown", "unknown"], [2, 3]),
        ("stall, for: 1s", ["unknown", "unknown"], [2, 3]),
    ],
)
def test_write_faults(fault, outcomes, held):
    plc = plc_with()
    plc.inject(event(f"fault: {fault}"))
    assert [plc.write(name, 5).outcome for name in ("u1", "u2")] == outcomes
    plc.advance(1)
    assert plc.online and read(plc, "u1", "u2") == held
    assert plc.write("agent_heartbeat", 1).outcome == "accepted"


def test_a_restart_resets_the_heartbeats_and_keeps_the_setpoints():
    plc = plc_with("events: [{at: 50s, for: 10s, fault: restart}]")
    plc.write("agent_heartbeat", 9)
    plc.write("u1", 5)
    plc.advance(55)
    assert not plc.online
    plc.advance(62)
    assert read(plc, "plant_heartbeat", "agent_heartbeat", "u1") == [2, 0, 5]


def test_raw_tags():
    plc = plc_with(
        "server: {tags: {u1: {type: Int16, scale: 0.01}, level: {type: Byte, scale: 0.1}, "
        "plant_heartbeat: {type: Boolean}}}"
    )
    assert plc.write("u1", 40000).outcome == "refused"
    plc.write("u1", 312)
    plc.advance(3)
    assert plc.process.inputs["u1"] == pytest.approx(3.12)
    assert read(plc, "u1", "level", "plant_heartbeat") == [312, 255, 1]


def test_finds_the_tag_that_an_address_means():
    plc = plc_with("server: {tags: {u1: {id: DB1.SP}, both: {array: [u1, u2]}}}")
    assert plc.find(node("DB1.SP")) == plc.find("/Objects/2:Plant/2:u1") == "u1"
    assert plc.find("ns=2;s=both", 1) == "u2"
    assert plc.find(node("both")) is plc.find(node("both"), 2) is plc.find(node("u1")) is None


def test_every_unknown_name_is_found():
    spec = plant("""
events:
  - {at: 1s, set: {gian: 1, u1: 2}}
  - {at: 1s, operator: {level: 1}, fault: bad, tags: [level, hidden]}
server:
  local_setpoints: {u3: 1}
  tags:
    u9: {type: Float}
    level: {value: 1}
    rb: {follows: flow}
    a: {array: [u1, enable]}
    flow: {id: u2}
""")
    found = {".".join(map(str, path)): text for path, text in event_findings(spec)}
    assert 'did you mean "gain"' in found["events.0.set.gian"]
    assert found.keys() == {
        *("events.0.set.gian", "events.0.set.u1", "events.1.tags.1", "server.local_setpoints.u3"),
        *(f"server.tags.{key}" for key in ("u9", "level", "rb.follows", "a.array", "flow")),
    }
    with pytest.raises(ValueError, match='no writable tag "level"'):
        plc_with().inject(event("operator: {level: 1}"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("note: nothing", "an event needs"),
        ("fault: spike", 'needs "value"'),
        ("fault: stall", 'needs "for"'),
        ("fault: offline, tags: u1", '"tags" has no meaning'),
        ("set: {gain: 1}, for: 1h", '"for" has no meaning'),
        ("fault: bad, over: 1h", '"over" ramps'),
    ],
)
def test_events_that_make_no_sense(text, cause):
    with pytest.raises(ValidationError, match=cause):
        event(text)
