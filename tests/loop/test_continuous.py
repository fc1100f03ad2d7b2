"""`when: continuous` on the small test plant, whose optimum is (3, 2) on its limit."""

import numpy as np
import pytest

from tests.loop.rig import Rig
from tests.projects import HANDSHAKE, load, merged
from trimtab.errors import InputError
from trimtab.journal.narration import Narrator
from trimtab.loop.events import Memory
from trimtab.records import TRACKING, Decision, Notice, Run

WINDOW = 30
CONTINUOUS = {"method": {"name": "auto"}, "schedule": {"when": "continuous"}}
WANDERS = {"events": [{"at": "0s", "wander": {"gain": {"sigma": 0.03, "time": "15min"}}}]}


def continuous(folder, agent=None, plant=None, model=None):
    return Rig(folder, merged(CONTINUOUS, agent or {}), plant, model)


def course(rig, seconds):
    """The true inputs and level at each sample."""
    rows = []
    for _ in range(seconds):
        rig.step()
        rows.append([*rig.inputs, rig.plc.process.truth()[0]])
    return np.array(rows)


def largest_span(rows):
    windows = np.lib.stride_tricks.sliding_window_view(rows[:, :2], WINDOW, axis=0)
    return np.ptp(windows, axis=2).max()


def alarms(rig):
    return [notice.text for notice in rig.all(Notice) if notice.level == "alarm"]


@pytest.mark.long
def test_a_calm_plant_is_brought_to_its_optimum_and_left_there(tmp_path):
    rig = continuous(tmp_path)
    rows = course(rig, 60 * WINDOW)
    assert rows[12 * WINDOW, :2] == pytest.approx([3, 2], abs=0.1)
    assert rig.inputs == pytest.approx([3, 2], abs=0.03)
    assert rows[:, 2].max() < 5.02
    assert largest_span(rows) <= 0.5 + 1e-9
    assert not rig.writes(30 * WINDOW)
    assert not alarms(rig)


@pytest.mark.long
def test_it_backs_off_from_a_wandering_plant_and_says_so_in_a_few_lines(tmp_path):
    rig = continuous(tmp_path, plant=WANDERS)
    rows = course(rig, 60 * WINDOW)
    level = rows[20 * WINDOW :, 2]
    assert np.mean(level > 5.025) < 0.02  # 1% of the spread
    assert 4.8 < level.mean() < 4.99
    assert largest_span(rows) <= 0.5 + 1e-9
    assert len(rig.writes(20 * WINDOW)) > 40
    assert "backs off by" in rig.all(Decision)[-1].reason
    assert "which costs" in rig.all(Decision)[-1].reason
    narrator = Narrator(
        Run.model_construct(signals=(), objective="cost", objective_unit="", maximize=False)
    )
    late = [r for r in rig.records if getattr(r, "time", 0) > 20 * WINDOW]
    assert len([r for r in late if narrator.line(r)]) <= 8
    assert 30 <= len([r for r in late if isinstance(r, Decision) and r.kind == TRACKING]) <= 41


@pytest.mark.parametrize(
    "wrong",
    [
        {"model": {"parameters": {"tau": 12}}},
        {"plant": {"parameters": {"tau": 12}}},
        {"plant": {"sensors": {"level": {"delay": "15s"}}}},
        {
            "plant": {"sensors": {"level": {"delay": "30s"}}},
            "agent": {"steady_state": {"min_wait": "30s"}},
        },
        {"model": {"equations": ["0 = gain * (a + b) - level"]}},
    ],
    ids=["slow model", "slow plant", "dead time", "stated dead time", "no der"],
)
@pytest.mark.long
def test_wrong_dynamics_do_not_make_it_swing(tmp_path, wrong):
    rows = course(continuous(tmp_path, **wrong), 40 * WINDOW)
    assert np.abs(rows[30 * WINDOW :, :2] - [3, 2]).max() < 0.1
    assert rows[:, 2].max() < 5.12  # 5% of the spread


@pytest.mark.long
def test_the_lag_and_the_dead_time_are_learned_from_the_moves(tmp_path):
    rig = continuous(tmp_path, plant={"parameters": {"tau": 12}})
    rig.run_until(15 * WINDOW)
    assert any("about 3 times the model's" in decision.reason for decision in rig.all(Decision))
    rig = continuous(tmp_path, plant={"sensors": {"level": {"delay": "15s"}}})
    rig.run_until(15 * WINDOW)
    assert any("dead time of about 15" in decision.reason for decision in rig.all(Decision))


@pytest.mark.long
def test_an_equality_is_met(tmp_path):
    rig = continuous(tmp_path, {"constraints": ["level == 4"]})
    rig.run_until(25 * WINDOW)
    assert rig.inputs == pytest.approx([2.5, 1.5], abs=0.03)


def test_a_tags_rounding_never_adds_to_max_move(tmp_path):
    agent = {"setpoints": {name: {"scale": 0.3} for name in "ab"}}
    tags = {name: {"type": "Int16", "scale": 0.3} for name in "ab"}
    start = {"a": {"initial": 0.9}, "b": {"initial": 0.6}}
    rig = continuous(tmp_path, agent, {"inputs": start, "server": {"tags": tags}})
    assert 0.29 < largest_span(course(rig, 8 * WINDOW)) <= 0.5


@pytest.mark.long
def test_every_still_rules(tmp_path):
    rig = continuous(tmp_path, {"schedule": {"every": "2min"}})
    rig.run_until(60 * WINDOW)
    assert np.diff(sorted({write[0] for write in rig.writes()})).min() >= 120
    assert rig.inputs == pytest.approx([3, 2], abs=0.1)


@pytest.mark.long
def test_advice_writes_nothing_and_stays_still(tmp_path):
    rig = continuous(tmp_path, {"mode": "advisory"}, WANDERS)
    rig.run_until(30 * WINDOW)
    times = [decision.time for decision in rig.all(Decision) if decision.action == "recommended"]
    assert not rig.writes()
    assert len(times) > 1
    assert np.diff(times).min() >= 2 * WINDOW


@pytest.mark.parametrize(
    "fault",
    [{"fault": "enable_off"}, {"fault": "heartbeat_stop"}, {"fault": "bad", "tags": ["level"]}],
    ids=str,
)
@pytest.mark.long
def test_nothing_is_written_while_suspended_and_then_it_goes_on(tmp_path, fault):
    rig = continuous(tmp_path, {"handshake": HANDSHAKE | {"timeout": "5s"}})
    rig.run_until(2 * WINDOW)
    rig.inject(**fault, **{"for": "3min"})
    rig.run_until(30 * WINDOW)
    assert not rig.writes(2 * WINDOW + 7, 8 * WINDOW)
    assert rig.inputs == pytest.approx([3, 2], abs=0.05)


@pytest.mark.long
def test_a_restart_keeps_what_was_learned_and_the_promise_of_max_move(tmp_path):
    rig = continuous(tmp_path)
    rows = [course(rig, 2 * WINDOW + 10)]
    rig.start_agent(Memory(rig.memory.checkpoint))
    rows.append(course(rig, 30 * WINDOW))
    assert largest_span(np.vstack(rows)) <= 0.5 + 1e-9
    rig.start_agent(Memory(rig.memory.checkpoint))
    assert np.abs(course(rig, 10 * WINDOW)[:, :2] - [3, 2]).max() < 0.03


@pytest.mark.parametrize("law", ["mpc", "regions"])
@pytest.mark.long
def test_a_law_runs_beneath_it(tmp_path, law):
    rig = continuous(tmp_path, {"control": law})
    rig.run_until(25 * WINDOW)
    assert rig.inputs == pytest.approx([3, 2], abs=0.06)


@pytest.mark.parametrize("when", ["steady", "continuous"])
@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.long
def test_an_analyser_is_no_frozen_sensor_and_keeps_its_limit(tmp_path, when, stated):
    timing = {"level": {"every": "90s", "delay": "20s" if stated else "0s"}}
    agent = {"schedule": {"when": when}, "measurements": timing if stated else {}}
    rig = continuous(tmp_path, agent, {"sensors": timing})
    rows = course(rig, 60 * WINDOW)
    assert np.mean(rows[:, 2] > 5.025) <= 0.02
    assert rig.inputs == pytest.approx([3, 2], abs=0.1)
    assert bool(rig.said("level is held for about")) != stated
    assert not rig.status.alarms


@pytest.mark.parametrize("every", [None, "90s"])
def test_only_a_value_that_comes_by_itself_is_an_analysers(tmp_path, every):
    """A sensor without noise is held between regular moves too."""
    static = {"equations": ["0 = gain * (a + b) - level"]}
    agent = {"method": "modifier_adaptation", "measurements": {"level": {"noise": None}}}
    plant = static | {"sensors": {"level": {"noise": 0.01 if every else 0, "every": every}}}
    rig = Rig(tmp_path, agent, plant, static)
    rig.run_until(20 * WINDOW)
    assert bool(rig.said("level is held for about")) == bool(every)


@pytest.mark.parametrize("method", ["constraint_adaptation", "modifier_adaptation"])
def test_a_classical_method_is_refused_with_the_place(tmp_path, method):
    with pytest.raises(InputError, match=r"agent.yaml:\d+: schedule.when: .*use auto"):
        load(tmp_path, merged(CONTINUOUS, {"method": {"name": method}}))
