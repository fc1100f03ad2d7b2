"""A parameter's range says where the model holds."""

import numpy as np
import pytest

from tests.language.files import INPUT, problems, steady, write
from tests.projects import load, node, write_files
from trimtab.model.delays import Delays
from trimtab.model.symbolic import Model
from trimtab.project import load_model, load_plant, load_project
from trimtab.supervise.tables import ParameterWatch
from trimtab_sim import rehearse
from trimtab_sim.process import Process

GAIN = {"parameters": {"gain": {"value": 0.8, "min": 0.5, "max": 1.5}}}
MEASURED = {"parameters": {"gain": {"node": node("gain")}}}
BASE = INPUT + "parameters:\n  k: {value: 2, min: 1, max: 3}\ndefine: {y: k * u}\n"


def ranges_of(path):
    model = Model(load_model(path)[0])
    return np.column_stack([model.p_nominal, model.p_min, model.p_max]).tolist()


def test_either_end_may_be_left_out_and_a_range_of_names_shares_a_block(tmp_path):
    text = """parameters:
      a: 1
      b: {value: 2, min: 0}
      N: {value: 2}
      c[1..N]: {value: [3, 4], max: 5}"""
    low, high = -np.inf, np.inf
    expected = [[1, low, high], [2, 0, high], [2, low, high], [3, low, 5], [4, low, 5]]
    assert ranges_of(write(tmp_path, INPUT + text)) == expected


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("2.5", [2.5, 1, 3]),
        ("{max: 9}", [2, 1, 9]),
        ("{value: 7, max: null}", [7, 1, np.inf]),
    ],
)
def test_an_extending_file_changes_only_what_it_names(tmp_path, entry, expected):
    write(tmp_path, BASE, "base.yaml")
    path = write(tmp_path, f"extends: base.yaml\nparameters: {{k: {entry}}}")
    assert ranges_of(path) == [expected]
    assert steady(path, "y") == [2 * expected[0]]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("{value: 4, min: 1, max: 3}", "4 is outside the range in which the model holds, from 1"),
        ("{value: 4, max: 3}", "holds, up to 3"),
        ("{value: 2, min: 2, max: 2}", "min 2 equals max 2"),
        ("{min: 1}", "k.value: this key is required"),
        ("{value: 2, mx: 3}", 'did you mean "max"'),
        ("{value: true}", "expected a number"),
    ],
)
def test_a_mistake_is_told_with_its_line(tmp_path, entry, cause):
    [found] = problems(write(tmp_path, f"{INPUT}parameters:\n  k: {entry}"))
    assert found.startswith("model.yaml:3") and cause in found


def test_an_agent_cannot_fix_a_value_outside_the_range(tmp_path):
    agent, _ = write_files(tmp_path, agent={"parameters": {"gain": 2}}, model=GAIN)
    [found] = problems(agent, load_project)
    assert found.startswith("agent.yaml:") and "2 is outside" in found


@pytest.mark.parametrize(("gain", "held"), [(0.1, 0.5), (1.0, 1.0), (1.5, 1.5), (9.0, 1.5)])
def test_the_model_is_held_at_the_end_and_the_objective_and_limits_are_not(tmp_path, gain, held):
    model = GAIN | {"define": {"square": "gain^2", "late": "delay(gain * a, gain)"}}
    agent = {
        "minimize": "gain * level",
        "constraints": ["square <= gain"],
        "measurements": {"late": {"node": node("late")}},
    }
    problem = load(tmp_path, agent, model=model)[0].problem
    u, p = np.array([1.0, 2.0]), np.array([gain, 4.0, 4.0])
    at = problem.predict(u, p)
    assert at.y == pytest.approx([3 * held, held])
    assert at.q == pytest.approx([gain * 3 * held, held**2 - gain])
    assert problem.by_parameters(at)[0][0, 0] == pytest.approx(3 * (gain == held))
    assert Delays(problem.model).at_rest(at.point.x, u, p).ravel() == pytest.approx([held, held])


def test_a_plant_that_extends_the_model_is_not_held(tmp_path):
    write(tmp_path, BASE)
    text = "extends: model.yaml\nparameters: {k: 10}\nsensors: {y: 0}"
    assert Process(load_plant(write(tmp_path, text, "plant.yaml")), 0).truth().tolist() == [20]


def test_what_was_learned_does_not_outlast_a_change_of_range(tmp_path):
    plain, ranged = (load(tmp_path, model=x)[0].fingerprints["model"] for x in ({}, GAIN))
    assert plain != ranged


def test_noise_at_the_edge_raises_one_warning_which_ends_a_window_later(tmp_path):
    watch = ParameterWatch(load(tmp_path, MEASURED, model=GAIN)[0].problem, ["gain"], 30)
    noisy = np.random.default_rng(0).normal(1.5, 0.1, 200)
    told = []
    for time, gain in enumerate([1.505, 1.6, *noisy, 5.0, *[1.0] * 30]):
        watch.check(time, np.array([gain, 4.0, 4.0]))
        told.append([condition.what for condition in watch.conditions.values()])
    said = "The parameter gain has reached {}, and the model holds only from 0.5 to 1.5."
    assert told == [[], *[[said.format(1.6)]] * 201, *[[said.format(5)]] * 30, []]


def test_the_agent_warns_and_goes_on(tmp_path):
    plant = {"parameters": {"gain": 1.6}}
    (run,) = rehearse(*write_files(tmp_path, MEASURED, plant, GAIN), cycles=4).runs
    [notice] = [x for x in run.records if getattr(x, "topic", "") == "ranges"]
    assert notice.level == "warning" and "gain has reached 1.6" in notice.text
    assert run.moves and not run.alarms
