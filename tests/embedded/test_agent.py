import itertools
import math

import numpy as np
import pytest

from tests.embedded.mixer import ExactMixer, Mixer, write_agent
from trimtab import Agent, InputError, Optimizer
from trimtab.project import load_project

CONTINUOUS = {"sample": "10s", "when": "continuous"}
START, GOOD = {"u": 2.0}, {"cost": 16.0, "level": 2.0}


def drive(agent, plant, seconds, *, origin=0.0, steps=(10.0,), apply=lambda x: x.setpoints, u=None):
    """The answers, until the plant's time is ``seconds``."""
    answers, setpoints = [], u or plant.start
    lengths = itertools.cycle(steps)
    while plant.time < seconds:
        readings, _ = plant.step(setpoints, next(lengths))
        answers.append(agent.step(origin + plant.time, setpoints, readings))
        setpoints = apply(answers[-1])
    return answers


def log_of(answers):
    return "\n".join(line for answer in answers for line in answer.log)


@pytest.mark.parametrize("plant", [Mixer, ExactMixer])
@pytest.mark.parametrize("when", ["steady", pytest.param("continuous", marks=pytest.mark.long)])
def test_it_finds_the_plants_optimum_and_claims_the_gain(tmp_path, when, plant):
    agent = Agent(write_agent(tmp_path, schedule={"sample": "10s", "when": when}))
    assert (agent.sample, agent.benefit) == (10, 0)
    answers = drive(agent, plant(), 3000)
    assert answers[-1].setpoints["u"] == pytest.approx(6, abs=0.3)
    assert 10 < agent.benefit < 16
    assert not any(answer.alarms or answer.recommended for answer in answers)
    assert "Cycle 1" in log_of(answers)
    assert "Someone else" not in log_of(answers)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["agent.yaml", "model.yaml"]


def test_an_advisory_agent_only_recommends(tmp_path):
    answers = drive(Agent(write_agent(tmp_path, mode="advisory")), Mixer(), 400)
    assert all(answer.setpoints == START for answer in answers)
    assert answers[0].recommended is None
    assert 2 < answers[-1].recommended["u"] <= 3.5


@pytest.mark.parametrize("origin", [-5000.0, 1.7e9, 1.7e12])
def test_the_clock_may_start_anywhere(tmp_path, origin):
    path = write_agent(tmp_path, schedule={"sample": "10s", "every": "150s"})
    usual, shifted = (drive(Agent(path), Mixer(), 600, origin=x) for x in (0.0, origin))
    assert shifted == usual
    assert usual[-1].setpoints != START


@pytest.mark.parametrize("steps", [(6.0, 14.0, 9.0, 23.0), (2.0,)])
def test_steps_may_be_uneven_or_short(tmp_path, steps):
    answers = drive(Agent(write_agent(tmp_path, schedule=CONTINUOUS)), Mixer(), 2000, steps=steps)
    assert answers[-1].setpoints["u"] == pytest.approx(6, abs=0.4)


def test_a_cron_schedule_takes_the_time_for_seconds_since_1970(tmp_path):
    schedule = {"sample": "10s", "cron": "10 * * * *", "timezone": "UTC"}
    agent = Agent(write_agent(tmp_path, schedule=schedule))
    answers = drive(agent, Mixer(), 700, origin=1_704_067_200)
    assert next(10 * k for k, x in enumerate(answers, 1) if x.setpoints != START) == 600
    with pytest.raises(InputError, match="seconds since 1970"):
        agent.step(1.8e12, START, GOOD)


def test_a_caller_that_ignores_the_setpoints_is_told(tmp_path):
    agent = Agent(write_agent(tmp_path))
    answers = drive(agent, Mixer(), 1500, apply=lambda answer: START)
    assert any("writes above 2 are refused" in x for a in answers for x in a.alarms)
    assert agent.benefit == pytest.approx(0, abs=0.05)


def test_a_caller_may_clip_the_setpoints(tmp_path):
    agent, plant = Agent(write_agent(tmp_path)), Mixer()
    answers = drive(agent, plant, 2000, apply=lambda x: {"u": np.float32(min(x.setpoints["u"], 4))})
    assert plant.x == pytest.approx(4, abs=0.1)
    assert "did not take full effect" in log_of(answers)


def test_a_caller_may_pass_the_setpoints_on_a_sample_late(tmp_path):
    queue = [START]

    def late(answer):
        queue.append(answer.setpoints)
        return queue.pop(0)

    answers = drive(Agent(write_agent(tmp_path)), Mixer(), 2500, apply=late)
    assert answers[-1].setpoints["u"] == pytest.approx(6, abs=0.3)
    assert "Someone else" not in log_of(answers)


@pytest.mark.parametrize("bad", [{}, {"level": None}, {"level": math.nan}, {"level": np.inf}])
def test_a_missing_reading_is_bad_data(tmp_path, bad):
    agent = Agent(write_agent(tmp_path))
    answer = agent.step(0, START, {"cost": 16, **bad})
    assert answer.setpoints == START
    assert "Bad data from level" in answer.alarms[0]
    good = {"cost": np.float32(16), "level": np.array([2])}
    assert not agent.step(np.int64(10), START, good).alarms


def test_a_refused_step_changes_nothing(tmp_path):
    agent = Agent(write_agent(tmp_path))
    agent.step(10, START, GOOD)
    before = agent.state
    for arguments, words in [
        ((5, START, GOOD), "time: it runs backwards: 5 s follows 10 s"),
        ((10, START, GOOD), "time: it stands still"),
        ((math.nan, START, GOOD), "time: expected a finite number"),
        (("20", START, GOOD), "time: expected a finite number"),
        ((20, {"U": 2}, GOOD), 'setpoints: .* no "U" .*did you mean "u"'),
        ((20, {}, GOOD), 'setpoints: "u" needs a finite value'),
        ((20, [2.0], GOOD), "setpoints: expected a dict"),
        ((20, START, {"cost": 1, "levl": 2}), 'readings: .*did you mean "level"'),
        (
            (20, START, GOOD | {"cost": "high"}),
            "readings: \"cost\" must be a number, but is 'high'",
        ),
        ((20, START, GOOD | {"cost": np.ones(2)}), '"cost" must be a number'),
    ]:
        with pytest.raises(InputError, match=words):
            agent.step(*arguments)
    assert agent.state == before
    assert agent.step(20, START, GOOD).setpoints == START


@pytest.mark.parametrize("origin", [0.0, -2000.0])
@pytest.mark.parametrize("when", ["steady", "continuous"])
def test_it_goes_on_from_its_state_on_the_same_clock_or_a_new_one(tmp_path, when, origin):
    path, plant = write_agent(tmp_path, schedule={"sample": "10s", "when": when}), Mixer()
    first = Agent(path)
    reached = drive(first, plant, 2000)[-1].setpoints
    second = Agent(path, state=first.state)
    assert second.benefit == first.benefit > 5
    answers = drive(second, plant, 2600, origin=origin, u=reached)
    assert "Going on with what was learned" in log_of(answers[:1])
    assert ("new clock" in log_of(answers)) == bool(origin)
    assert all(abs(answer.setpoints["u"] - 6) < 0.6 for answer in answers)
    assert second.benefit > first.benefit


def test_a_damaged_state_is_refused_and_another_problems_is_not_reused(tmp_path):
    agent = Agent(path := write_agent(tmp_path))
    drive(agent, Mixer(), 400)
    state = agent.state
    for damaged in ("", "{}", state[:-20], state.replace("2", "3", 1), 7):
        with pytest.raises(InputError, match="state: it is damaged"):
            Agent(path, state=damaged)
    other = Agent(write_agent(tmp_path, constraints=["level <= 7"]), state=state)
    assert "learning starts afresh" in log_of([other.step(500, START, GOOD)])


def test_a_file_for_a_real_plc_works_as_it_is(tmp_path):
    def tags(*keys):
        return {key: f"ns=2;s={key}" for key in keys}

    changes = {
        "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
        "handshake": tags("enable", "plant_heartbeat", "agent_heartbeat"),
        "publish": {"recommended": tags("u")},
        "setpoints": {"u": tags("node", "readback", "operator_max", "in_service") | {"scale": 0.1}},
        "measurements": tags("cost") | {"level": {"node": "ns=2;s=L", **tags("quality")}},
    }
    state = Optimizer(write_agent(tmp_path, **changes)).state
    changes["opcua"]["endpoint"] = "${TRIMTAB_TEST_UNSET}"
    path = write_agent(tmp_path, **changes)
    answers = drive(Agent(path), Mixer(), 600)
    assert answers[-1].setpoints["u"] > 3
    assert not any(answer.alarms for answer in answers)
    with pytest.raises(InputError, match="not the text of an Agent's state"):
        Agent(path, state=state)


def test_a_measured_parameter_is_a_reading(tmp_path):
    agent = Agent(write_agent(tmp_path, parameters={"best": {}}))
    assert "Bad data from best" in agent.step(0, START, GOOD).alarms[0]
    assert not agent.step(10, START, GOOD | {"best": 6}).alarms


def test_a_file_for_a_server_still_needs_its_server_and_its_nodes(tmp_path):
    with pytest.raises(InputError, match=r"(?s)opcua: this key is required.*u\.node: this key"):
        load_project(write_agent(tmp_path))


def test_an_analyser_is_repeated_between_its_values(tmp_path):
    class Analysed(Mixer):
        shown = waiting = 2.0

        def step(self, setpoints, seconds):
            readings, truth = super().step(setpoints, seconds)
            if self.time % 50 == 0:
                self.shown, self.waiting = self.waiting, readings["level"]
            return readings | {"level": self.shown}, truth

    measurements = {"cost": None, "level": {"noise": 0.02, "every": "50s", "delay": "50s"}}
    path = write_agent(tmp_path, measurements=measurements, constraints=["level <= 5"])
    answers = drive(Agent(path), Analysed(), 2500)
    assert answers[-1].setpoints["u"] == pytest.approx(5, abs=0.15)
    assert not any(answer.alarms for answer in answers)


@pytest.mark.parametrize("stated", [{}, {"noise": 0.05}, {"frozen_after": "2min"}])
def test_a_reading_that_comes_to_rest_is_frozen_only_if_the_file_says_so(tmp_path, stated):
    agent = Agent(write_agent(tmp_path, measurements={"cost": None, "level": stated}))
    levels = [2 + 0.1 * math.sin(2.0 * k) for k in range(60)] + [2.0] * 60
    answers = [agent.step(10 * k, START, GOOD | {"level": x}) for k, x in enumerate(levels)]
    assert ("level: frozen" in log_of(answers)) == bool(stated)
