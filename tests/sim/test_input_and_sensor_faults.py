import pytest
from asyncua import Client, ua

from tests.projects import load, node
from trimtab import InputError
from trimtab_sim.bench import Bench
from trimtab_sim.plc import Plc
from trimtab_sim.process import Process
from trimtab_sim.server import PlantServer

TAGS = {"a_auto": {"in_service": "a"}, "a_pv": {"follows": "a"}, "switch": {"value": 1}}


def changes(*events):
    return {"events": list(events), "server": {"tags": TAGS}, "sensors": {"level": {"noise": 0}}}


def plc_with(folder, *events):
    return Plc(Process(load(folder, plant=changes(*events))[1], 0))


def read_at(plc, time, *names):
    plc.advance(time)
    return plc.read(names).values.tolist()


def test_a_loop_in_manual_takes_its_tags_value_on_return(tmp_path):
    plc = plc_with(tmp_path, {"at": "0s", "fault": "manual", "tags": "a", "for": "10s"})
    assert {plc.write(name, 3).outcome for name in "ab"} == {"accepted"}
    assert read_at(plc, 9, "a", "a_pv", "a_auto") == [3, 1, 0]
    assert plc.process.inputs == {"a": 1, "b": 3}
    assert read_at(plc, 10, "a", "a_pv", "a_auto") == [3, 3, 1]


def test_a_clamp_acts_at_once_and_shows_in_the_read_back(tmp_path):
    plc = plc_with(tmp_path, {"at": "1s", "fault": "clamp", "min": 0.8, "max": 2, "for": "5s"})
    assert read_at(plc, 1, "a", "b") == [1, 0.8]
    assert plc.write("a", 3).outcome == "accepted"
    assert read_at(plc, 7, "a", "a_pv") == [2, 2]
    plc.write("a", 3)
    assert read_at(plc, 8, "a") == [3]


def test_bias_and_drift_add_up_and_a_sensor_freezes_at_what_it_showed(tmp_path):
    plc = plc_with(
        tmp_path,
        {"at": "10s", "fault": "drift", "value": -1, "over": "20s", "for": "50s"},
        {"at": "40s", "fault": "bias", "value": 4, "for": "10s"},
        {"at": "42s", "fault": "frozen", "for": "5s"},
    )
    shown = [read_at(plc, time, "level")[0] for time in (10, 15, 35, 41, 45, 55, 60)]
    assert shown == pytest.approx([1.5, 1.25, 0.5, 4.5, 4.5, 0.5, 1.5])


@pytest.mark.parametrize("tag", ["a_auto", "switch", "not_served"])
def test_an_in_service_tag_is_false_in_manual(tmp_path, tag):
    plant = changes({"at": "5s", "fault": "manual", "tags": "a", "operator": {"switch": False}})
    bench = Bench(*load(tmp_path, {"setpoints": {"a": {"in_service": node(tag)}}}, plant), 0)
    bench.plc.write("a", 2)
    assert bench.wiring.read().values[-1] == 1
    bench.plc.advance(5)
    assert bench.wiring.read().values[-1] == 0


async def test_the_server_serves_a_loop_in_manual(tmp_path):
    plant = load(tmp_path, plant=changes({"at": "0s", "fault": "manual", "tags": "a"}))[1]
    async with PlantServer(plant) as server, Client(server.endpoint) as client:
        index = await client.get_namespace_index("urn:trimtab:plant")
        a, auto, pv = (client.get_node(ua.NodeId(n, index)) for n in ("a", "a_auto", "a_pv"))
        await a.write_value(3.0)
        assert await client.read_values([a, pv]) == [3, 1]
        assert await auto.read_value() is False


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"fault": "clamp"}, 'needs "min" or "max"'),
        ({"fault": "clamp", "min": 3, "max": 2}, "is above"),
        ({"fault": "drift", "value": 1}, 'needs "over"'),
        ({"fault": "bias", "value": 1, "max": 2}, '"max" has no meaning'),
        ({"fault": "manual", "tags": "level"}, 'no input "level"'),
    ],
)
def test_a_bad_fault_is_named_with_its_place(tmp_path, event, cause):
    with pytest.raises(InputError, match=rf"plant\.yaml:\d+: events.*{cause}"):
        plc_with(tmp_path, {"at": "0s", **event})
