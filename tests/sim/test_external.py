"""Rehearsals on a class, against closed forms. Held still, the mixer costs 16."""

import json
import math
from functools import partial

import numpy as np
import pytest

from tests.embedded.mixer import ExactMixer, Mixer, write_agent
from tests.projects import trimtab
from trimtab import Agent, InputError
from trimtab_sim import rehearse
from trimtab_sim.external.run import run_simulator
from trimtab_sim.rehearsal import load_for_rehearsal

PLANT = """
import sys
from tests.embedded.mixer import Mixer

class Chatty(Mixer):
    def step(self, setpoints, seconds):
        print("chatter")
        return super().step(setpoints, seconds)

class Raises(Mixer):
    def step(self, setpoints, seconds):
        if self.time >= 120:
            raise ValueError("flooded")
        return super().step(setpoints, seconds)

class Exits(Mixer):
    def step(self, setpoints, seconds):
        sys.exit("SHUTDOWN")

class Crashes(Mixer):
    def step(self, setpoints, seconds):
        import os; os._exit(3)

class Greedy:
    def __init__(self, seed, disturbances): ...

class Stepless: ...
"""


class Changed(Mixer):
    """``change`` makes what `step` returns from the time, the readings and the truth."""

    def __init__(self, seed, change):
        super().__init__(seed)
        self.change = change

    def step(self, setpoints, seconds):
        result = super().step(setpoints, seconds)
        return self.change(self.time, *result)


def changed(change):
    return partial(Changed, change=change)


def run_of(folder, plant, duration="800s", **agent):
    return rehearse(write_agent(folder, **agent), plant, duration=duration).runs[0]


def test_the_gain_is_that_of_the_public_agent_over_holding_still(tmp_path):
    run = run_of(tmp_path, Mixer, "1500s")
    agent, plant, costs = Agent(tmp_path / "agent.yaml"), Mixer(0), []
    setpoints = plant.start
    for _ in range(150):
        readings, truth = plant.step(setpoints, agent.sample)
        setpoints = agent.step(plant.time, setpoints, readings).setpoints
        costs.append(truth["cost"])
    assert run.objective.value == pytest.approx(costs, abs=1e-3)
    assert run.objective.held == [16] * 150
    assert run.benefit.true_average == pytest.approx(16 - np.mean(costs), abs=1e-3)
    assert run.benefit.average == pytest.approx(run.benefit.true_average, rel=0.1)
    scores = run.scores
    assert (scores.over, scores.harm, scores.idle, run.duration) == (0, 0, 0, 1500)
    assert scores.travel >= 0.39
    assert math.isnan(scores.missed)


def test_a_shared_disturbance_is_no_gain_and_no_harm(tmp_path):
    class Drifting:
        def __init__(self, seed):
            self.random = np.random.default_rng(seed)

        def step(self, setpoints, seconds):
            assert setpoints == {"u": 2}  # the model's initial value
            return {"cost": self.random.normal(), "level": 9 + self.random.random(), "spare": "x"}

    result = rehearse(write_agent(tmp_path, method="none"), Drifting, seeds=2, duration="95s")
    first, second = result.runs
    assert first.objective.value != second.objective.value
    assert (first.benefit.true_average, first.scores.harm, first.duration) == (0, 0, 100)
    assert (result.scores.over, result.scores.idle) == pytest.approx((1, 1))


def test_limits_are_judged_on_a_truth_that_the_agent_never_sees(tmp_path):
    plant = changed(lambda _, read, true: (read, true | {"level": true["level"] + 6.5}))
    project = load_for_rehearsal(write_agent(tmp_path), None, served=False)
    run = run_simulator(project, plant, duration="600s", spreads={"level": 2.0})
    (limit,), peak = run.scores.limits, max(run.curves[0].value)
    assert peak > 11
    assert (limit.excess, limit.spread, run.alarms) == (pytest.approx(peak - 8), 2, ())
    assert (run.scores.worst, run.scores.harm) == pytest.approx(((peak - 8) / 2, (peak - 8.5) / 2))


def test_with_no_model_a_spread_is_the_one_seen(tmp_path):
    run = run_of(tmp_path, Mixer, model=None, setpoints={"u": {"min": 0, "max": 10}})
    seen = [*run.curves[0].value, *[2.0] * 80]
    assert run.scores.limits[0].spread == pytest.approx(np.std(seen))


def test_bad_data_make_the_agent_idle_unless_the_unit_is_down(tmp_path):
    plant = changed(lambda time, read, _: read | {"level": None} if time > 200 else read)
    run = run_of(tmp_path, plant, "400s")
    assert (run.scores.idle, run.scores.over) == (0.5, 0)
    assert [(alarm.time, alarm.until) for alarm in run.alarms] == [(210, None)]
    assert run_of(tmp_path, plant, "400s", running=["level > 9"]).scores.idle == 0


def test_a_run_of_cycles_ends_or_gives_up(tmp_path):
    agent = write_agent(tmp_path)
    (run,) = rehearse(agent, Mixer, cycles=2).runs
    assert (len(run.points), run.points[0].objective, run.stalled) == (2, 16, None)
    (run,) = rehearse(agent, changed(lambda _, read, true: (read | {"cost": None}, true))).runs
    assert "Bad data from cost" in run.stalled


def test_noise_that_the_file_states_and_the_simulator_lacks_is_not_a_freeze(tmp_path):
    class Readings(ExactMixer):
        def step(self, setpoints, seconds):
            return super().step(setpoints, seconds)[0]

    stated = {"cost": {"noise": 0.02}, "level": {"noise": 0.02}}
    run = run_of(tmp_path, Readings, measurements=stated)
    assert (run.alarms, run.benefit.true_average > 5) == ((), True)
    freezes = changed(lambda time, read, _: read | {"level": 2.0} if time > 150 else read)
    alarms = run_of(tmp_path, freezes, "400s", measurements=stated).alarms
    assert any("level: frozen" in alarm.text for alarm in alarms)


def test_an_unmeasured_state_is_scored_only_if_the_truth_has_it(tmp_path):
    agent = {"minimize": "(x - 6)^2", "constraints": ["x <= 8"]}
    blind = run_of(tmp_path, Mixer, "300s", **agent)
    assert math.isnan(blind.benefit.true_average)
    assert math.isnan(blind.scores.over)
    plant = changed(lambda _, read, true: (read, {"x": true["level"]}))
    told = run_of(tmp_path, plant, "300s", **agent)
    assert (told.objective.held[0], told.scores.over) == (16, 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda *_: None, "at 0.*must return a dict.*but returned None"),
        (lambda *_: (1.0, 2.0), "must return a dict"),
        (lambda *_: {"cost": 1, "Level": 2}, 'readings: there is no "level".*did you mean "Level"'),
        (
            lambda _, read, true: (read, {"kost": 1, "level": 2}),
            'truth: there is no "cost".*"kost"',
        ),
        (
            lambda t, read, _: read | {"cost": "high"} if t > 30 else read,
            'at 30 ?s.*"cost" must be',
        ),
    ],
)
def test_what_a_simulator_returns_is_checked(tmp_path, change, words):
    with pytest.raises(InputError, match=f"Changed: .*{words}"):
        run_of(tmp_path, changed(change))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("rig.py:Raises", r"rig.py:Raises: at 2 ?min.*seed 0.*ValueError: flooded \(rig.py:13\)"),
        ("rig.py:Exits", r"at 0.*it called sys.exit\('SHUTDOWN'\) \(rig.py:18\)"),
        ("rig.py:Greedy", "at the start.*missing 1 required.*disturbances"),
        ("rig.py:Stepless", "no method step"),
        ("rig.py:Raise", 'no class "Raise".*did you mean "Raises"'),
        ("rig.py:sys", "is not a class"),
        ("rig.py", "name the class too"),
        ("absent.py:Plant", "absent.py: there is no such file"),
        ("broken.py:Plant", "cannot be imported: SyntaxError.*line 1"),
        ("absent_module:Plant", "cannot be imported: ModuleNotFoundError"),
    ],
)
def test_a_simulator_that_fails_is_named_with_the_place_and_the_cause(
    tmp_path, monkeypatch, name, words
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "rig.py").write_text(PLANT)
    (tmp_path / "broken.py").write_text("class Plant(:")
    with pytest.raises(InputError, match=words):
        run_of(tmp_path, name)


def test_a_start_must_name_the_agents_setpoints(tmp_path):
    class Other(Mixer):
        def __init__(self):
            self.start = {"U": 2}

    with pytest.raises(InputError, match=r'start: there is no "u".*did you mean "U"'):
        run_of(tmp_path, Other)
    with pytest.raises(InputError, match="give the class"):
        run_of(tmp_path, Mixer())


def test_the_command_scores_a_class_and_survives_it(tmp_path, capfd):
    (tmp_path / "rig.py").write_text(PLANT)
    command, page = ["rehearse", write_agent(tmp_path), "--plant"], tmp_path / "report.html"
    flags = ["--duration", "400s", "--seeds", 2, "--jobs", 1, "--json", "--report", page]
    status, out, err = trimtab(capfd, *command, f"{tmp_path}/rig.py:Chatty", *flags)
    document = json.loads(out)
    assert (status, document["against"], "chatter" in err) == (0, "holding still", True)
    assert [document["scores"][key] for key in ("missed", "harm", "idle")] == [None, 0, 0]
    assert all(run["benefit"]["true_average"] > 3 for run in document["runs"])
    assert all(x in page.read_text(encoding="utf-8") for x in ("true gain", "held still", "harm"))
    status, _, err = trimtab(capfd, *command, f"{tmp_path}/rig.py:Crashes")
    assert (status, err.strip()[-38:]) == (2, "ashes: the simulator's process crashed")
    status, _, err = trimtab(capfd, *command, "tests.embedded.mixer:Mixer", "--instant")
    assert (status, "cannot be instant" in err) == (2, True)
