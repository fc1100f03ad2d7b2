"""The plants and the measures of `benchmarks.continuous`."""

import numpy as np
import pytest

from benchmarks.plants import movement
from benchmarks.plants.restless import restless
from benchmarks.plants.wandering import wandering
from benchmarks.plants.wrong_dynamics import inverse_response
from trimtab_sim import Move, Run
from trimtab_sim.process import Process

pytestmark = pytest.mark.long


def run_with(*moves):
    taken = tuple(Move(time, {"u": value}) for time, value in moves)
    return Run(0, (), 100.0, None, (), {"u": 0.0}, taken)


def test_span_counts_the_value_in_force_when_a_window_opens():
    assert movement.span(run_with((5, 1), (15, 2)), 10, {"u": 2}) == 0.5
    assert movement.span(run_with((5, 1), (14, 2)), 10, {"u": 2}) == 1
    assert movement.span(run_with(), 10, {"u": 2}) == 0


def test_rest_and_swings_are_judged_in_the_second_half():
    run = run_with((5, 0.9), (10, 0), (51, 0.5), (52, 0.49), (53, 0.6), (71, 0.2), (72, 0.3))
    assert movement.restlessness(run, 10) == 2 / 5
    assert movement.swings(run, 10, {"u": 1}) == 10 * 2 / 5


def test_an_inverse_response_starts_the_wrong_way():
    process = Process(
        inverse_response(restless("tanks")).changed(plant={"events": []}).load()[1], 0
    )
    before = process.truth()[0]
    process.set_input("u1", 7)
    process.advance(20)
    early = process.truth()[0]
    process.advance(900)
    assert early < before < process.truth()[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_wandering_plant_shifts_by_a_tenth_to_three_tenths_of_each_spread(seed):
    case, random = wandering(seed), np.random.default_rng(0)
    wander = case.plant["events"][0]["wander"]
    assert len(case.plant["inputs"]) == 2 + seed
    assert "parameters" not in case.model
    process = Process(case.load()[1], seed, instant=True)
    shifted, nominal = [], []
    still = Process(case.changed(plant={"events": []}).load()[1], seed, instant=True)
    for k in range(1, 201):
        process.advance(k * 60 * case.window)
        for name, ends in case.plant["inputs"].items():
            value = random.uniform(ends["min"], ends["max"])
            process.set_input(name, value)
            still.set_input(name, value)
        shifted.append(process.truth().copy())
        nominal.append(still.truth().copy())
    shares = np.std(np.subtract(shifted, nominal), axis=0) / np.std(nominal, axis=0)
    assert len(wander) == len(case.plant["inputs"]) + len(shares)
    assert ((shares > 0.08) & (shares < 0.35)).all()
