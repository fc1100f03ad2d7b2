"""Watching limits, and moving back within them, on the small test plant."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.plants.case import bundled
from tests.loop.rig import Rig
from tests.projects import HANDSHAKE, load
from trimtab.records import Decision, Intent, Notice
from trimtab.supervise.history import History
from trimtab.supervise.limits import LimitWatch

AT_OPTIMUM = {"inputs": {"a": {"initial": 3}, "b": {"initial": 2}}}
UPSET = AT_OPTIMUM | {"events": [{"at": "100s", "set": {"gain": 1.15}}]}
EXACT = {"method": {"constraint_gain": 1}}
LAWS = ["mpc", "regions", "primal_dual", "region_mpc"]


def level(rig):
    return rig.plc.process.truth()[0]


def alarm_times(tmp_path, excess):
    """The samples, one a second and 30 a window, at which an alarm stands."""
    project = load(tmp_path)[0]
    watch = LimitWatch(project.problem, History(project.problem, project.settings, None), ["m"])
    standing = []
    for time, g in enumerate(excess):
        watch.add(float(time), np.array([g]), None)
        standing.append(bool(watch.conditions(lambda: ("", ""))))
    return np.flatnonzero(standing)


@pytest.mark.parametrize(("sigma", "rho"), [(0.2, 0), (0.05, 0.6)])
@pytest.mark.long
def test_noise_at_an_active_limit_raises_no_alarm(tmp_path, sigma, rho):
    white = np.random.default_rng(0).normal(0, sigma * (1 - rho**2) ** 0.5, 4000)
    noise = lfilter([1], [1, -rho], white)
    rig = Rig(tmp_path, {"method": "none", "schedule": {"every": "1d"}}, AT_OPTIMUM)
    read = rig.wiring.read

    def noisy():
        readings = read()
        readings.values[0] += noise[round(rig.time)]
        return readings

    rig.wiring.read = noisy
    rig.run_until(len(noise) - 1)
    assert not [notice for notice in rig.all(Notice) if notice.level == "alarm"]


@pytest.mark.parametrize("seed", range(8))
def test_a_lasting_violation_is_told_within_two_windows_and_until_it_ends(tmp_path, seed):
    random = np.random.default_rng(seed)
    size = 10 ** random.uniform(-1.7, 0.5)  # from 1% of the spread
    excess = random.normal(0, size * random.uniform(0, 0.8), 600)
    excess[200:400] += size
    times = alarm_times(tmp_path, excess)
    assert 200 <= times[0] <= 260
    assert 399 <= times[-1] <= 520
    assert len(times) == times[-1] - times[0] + 1


@pytest.mark.parametrize(
    "obstacle",
    [
        {"agent": {"mode": "advisory"}},
        {"agent": {"method": "none"}},
        {"agent": {"schedule": {"every": "1h"}}},
        {"event": {"fault": "enable_off"}},
        {"event": {"fault": "heartbeat_stop"}},
        {"event": {"fault": "bad", "tags": ["b"]}},
    ],
    ids=str,
)
def test_a_limit_is_watched_whatever_keeps_the_agent_from_writing(tmp_path, obstacle):
    rig = Rig(tmp_path, EXACT | {"handshake": HANDSHAKE} | obstacle.get("agent", {}), UPSET)
    rig.run_until(80)
    if "event" in obstacle:
        rig.inject(**obstacle["event"])
    rig.run_until(160)
    (alarm,) = [alarm for alarm in rig.status.standing if "level <= 5 is broken" in alarm.text]
    assert 100 <= alarm.since <= 102
    assert "by hand" in alarm.text
    rig.run_until(400)
    assert alarm.since in [x.since for x in rig.status.standing]
    assert not rig.writes(90)


def test_it_moves_back_at_once_and_by_no_more_than_max_move_a_window(tmp_path):
    rig = Rig(tmp_path, plant=AT_OPTIMUM | {"events": [{"at": "100s", "set": {"gain": 2}}]})
    rig.run_until(99)
    path = np.array([rig.step() or rig.inputs for _ in range(130)])
    assert rig.all(Intent, since=100)[0].time <= 105
    assert level(rig) < 5
    assert max(np.ptp(path[k : k + 30], axis=0).max() for k in range(100)) <= 0.5 + 1e-9


def test_advisory_mode_recommends_the_way_back_outside_the_schedule_if_it_may(tmp_path):
    agent = {"mode": "advisory", "schedule": {"every": "1h", "recover_any_time": True}}
    rig = Rig(tmp_path, agent, UPSET)
    rig.run_until(145)
    assert rig.all(Decision)[-1].kind == "recovering"
    assert 1.15 * sum(rig.status.recommended.values()) == pytest.approx(4.8, abs=0.25)
    assert not rig.writes()


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("decider", ["auto", "constraint_adaptation", *LAWS])
def test_priority_decides_between_limits_that_cannot_both_hold(tmp_path, decider, first):
    """After the upset the level needs a + b <= 4.35, and the demand a + b >= 4.8."""
    limits = [{"expression": "level <= 5"}, {"expression": "a + b >= 4.8"}]
    limits[first]["priority"] = 1
    who = {"control": decider} if decider in LAWS else {"method": decider}
    rig = Rig(tmp_path, {"constraints": limits} | who, UPSET)
    rig.run_until(240)
    totals = [rig.step() or sum(rig.inputs) for _ in range(70)]
    assert totals == pytest.approx([[5 / 1.15, 4.8][first]] * 70, abs=0.03)
    (broken,) = [text for text in rig.status.alarms if "is broken" in text]
    assert limits[1 - first]["expression"] in broken


def test_moves_back_that_make_things_worse_are_stopped(tmp_path):
    """The model's sign is wrong."""
    model = {"equations": ["der(level) = (10 - gain * (a + b) - level) / tau"]}
    agent = {"schedule": {"every": "1h", "recover_any_time": True}}
    rig = Rig(tmp_path, agent, UPSET, model)
    rig.run_until(900)
    assert [d.kind for d in rig.all(Decision)].count("recovering") in (2, 3, 4)
    assert not rig.writes(240)


@pytest.mark.long
def test_the_step_that_a_move_makes_is_not_taken_for_a_trend():
    """The fuel cell's voltage dips after a move. To move back by its trend sets off swinging."""
    assert bundled("sofc").run(90, seed=2).scores.missed < 0.05
