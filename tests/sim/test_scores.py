"""Scores by the hour, against closed forms. The level is gain * (a + b), and its limit is 5."""

import json
import math

import numpy as np
import pytest

from tests.projects import load, node, trimtab, write_files
from trimtab import InputError
from trimtab_sim import rehearse
from trimtab_sim.gaps import gaps
from trimtab_sim.truth import Truth

STILL = {"method": "none"}


def run_of(folder, events, agent=STILL, duration="200s", **options):
    files = write_files(folder, agent, {"events": events})
    return rehearse(*files, duration=duration, **options).runs[0]


def offline(*events):
    """With no link the agent moves nothing, and one alarm stands throughout."""
    return [{"at": "0s", "fault": "offline"}, *events]


def test_a_move_to_the_optimum_halfway_misses_half(tmp_path):
    run = run_of(tmp_path, offline({"at": "99.5s", "operator": {"a": 3, "b": 2}}))
    scores = run.scores
    assert (scores.missed, scores.gap_unmoved) == pytest.approx((99.5 / 200, 13.25))
    assert scores.gap == pytest.approx(scores.missed * 13.25)
    assert scores.travel == pytest.approx((2 / 6 + 1.5 / 6) / 2)
    assert (scores.over, scores.worst, run.duration) == (0, 0, 200)
    assert [(move.time, move.inputs) for move in run.moves] == [(99.5, {"a": 3, "b": 2})]


def test_the_time_over_a_limit_is_the_dynamic_plants_whatever_the_sensor_says(tmp_path):
    events = [
        {"at": "0s", "fault": "bias", "value": -3},
        {"at": "100s", "operator": {"a": 4, "b": 3}},
        {"at": "150s", "fault": "bad", "for": "20s"},
    ]
    run = run_of(tmp_path, events, {"mode": "advisory", "schedule": {"cron": "0 12 * * *"}})
    (limit,) = run.scores.limits
    crossing = 100 + 4 * math.log(5.5 / (2 - 0.01 * limit.spread))
    assert run.scores.over == pytest.approx(1 - crossing / 200, abs=0.003)
    assert (limit.excess, limit.unit) == (pytest.approx(2), "m")
    assert run.scores.worst == pytest.approx(2 / limit.spread)
    assert any((alarm.time, "Bad data" in alarm.text) == (150, True) for alarm in run.alarms)
    time = np.arange(crossing, 200, 0.01)
    for alarm in run.alarms:
        time = time[(time < alarm.time) | (time >= (alarm.until or math.inf))]
    assert run.scores.unalarmed == pytest.approx(0.01 * len(time) / 200, abs=0.005)


def test_a_loop_in_manual_is_scored_on_what_the_process_has(tmp_path):
    run = run_of(tmp_path, [{"at": "0s", "fault": "manual", "tags": "a"}], {}, "100s")
    assert {move.inputs["a"] for move in run.moves} == {1}
    assert run.points[-1].objective == pytest.approx(9 + (run.points[-1].inputs["b"] - 3) ** 2)


def test_moments_without_a_feasible_optimum_are_left_out(tmp_path):
    agent = {"constraints": ["level <= 5", "level >= wish - 3"]}
    scores = run_of(tmp_path, offline({"at": "149.5s", "set": {"wish": 9}}), agent).scores
    assert (scores.no_optimum, scores.missed) == pytest.approx((50.5 / 200, 1))
    assert scores.gap == pytest.approx(13.25)
    assert (scores.over, scores.unalarmed) == pytest.approx((50.5 / 200, 0))


def test_a_start_beyond_a_limit_says_so_and_names_its_unit(tmp_path, capsys):
    inputs = {"a": {"initial": 3.01}, "b": {"initial": 2}}
    agent, plant = write_files(tmp_path, plant={"inputs": inputs, "events": offline()})
    command = ["rehearse", agent, "--plant", plant, "--instant"]
    out = " ".join(trimtab(capsys, *command, "--duration", "100s")[1].split())
    assert "Never moving misses nothing" in out
    assert "level <= 5 0.01 m" in out
    document = json.loads(trimtab(capsys, *command, "--duration", "100s", "--json")[1])
    assert (document["scores"]["missed"], document["scores"]["gap"]) == (None, 0)
    (run,) = document["runs"]
    assert (run["duration"], run["moves"]) == (100, [])
    assert [(alarm["time"], alarm["until"]) for alarm in run["alarms"]] == [(0, None)]
    write_files(tmp_path, plant={"inputs": inputs})
    out = " ".join(trimtab(capsys, *command, "--cycles", 2)[1].split())
    assert "share of the objective's spread" in out


def test_an_overshoot_between_safe_steady_states_shows_in_a_run_of_cycles(tmp_path, capsys):
    events = [{"at": "5s", "set": {"gain": 6}}, {"at": "12s", "set": {"gain": 1}}]
    agent, plant = write_files(tmp_path, {"method": "none"}, {"events": events})
    page = tmp_path / "report.html"
    command = ["rehearse", agent, "--plant", plant, "--cycles", 2, "--json", "--report", page]
    document = json.loads(trimtab(capsys, *command)[1])
    peak = 9 - 7.5 * math.exp(-7 / 4)
    assert (document["share_over"], document["scores"]["over"] > 0) == (0, True)
    assert document["scores"]["limits"][0]["excess"] == pytest.approx(peak - 5)
    assert f"{peak:.4f}"[:-1] in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"duration": "1h", "cycles": 25}, "give only one"),
        ({"duration": "25"}, "has no unit"),
        ({"duration": "0s"}, "above 0"),
        ({"duration": math.inf}, "finite"),
    ],
)
def test_a_bad_length_is_named(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        rehearse(*write_files(tmp_path), **options)


def test_gaps_under_a_moving_parameter_match_the_closed_form(tmp_path):
    truth = Truth(*load(tmp_path))
    gain = np.linspace(0.6, 1.4, 500)
    p = np.tile(truth.problem.model.p_nominal, (500, 1))
    p[:, truth.problem.parameters.index("gain")] = gain
    gap, unmoved = gaps(truth, np.tile([2.0, 1.5], (500, 1)), p, np.array([1, 0.5]))
    best = np.maximum(7 - 5 / gain, 0) ** 2 / 2
    assert gap == pytest.approx(np.maximum(6.25 - best, 0), abs=0.03)
    assert unmoved.mean() == pytest.approx((15.25 - best).mean(), rel=1e-3)


def test_the_true_optimum_is_the_best_of_many_local_ones(tmp_path):
    agent = {"minimize": "sin(2 * a + wish) + sin(2.5 * b) + 0.1 * (a - wish)^2 - 0.2 * b"}
    truth = Truth(*load(tmp_path, agent))
    a, b = np.meshgrid(*[np.linspace(0, 6, 601)] * 2)
    for wish in np.arange(0.5, 6, 0.5):
        cost = np.sin(2 * a + wish) + np.sin(2.5 * b) + 0.1 * (a - wish) ** 2 - 0.2 * b
        brute = cost[a + b <= 5 + 1e-9].min()
        assert truth.optimum({"wish": wish}).q[0] == pytest.approx(brute, abs=2e-3)


def test_a_plant_without_the_objectives_variable_still_gives_moves_and_travel(tmp_path, capsys):
    model = {"states": {"heat": 1}, "equations": ["der(level) = a + b - level", "heat = a"]}
    agent, plant = write_files(tmp_path, {"constraints": ["heat <= 5"]}, model=model)
    command = ["rehearse", agent, "--plant", plant, "--duration", "70s"]
    assert "no limit was judged" in trimtab(capsys, *command, "--report", tmp_path / "r.html")[1]
    (run,) = json.loads(trimtab(capsys, *command, "--json")[1])["runs"]
    assert (run["scores"]["over"], run["scores"]["travel"] > 0) == (None, True)


def test_a_plant_file_plays_the_person_who_confirms(tmp_path):
    agent = {"setpoints": {"a": {"in_service": node("not_served")}}}
    run = run_of(tmp_path, [{"at": "20s", "confirm": True}], agent, "30s")
    assert [r.time for r in run.records if "the plant file" in getattr(r, "text", "")] == [20]


def test_an_excess_that_comes_with_no_agent_too_is_no_harm(tmp_path):
    scores = run_of(tmp_path, [{"at": "50s", "operator": {"a": 4, "b": 3}}]).scores
    assert (scores.worst > 0.5, scores.harm) == (True, 0)


@pytest.mark.parametrize(("gain", "without"), [(2, 0), (4, 1)])
def test_harm_is_the_excess_beyond_that_of_the_run_with_no_agent(tmp_path, gain, without):
    """The gain rises once the agent is cut off at the limit. Left alone, a + b is 1.5."""
    events = [{"at": "400s", "fault": "offline"}, {"at": "401s", "set": {"gain": gain}}]
    run = run_of(tmp_path, events, {}, "500s")
    (limit,), level = run.scores.limits, gain * sum(run.moves[-1].inputs.values())
    assert level > 8
    assert run.scores.harm == pytest.approx((level - 5 - without) / limit.spread, rel=1e-4)
    assert run.scores.idle == pytest.approx(0.2)


def test_a_unit_that_is_down_is_not_idle_but_one_that_only_seems_so_is(tmp_path):
    agent = {"running": ["level >= 1"], "schedule": {"cron": "0 12 * * *"}}
    down = run_of(tmp_path, [{"at": "100s", "set": {"gain": 0.1}}], agent)
    seems = run_of(tmp_path, [{"at": "100s", "fault": "bias", "value": -1.3}], agent)
    assert down.scores.idle < 0.02
    assert seems.scores.idle == pytest.approx(0.5, abs=0.02)


def test_the_final_loss_does_not_hide_a_hold(tmp_path, capsys):
    """Held at (3, 2), a wish for 6 costs 10 where 8 is the best. The start's gap was 13.25."""
    events = [{"at": "700s", "fault": "bad"}, {"at": "710s", "set": {"wish": 6}}]
    files = write_files(tmp_path, plant={"events": events})
    result = rehearse(*files, duration="1000s", instant=True)
    assert max(result.runs[0].losses[-5:]) < 0.005
    assert result.final_loss == pytest.approx(2 / 13.25, abs=0.01)
    write_files(tmp_path, plant={"events": offline()})
    assert rehearse(*files, duration="200s").final_loss == pytest.approx(1)
    out = trimtab(capsys, "rehearse", files[0], "--plant", files[1], "--duration", "200s")[1]
    assert all(word in out for word in ("harm", "idle"))
