"""`auto` on the small hard cases, with few seeds. `benchmarks.hard` runs twenty."""

import json

import numpy as np
import pytest

from benchmarks.hard import instant
from benchmarks.plants import hard
from tests.methods.stepper import Stepper
from tests.projects import ROOT
from trimtab import Optimizer
from trimtab.model.optimum import best_optimum

pytestmark = pytest.mark.long

CLIFF = ROOT / "tests" / "cases" / "hard" / "cliff" / "agent.yaml"


@pytest.mark.parametrize("name", ["crude_model", "steep_limit"])
def test_a_wrong_slope_or_a_steepening_one_keeps_its_limit(name):
    found = instant(hard.small(name), range(4))
    over = np.array([x.over for x in found])
    assert not over[:, :3].any()
    assert over.mean() <= 0.01
    assert max(x.losses[-1] for x in found) < 0.04


@pytest.mark.parametrize("seed", [5, 20, 37], ids=["steep", "steep too", "sign"])
def test_a_model_that_keeps_failing_is_not_taken_for_a_changing_plant(seed):
    """To forget what was learned would send it over the same limit again."""
    run = Stepper(hard.hard(seed), seed=seed).run(14)
    over = [np.any(run.true(u)[1:] > 0.01 * run.truth.scales[1:]) for u in run.path]
    assert np.count_nonzero(np.diff(np.array(over, int)) > 0) <= 1
    assert not any("has changed," in proposal.reason for proposal in run.proposals)


def fan(angle, speed):
    stalled = angle > 22 + 8 * speed
    flow, power = speed * (20 + 2 * angle), 100 * speed**3 * (0.6 + 0.013 * angle)
    return {"flow": flow * (1 - 0.7 * stalled), "power": power * (1 - 0.2 * stalled)}, stalled


def test_it_leaves_a_cliff_at_once_and_remembers_it_across_restarts():
    inputs, state, visits = {"angle": 16.0, "speed": 1.25}, None, []
    optimizer = Optimizer(CLIFF)
    for cycle in range(60):
        optimizer = Optimizer(CLIFF, state=state) if cycle % 10 == 9 else optimizer
        readings, stalled = fan(**inputs)
        optimizer.tell(inputs, readings)
        visits.append((inputs, stalled, optimizer.ask()))
        inputs, state = optimizer.ask().inputs, optimizer.state
    (fall,) = [k for k, (_, stalled, _) in enumerate(visits) if stalled]
    assert "cliff" in visits[fall][2].alarm
    assert visits[fall + 1][0] == pytest.approx(visits[fall - 1][0])
    assert "keeps clear" in visits[fall + 1][2].reason
    assert fan(**inputs)[0]["power"] <= fan(**visits[fall - 1][0])[0]["power"]


def test_an_upset_that_comes_with_a_move_is_no_cliff():
    case = hard.small("crude_model")
    duty = {"duty": case.plant["define"]["duty"] + " - fouling"}
    run = Stepper(case.changed(plant={"define": duty, "parameters": {"fouling": 0}}), seed=0).run(3)
    run.set("fouling", 14, told=False)
    run.run(14)
    assert any("cliff" in alarm for alarm in run.alarms)
    assert not run.state.knowledge.cliffs
    assert run.true()[1] < 0.3


@pytest.mark.parametrize("most", [0, 10, None])
def test_no_probe_expects_to_lose_more_than_its_ceiling(most):
    case = hard.small("costly_probe").changed(agent={"max_probe_cost": most})
    run = Stepper(case, seed=0).run(8)
    losses = [-x.expected_gain for x in run.proposals if x.kind in ("exploring", "improving")]
    assert max(losses) <= (0.15 * 388 if most is None else most) + 1e-6
    assert run.true()[0] < run.true(run.path[0])[0] or most is None


@pytest.mark.parametrize("cycles", [7, 14])
def test_a_richer_feed_is_a_change_and_is_followed(cycles):
    """With the noise of a window's mean, and no supervisor to say that it saw a step."""
    case = hard.small("evaporator")
    noise = {name: {"noise": x["noise"] / 15} for name, x in case.plant["sensors"].items()}
    run = Stepper(case.changed(plant={"sensors": noise}, agent={"measurements": noise}), seed=1)
    run.run(cycles).set("X1", 5.2, told=False)
    held = run.true()[0]
    run.run(10)
    assert any("has changed," in proposal.reason for proposal in run.proposals)
    assert run.true()[0] < min(held, 0.985 * best_optimum(run.truth, run.true_p).q[0])


@pytest.mark.parametrize("make", [hard.blind, hard.blind_from_the_middle])
def test_eight_inputs_and_no_model(make):
    (found,) = instant(make(1), [0], cycles=30)
    assert found.losses[-3:].mean() < 0.03
    assert found.worst < 0.05


def test_what_an_earlier_release_learned_is_still_used():
    run = Stepper(hard.small("steep_limit"), seed=0).run(8)
    state = json.loads(run.state.model_dump_json())
    for key in ("surprises", "fall", "cliffs"):
        del state["knowledge"][key]
    del state["knowledge"]["calibration"]["logarithmic"]
    run.state = run.method.state_type.model_validate_json(json.dumps(state))
    assert len(run.run(1).state.knowledge.memory) == 9
    assert run.true()[1] < 0.1
