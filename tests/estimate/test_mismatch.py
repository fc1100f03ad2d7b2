"""The continuous estimate in open loop, on plants whose responses are known in closed form."""

import numpy as np
import pytest

from tests.projects import load, merged, node
from trimtab.estimate.belief import Beliefs
from trimtab.estimate.blocks import MOST
from trimtab.estimate.learned import Learned
from trimtab.estimate.mismatch import Mismatch, reusable
from trimtab.estimate.response import Dynamics

WINDOW, BLOCK, NOISE = 30, 3, 0.01
AGENT = {
    "method": {"name": "auto"},
    "schedule": {"when": "continuous", "sample": f"{BLOCK}s"},
    "constraints": ["level <= 5", "twin <= 20"],
    "measurements": {"twin": {"node": node("twin"), "noise": NOISE}},
}
MODEL = {
    "states": {"twin": {"initial": 1}},
    "equations": [
        "der(level) = (gain * (a + b) - level) / tau",
        "der(twin) = (2 * gain * (a + b) - twin) / tau",
    ],
}


def lag(t, tau=4.0):
    return -np.expm1(-np.maximum(t, 0) / tau)


def exact(t):
    """The model's own step responses, by measurement and input."""
    return np.multiply.outer([[0.8, 0.8], [1.6, 1.6]], lag(t))


class Trial:
    """Steps each input in turn about (2, 2), and gives the estimate one sample a block."""

    def __init__(self, folder, response=exact, agent=None, model=None, seed=0):
        project, _ = load(folder, merged(AGENT, agent or {}), model=merged(MODEL, model or {}))
        self.problem, self.settings, self.response = project.problem, project.settings, response
        self.dynamics, self.random = Dynamics(self.problem, 0.0), np.random.default_rng(seed)
        self.time, self.u, self.moves, self.p = 0, np.full(2, 2.0), [], self.problem.model.p_nominal
        self.start(None)

    def start(self, earlier):
        self.mismatch = Mismatch(self.problem, self.settings, earlier)
        self.beliefs = Beliefs(self.mismatch, frozenset(self.settings.live_parameters))

    def true(self, time):
        y = self.response(np.array(1e6)) @ [2.0, 2.0]
        return y + sum(
            self.response(np.array(time - t)) @ move for t, move in self.moves if t < time
        )

    def run(self, windows, moving=True, spoil=lambda time, y: y):
        for _ in range(round(windows * WINDOW / BLOCK)):
            if moving and self.time % 21 == 6:
                move = (2 + self.random.uniform(-1, 1, 2) - self.u) * np.eye(2)[self.time % 2]
                self.u, self.moves = self.u + move, [*self.moves, (self.time, move)]
            self.time += BLOCK
            y = spoil(self.time, self.true(self.time) + NOISE * self.random.normal(size=2))
            self.mismatch.add(self.time, self.u, self.p, y, np.zeros(2))
            spreads = self.problem.region.responses
            self.beliefs.follow(self.mismatch.learn(self.dynamics, np.full(2, NOISE), spreads))
            if self.mismatch.ready and self.mismatch.blocks % 3 == 0:
                self.mismatch.forecast()
        return self

    @property
    def gains(self):
        return self.mismatch.slopes(self.problem.predict(self.u, self.p))

    def course(self, ticks, moves=None):
        mean, variance = self.mismatch.forecast().course(moves or {}, np.array(ticks))
        return mean, np.sqrt(variance)


def kicked(t):
    """The level first swings by ten times what lasts of a, and rings after b."""
    response = exact(t) * [[1.25, 0.5], [1, 1]]
    response[0] += [-25 * lag(t, 2) * np.exp(-t / 4), 3 * np.sin(t / 4) * np.exp(-t / 8)]
    return response


def test_a_transient_of_each_input_is_told_from_its_gain_and_foretold(tmp_path):
    trial = Trial(tmp_path, kicked).run(12)
    assert trial.gains == pytest.approx(np.array([[1.0, 0.4], [1.6, 1.6]]), abs=0.1)
    ticks, moves = np.arange(1, 30), {0: np.array([0.1, 0.0]), 4: np.array([-0.05, 0.1])}
    mean, deviation = trial.course(ticks, moves)
    trial.moves += [(trial.time + BLOCK * tick, 6 * move) for tick, move in moves.items()]
    true = np.transpose([trial.true(trial.time + BLOCK * tick) for tick in ticks])
    assert np.ptp(true[0]) > 4
    assert np.abs(mean - true)[:, ticks != 4].max() < 0.15
    assert np.mean(np.abs(mean - true) < 3 * deviation + NOISE) > 0.9
    assert trial.beliefs.swings[0, 0] > 6 * 5 > 6 > trial.beliefs.swings[1, 0]


def test_readings_in_a_transient_point_to_the_steady_state(tmp_path):
    trial = Trial(tmp_path, kicked).run(12.2)
    settles = kicked(np.array(1e6)) @ trial.u
    y, variance = trial.mismatch.settled(trial.time - 4, trial.problem.predict(trial.u, trial.p))
    assert abs(trial.true(trial.time)[0] - settles[0]) > 0.5
    assert y == pytest.approx(settles, abs=0.1)
    assert np.all(np.abs(y - settles) < 4 * np.sqrt(variance))


@pytest.mark.parametrize("stated", ["0s", "48s"])
def test_each_measurement_has_its_own_dead_time(tmp_path, stated):
    def late(t):
        return np.array([exact(t)[0], 1.2 * exact(t - 48)[1]])

    trial = Trial(tmp_path, late, {"steady_state": {"min_wait": stated}}).run(8)
    assert trial.mismatch.dead_times.tolist() == [0, 48]
    assert trial.beliefs.pace.delays.tolist() == [0, 48]
    assert trial.gains == pytest.approx(np.array([[0.8, 0.8], [1.92, 1.92]]), abs=0.05)


def test_a_slower_plant_is_called_so(tmp_path):
    trial = Trial(tmp_path, lambda t: exact(t / 3)).run(8)
    assert trial.beliefs.overall_pace == (3, 0)


def test_a_fast_sensor_carries_an_analyser(tmp_path):
    """The gain wanders. The twin is read every three windows, and judged just before each."""

    def spoil(time, y):
        return y * drift(time) * [1, 1 if time % 90 == 3 else np.nan]

    def drift(time):
        return 1 + 0.06 * np.sin(time / 50) + 0.04 * np.sin(time / 23)

    trial, errors = Trial(tmp_path).run(15, False, spoil), []
    for _ in range(3):
        errors.append(trial.course([0])[0][1, 0] / 6.4 - drift(trial.time))
        trial.run(3, False, spoil)
    assert np.abs(errors).max() < 0.02
    assert abs(drift(540) - drift(453)) > 0.1


def test_a_coloured_disturbance_is_expected_to_pass_and_a_calm_plant_to_stay(tmp_path):
    state = [0.0]

    def coloured(time, y):
        state.append(0.7 * state[-1] + 0.07 * trial.random.normal())
        return y + np.array([state[-1], 0])

    trial = Trial(tmp_path)
    mean, deviation = trial.run(20, False, coloured).course([0, 20])
    assert mean[0, 0] == pytest.approx(3.2 + state[-1], abs=0.03)
    assert mean[0, 1] == pytest.approx(3.2 + np.mean(state), abs=0.04)
    assert deviation[0, 1] == pytest.approx(0.098, rel=0.3)
    assert deviation[1, 1] < NOISE
    assert trial.beliefs.at(trial.u, trial.p, 6, np.zeros(2)).wandering
    calm = Trial(tmp_path).run(20, False)
    assert not calm.beliefs.at(calm.u, calm.p, 6, np.zeros(2)).wandering


def test_one_step_is_followed_and_is_no_habit(tmp_path):
    trial = Trial(tmp_path).run(6).run(3, False, lambda time, y: y + np.array([0.5, 0]))
    mean, deviation = trial.course([10])
    assert mean[:, 0] == pytest.approx(trial.true(1e6) + np.array([0.5, 0]), abs=0.02)
    assert deviation.max() < 0.02


def test_going_back_unlearns(tmp_path):
    trial = Trial(tmp_path).run(4)
    trial.run(1, False, lambda time, y: 0 * y).mismatch.go_back(4 * WINDOW)
    mean, deviation = trial.course([10])
    assert mean[:, 0] == pytest.approx(trial.true(1e6), abs=0.03)
    assert deviation.max() < 0.05


def test_a_wild_reading_is_survived(tmp_path):
    trial = Trial(tmp_path).run(3).run(0.1, False, lambda time, y: y + 1e30).run(3, False)
    assert np.isfinite(trial.course([0, 10])).all()


@pytest.mark.parametrize("modelled", [True, False])
def test_nothing_depends_on_where_a_parameters_zero_lies(tmp_path, modelled):
    def learned(origin):
        term = f"0.1 * (wish - {origin}) * a" if modelled else "0"
        equations = [f"der(level) = (gain * (a + b) + {term} - level) / tau", MODEL["equations"][1]]
        model = {"parameters": {"wish": origin}, "equations": equations}
        agent = {"minimize": "twin", "parameters": {"wish": {"node": node("wish")}}}
        if not modelled:
            bounds = {name: {"min": 0, "max": 6} for name in "ab"}
            agent |= {"model": None, "setpoints": bounds}
            agent["parameters"]["wish"]["initial"] = origin
        trial = Trial(tmp_path, agent=agent, model=model)
        for shift in (0, 2, -1):
            trial.p = trial.problem.model.p_nominal + shift * np.equal(
                trial.problem.parameters, "wish"
            )
            trial.run(1, spoil=lambda time, y, shift=shift: y + 0.3 * shift)
        return trial.course([0, 10])

    assert np.array(learned(270)) == pytest.approx(np.array(learned(0)), abs=1e-4)


def test_a_long_run_keeps_a_bounded_record_with_the_analysers_readings(tmp_path):
    trial = Trial(tmp_path)
    trial.mismatch.forecast = lambda: None
    trial.beliefs.follow = lambda steady: None
    trial.run(60, spoil=lambda time, y: y * [1, 1 if time % 300 == 3 else np.nan])
    blocks = trial.mismatch.learned.blocks
    assert len(blocks) == MOST
    assert np.isfinite(blocks.under([0, 0])[1]).sum() == 6
    assert np.diff(blocks.times[-30:]) == pytest.approx(BLOCK)


@pytest.mark.parametrize("clock", [0, -10_000])
def test_a_restart_goes_on_with_the_same_forecast(tmp_path, clock):
    trial = Trial(tmp_path, kicked).run(6)
    stored = Learned.model_validate_json(trial.mismatch.learned.model_dump_json())
    before = trial.run(0.1, False).course([0, 5, 20])[0]
    trial.start(stored)
    y = trial.true(trial.time)
    trial.mismatch.add(trial.time + clock, trial.u, trial.p, y, np.zeros(2))
    trial.mismatch.learn(trial.dynamics, np.full(2, NOISE), trial.problem.region.responses)
    assert trial.course([0, 5, 20])[0] == pytest.approx(before, abs=0.05)


@pytest.mark.parametrize(
    ("before", "after", "reused"),
    [
        ({"gain": {}}, {"gain": {"deadband": 0.1}}, True),
        ({"gain": {}}, {"tau": {}}, False),
        ({"gain": {}}, {"gain": {"scale": 10}}, False),
    ],
)
def test_what_is_stored_serves_only_for_what_it_describes(tmp_path, before, after, reused):
    def trial(parameters):
        tags = {name: {"node": node(name)} | keys for name, keys in parameters.items()}
        return Trial(tmp_path, agent={"parameters": tags})

    stored, edited = trial(before).run(1).mismatch.learned, trial(after)
    assert reusable(stored, edited.problem, edited.settings) == reused
    edited.start(stored)
    assert (edited.mismatch.learned is stored) == reused
