import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks.plants import hard
from tests.methods.stepper import Stepper
from trimtab.estimate.cliffs import Edge, edges, untried
from trimtab.estimate.explored import Cliff, Explored
from trimtab.estimate.extrapolation import Extrapolation, Latest


def beyond(places, truth, slope, place, expected):
    """How far below and above ``expected`` one measurement may be."""
    places, slopes = np.array(places, float), np.array([slope], float)
    latest = Latest(slopes, 0 * slopes, np.array([1e-10]), np.ones(1))
    extent = np.linalg.norm(places - places[0], axis=1).max()
    bounds = Extrapolation(places, np.array([[truth(x)] for x in places]), latest, extent)
    return np.sqrt(bounds.at(np.array(place, float), np.array([expected]), slopes)[0][:, 0])


def test_a_first_step_is_taken_to_be_as_steep_as_the_steepest():
    below, above, _ = beyond([[0.5, 0.5]], lambda _: -9, [4, 0], [0.5, 0.6], -9)
    assert [below, above] == pytest.approx([0.4, 0.4], rel=0.1)


def test_there_is_no_doubt_at_a_place_tried_and_little_between_two():
    places, line = [[0.5, 0.5], [0.5, 0.2]], lambda x: 4 * x[0] - 11
    assert beyond(places, line, [4, 0], [0.5, 0.2], -9).max() < 1e-3
    assert beyond(places, line, [4, 0], [0.5, 0.35], -9).max() < 0.01


def test_growth_by_a_factor_is_covered():
    places, growth = [[0.4], [0.2], [0.0]], lambda x: np.exp(5 * x[0])
    straight = 2 * growth([0.4]) - growth([0.2])
    above = beyond(places, growth, [(growth([0.4]) - growth([0.2])) / 0.2], [0.6], straight)[2]
    assert growth([0.6]) < straight + above < 1.5 * growth([0.6])


@pytest.mark.parametrize("seed", [0, 20, 21])
def test_the_slopes_of_the_margins_are_exact(seed):
    run = Stepper(hard.hard(seed), seed=0).run(5)
    outlook = run.method._learner.outlook(run.state.knowledge, run.u, run.p)
    place = np.clip(
        outlook.here.place + np.random.default_rng(seed).normal(0, 0.1, len(run.u)), 0, 1
    )
    by_gap, caution = outlook.here.by_gap, np.full(len(outlook.here.q), 2.5)

    def values(x):
        return outlook.at(x).q + outlook.at(x).uncertainty(by_gap, caution)[0]

    exact = outlook.at(place).slope + outlook.at(place).uncertainty(by_gap, caution)[1]
    assert exact == pytest.approx(approx_fprime(place, values, 1e-6), rel=0.01, abs=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_risk_of_a_cliff_is_nil_between_good_places_and_certain_at_the_fall(seed):
    random = np.random.default_rng(seed)
    good = random.uniform(0, 0.5, (6, 2 + seed))
    cliff = Cliff(place=good[-1] + 0.4, good=good, harm=2)
    edge = Edge(cliff, good)
    assert untried(cliff.place, good)
    assert edge.risk(cliff.place)[0] == pytest.approx(1, abs=0.01)
    for inside in random.dirichlet(np.ones(6), 20) @ good:
        assert edge.risk(inside)[0] < 0.005
        assert not untried(inside, good)
    half = good[-1] + 0.2
    assert edge.cost(half)[1] == pytest.approx(
        approx_fprime(half, lambda x: edge.cost(x)[0]), rel=0.01, abs=1e-3
    )


def test_on_one_input_the_edge_is_anywhere_between_alike():
    edge = Edge(Cliff(place=[0.6], good=[[0.2]], harm=1), np.array([[0.2]]))
    assert edge.risk(np.array([0.3]))[0] == pytest.approx(0.25, abs=0.01)


def test_creeping_earns_no_trust_but_running_there_by_hand_clears_a_cliff():
    cliff, near = Cliff(place=[0.6], good=[[0.2]], harm=1), np.array([0.28])
    assert edges([cliff], near[None])[0].risk(near)[0] == pytest.approx(0.2, abs=0.01)
    assert not edges([cliff], np.array([[0.6]]))


def test_the_places_kept_are_bounded_and_keep_their_extent():
    explored = Explored(places=np.zeros(0))
    for place in (0.0, 9.0, *np.random.default_rng(0).uniform(1, 5, 300)):
        explored = explored.joined(np.array([place]))
    assert len(explored.places) == 60
    assert (explored.places.min(), explored.places.max()) == (0, 9)
