"""What every law must do, on the small test plant whose optimum is a = 3, b = 2 with level 5."""

import json

import numpy as np
import pytest

from tests.control.trace import Trace
from tests.projects import load, node
from trimtab.errors import InputError

LAWS = ["mpc", "regions", "primal_dual", "region_mpc"]
STATIC = {"states": None, "equations": None, "define": {"level": "gain * (a + b)"}}


def mixer(folder, law, agent=None, plant=None, model=None):
    method = "constraint_adaptation" if law == "mpc" else "none"
    return Trace(*load(folder, {"control": law, "method": method} | (agent or {}), plant, model))


def starting_at(a, b):
    return {"inputs": {"a": {"initial": a}, "b": {"initial": b}}}


def settled(run):
    return run.u[-15:].mean(axis=0)


@pytest.mark.parametrize("law", LAWS)
def test_the_optimum_is_reached_from_inside_and_a_restart_makes_no_bump(tmp_path, law):
    trace = mixer(tmp_path, law, {"steady_state": {"window": "15s"}})
    run = trace.until(300 if law == "mpc" else 100)
    assert settled(run) == pytest.approx([3, 2], abs=0.02)
    assert run.q[:, 1].max() < 0.05
    assert np.abs(np.diff(run.u, axis=0)).max() <= 0.5
    trace.restart()
    assert np.abs(trace.until(trace.time + 30).u - [3, 2]).max() < 0.03
    assert sum("level <= 5" in news for news in trace.news()) == 1


@pytest.mark.parametrize(("law", "gain"), list(zip(LAWS, [2.0, 0.4, 3.0, 1.0], strict=True)))
def test_a_wrong_sign_stops_the_law_until_someone_steps_in(tmp_path, law, gain):
    falling = {"equations": [f"der(level) = (30 - {gain} * (a + b) - level) / tau"]}
    trace = mixer(tmp_path, law, {"method": "none"}, starting_at(3.5, 1.7), falling)
    run = trace.until(150)
    assert "Check the model's signs" in " ".join(trace.loop.conditions.alarms)
    assert run.q[-1, 1] < run.q[:, 1].max() - 0.3
    assert run.u.max() < 5.5
    assert np.ptp(run.u[-60:], axis=0).max() == 0
    trace.restart()
    assert np.all(trace.until(190).u == run.u[-1])
    trace.inject(operator={"a": 1.0, "b": 1.0})
    trace.until(225)
    assert not trace.loop.conditions.alarms


@pytest.mark.parametrize("law", ["mpc", "regions", "primal_dual"])
def test_saturation_winds_nothing_up_and_raises_no_false_alarm(tmp_path, law):
    plant = starting_at(3, 2) | {
        "parameters": {"flood": 0},
        "equations": ["der(level) = (a + b + flood - level) / tau"],
        "events": [
            {"at": "20s", "over": "20s", "set": {"flood": 7}},
            {"at": "150s", "set": {"flood": 0}},
        ],
    }
    trace = mixer(tmp_path, law, {"method": "none"}, plant)
    assert trace.until(149).u[-1] == pytest.approx([0, 0], abs=1e-3)
    run = trace.until(230)
    assert run.u[15].sum() > 1
    assert run.q[15:, 1].max() < 0.05
    assert settled(run) == pytest.approx([3, 2], abs=0.03)
    assert not any("going back" in news for news in trace.news())


def test_the_law_stays_where_the_model_has_a_solution(tmp_path):
    agent = {"constraints": None, "minimize": "-a - b"}
    model = {"equations": ["der(level) = (8 - a - b - level) / tau"]}
    trace = mixer(tmp_path, "regions", agent, model=model)
    assert 7.5 < trace.until(45).u[-1].sum() <= 8
    assert not trace.loop.conditions.alarms


@pytest.mark.parametrize(
    ("plant", "model"),
    [
        pytest.param({}, {"parameters": {"gain": 0.3}}, id="gain three times the model's"),
        pytest.param({"parameters": {"tau": 15}}, STATIC, id="static model"),
        pytest.param({"parameters": {"tau": 12}}, {"parameters": {"tau": 0.01}}, id="slow plant"),
        pytest.param(
            {},
            {
                "states": {"flow": 1},
                "equations": ["der(level) = (flow - level) / tau", "flow^3 = (a + b)^3"],
            },
            id="algebraic state",
        ),
    ],
)
def test_other_models_of_the_same_plant(tmp_path, plant, model):
    run = mixer(tmp_path, "region_mpc", plant=plant, model=model).until(200)
    assert np.abs(run.u[-30:] - [3, 2]).max() < 0.04


@pytest.mark.parametrize("law", ["regions", "region_mpc"])
def test_coarse_integer_tags_do_not_swallow_the_moves_of_a_slow_law(tmp_path, law):
    tags = {name: {"type": "Int16", "scale": 0.1} for name in "ab"}
    agent = {
        "control": {"name": law, "response_time": "40s"},
        "setpoints": {name: {"scale": 0.1} for name in "ab"},
    }
    run = mixer(tmp_path, law, agent, {"server": {"tags": tags}}).until(300)
    assert np.abs(run.u[-50:] - [3, 2]).max() < 1e-6


def test_an_operators_limit_is_kept_and_the_other_input_takes_over(tmp_path):
    agent = {"setpoints": {"a": {"operator_max": node("a_max")}}}
    run = mixer(tmp_path, "region_mpc", agent, {"server": {"tags": {"a_max": {"value": 2.5}}}})
    run = run.until(100)
    assert run.u[:, 0].max() <= 2.5
    assert settled(run) == pytest.approx([2.5, 2.5], abs=0.02)


def test_a_noisy_limit_on_the_edge_of_its_region_does_not_chatter(tmp_path):
    noisy = {"level": {"noise": 0.1}}
    agent = {"constraints": ["level <= 7"], "measurements": noisy}
    trace = mixer(tmp_path, "regions", agent, starting_at(4, 3) | {"sensors": noisy})
    run = trace.until(400)
    assert np.abs(np.diff(run.u, axis=0)).max() < 0.05
    assert len(trace.news()) <= 3


def test_the_multiplier_follows_the_shadow_price(tmp_path):
    """At a + b = 4 the cost falls by 3 for each unit more, which the model takes for 0.8 m."""
    plant = {"events": [{"at": "40s", "set": {"gain": 1.25}}]}
    trace = mixer(tmp_path, "primal_dual", plant=plant)
    trace.until(130)
    assert json.loads(trace.checkpoint.law_state)["prices"] == pytest.approx([3 / 0.8], rel=0.02)


def test_the_response_time_sets_the_pace(tmp_path):
    def arrival(seconds):
        control = {"name": "regions", "response_time": f"{seconds}s"}
        run = mixer(tmp_path, "regions", {"control": control}).until(8 * seconds)
        under_way = (np.abs(run.u - [3, 2]).max(axis=1) > 0.1) & np.any(run.u != run.u[0], axis=1)
        return np.ptp(run.time[under_way])

    assert arrival(32) == pytest.approx(4 * arrival(8), rel=0.3)


@pytest.mark.parametrize(
    ("control", "agent", "model", "words"),
    [
        ("mpc", {}, {"equations": ["der(level) = level - a - b"]}, "the model is unstable"),
        (
            "regions",
            {"model": None, "minimize": "a", "setpoints": {n: {"min": 0, "max": 6} for n in "ab"}},
            {},
            "a limit depends on level, which the model lacks",
        ),
        ({"name": "regions", "variables": "linear"}, {}, {}, "design.disturbances"),
    ],
)
def test_a_law_that_cannot_run_says_what_is_missing(tmp_path, control, agent, model, words):
    project = load(tmp_path, {"control": control, "method": "none"} | agent, model=model)[0]
    with pytest.raises(InputError, match=words):
        _ = project.law
