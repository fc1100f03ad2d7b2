"""Sensors with `every` and `delay`, on a lag of 10 s whose input steps from 2 to 5 at time 0."""

import math

import numpy as np
import pytest
from asyncua import Client

from tests.link.rig import event, plant
from tests.projects import load, write_files
from trimtab.errors import InputError
from trimtab.project import load_plant
from trimtab_sim import Plant
from trimtab_sim.plc import Plc
from trimtab_sim.process import Process
from trimtab_sim.rehearsal import rehearse_project
from trimtab_sim.server import PlantServer


def spec(sensors, extra=""):
    lag = "states: {x: 1}\nequations: [der(x) = (u1 - x) / 10]\ndefine: {level: 10 * u1}"
    return plant(f"{lag}\nsensors: {{{sensors}}}\n{extra}")


def stepped(sensors, extra="", instant=False):
    plc = Plc(Process(spec(sensors, extra), 0, instant))
    plc.write("u1", 5)
    return plc


def lag_at(time):
    return 5 - 3 * math.exp(-max(time, 0) / 10)


def read(plc, time, name="x"):
    plc.advance(time)
    readings = plc.read([name])
    return readings.values[0], readings.stamps[0]


@pytest.mark.parametrize("delay", [0, 3, 7, 16])
@pytest.mark.parametrize("period", [1, 2.5, 23])
def test_an_analyser_shows_each_sample_late_and_holds_it_with_its_timestamp(delay, period):
    plc = stepped(f"x: {{every: 7s, delay: {delay}s}}")
    for time in np.arange(0, 50, period):
        taken = 7 * ((time - delay) // 7)
        assert read(plc, time) == pytest.approx((lag_at(taken), taken + delay), abs=1e-5)


@pytest.mark.parametrize("period", [0.1, 1, 1.7, 9])
def test_a_delay_alone_is_a_dead_time(period):
    plc = stepped("x: {delay: 4s}")
    for time in period * np.arange(12, dtype=float) + 3.5:
        assert read(plc, time) == pytest.approx((lag_at(time - 4), time), abs=2e-4)


def test_a_dead_time_keeps_a_jump_sharp():
    plc = stepped("level: {delay: 4s}")
    assert [read(plc, time, "level")[0] for time in (3.99, 4, 4.01)] == [20, 20, 50]


def test_an_analyser_draws_noise_once_a_sample_whoever_reads():
    often, seldom = (stepped("level: {noise: 2, every: 1s}") for _ in range(2))
    values = [read(often, time, "level")[0] for time in np.arange(1, 201, 0.5)]
    assert values[::2] == values[1::2]
    assert np.std(values) == pytest.approx(2, rel=0.15)
    assert read(seldom, 200, "level")[0] == values[-1]


def test_the_keys_leave_the_noise_of_every_read_as_it_was():
    expected = 50 + np.random.default_rng([0, 0]).standard_normal(2)[1]
    for keys in ("x: 1, level: 1", "x: {noise: 1, every: 3s}, level: {noise: 1, delay: 1s}"):
        assert read(stepped(keys), 5, "level")[0] == pytest.approx(expected)


def test_faults_strike_what_an_analyser_shows():
    plc = stepped("x: {every: 10s}")
    plc.inject(event("at: 12s, for: 2s, fault: bias, value: 1"))
    plc.inject(event("at: 15s, fault: stale"))
    assert read(plc, 13) == pytest.approx((lag_at(10) + 1, 10))
    assert read(plc, 35) == pytest.approx((lag_at(10), 10))


def test_an_analyser_on_an_input_shows_only_in_the_tag_that_follows_it():
    plc = stepped("u1: {every: 10s, delay: 2s}", "server: {tags: {echo: {follows: u1}}}")
    assert (read(plc, 11, "u1"), read(plc, 11, "echo")) == ((5, 11), (2, 2))


def test_without_time_the_sensors_have_caught_up(tmp_path):
    assert read(stepped("x: {every: 1h, delay: 1h}", instant=True), 1) == pytest.approx((5, 1))
    sensors = {"level": {"noise": 0, "every": "1h", "delay": "1h"}}
    path = write_files(tmp_path, plant={"sensors": sensors})[1]
    assert Plant(path).measure({"a": 2, "b": 1})["level"] == pytest.approx(3)


def test_scores_judge_the_plant_and_not_what_its_analyser_shows(tmp_path):
    plant = {"sensors": {"level": {"every": "1h"}}, "events": [{"at": "1s", "set": {"gain": 4}}]}
    files = load(tmp_path, {"method": {"name": "none"}}, plant)
    scores = rehearse_project(*files, [0], 0, False, duration=20.0).scores
    assert scores.limits[0].excess == pytest.approx(1 - 4.5 * math.exp(-19 / 4), abs=1e-4)


async def test_the_server_holds_the_value_and_its_timestamp():
    held = spec("x: {noise: 1, every: 1h}")
    async with PlantServer(held) as server, Client(server.endpoint) as client:
        first, second = [await client.get_node("ns=2;s=x").read_data_value() for _ in range(2)]
    assert (first.Value, first.SourceTimestamp) == (second.Value, second.SourceTimestamp)


@pytest.mark.parametrize(("key", "value"), [("every", "0s"), ("delay", "-1s"), ("every", 5)])
def test_a_bad_time_is_named(tmp_path, key, value):
    path = write_files(tmp_path, plant={"sensors": {"level": {key: value}}})[1]
    with pytest.raises(InputError, match=rf"plant.yaml:\d+: sensors.level.{key}: "):
        load_plant(path)
