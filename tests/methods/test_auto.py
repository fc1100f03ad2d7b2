import numpy as np
import pytest

from benchmarks import scenarios
from benchmarks.plants import generated, invented
from benchmarks.plants.case import bundled, published
from benchmarks.scenarios import LIMITS, OTTO, TANKS
from tests.methods.stepper import Stepper
from trimtab.methods.auto.learning import Learner
from trimtab.methods.base import Situation
from trimtab.model.optimum import best_optimum


@pytest.mark.parametrize(
    ("case", "summed"),
    list(zip(published(), (2.0, 1.8, 3.0, 1.7), strict=True)),
    ids=lambda v: getattr(v, "name", ""),
)
def test_the_published_cases(case, summed):
    """Three seeds only, so with room for their luck. The benchmark runs twenty."""
    result = case.rehearse(seeds=3)
    assert result.summed_loss < 1.1 * summed
    assert result.final_loss < 0.012
    assert result.share_over < 0.03


@pytest.mark.parametrize(
    "case",
    [invented.GAS_LIFT, invented.FURNACE, *map(generated.generated, (1, 4, 7))],
    ids=lambda c: c.name,
)
def test_other_plants(case):
    result = case.rehearse()
    assert result.final_loss < 0.02
    assert result.share_over <= 0.04


@pytest.mark.parametrize("scenario", scenarios.TARGETS, ids=lambda scenario: scenario.__name__)
@pytest.mark.long
def test_scenarios(scenario):
    assert scenario(1) <= 1.5 * scenarios.TARGETS[scenario]


@pytest.mark.parametrize(("case", "within"), [(TANKS, 0.1), (LIMITS, 0.6)], ids=["one", "corner"])
def test_it_explains_itself_and_its_shadow_prices_are_the_plants(case, within):
    """In a corner it has no reason to probe, so the prices keep much of the model's error."""
    run = Stepper(case, seed=0).run(25)
    first, last = run.proposals[0], run.proposals[-1]
    achieved = run.true(run.path[0])[0] - run.true(run.path[1])[0]
    assert abs(first.expected_gain - achieved) < 3 * first.gain_uncertainty + 1e-6
    prices = best_optimum(run.truth, run.true_p).prices(run.truth)
    assert last.active == pytest.approx(prices, rel=within)
    assert {"improving", "holding"} <= {proposal.kind for proposal in run.proposals}


def test_a_new_demand_is_met_at_once_with_what_was_learned():
    run = Stepper(bundled("sofc"), seed=0).run(10)
    run.set("demand", 0.38, told=True)
    state, proposal = run.method.react(
        run.state, Situation(0, run.u, run.p, run.problem.lower, run.problem.upper)
    )
    assert state.knowledge is run.state.knowledge
    assert abs(run.true(proposal.inputs)[1]) < 0.002


def test_an_unmeasured_limit_is_kept_as_the_model_sees_it():
    case = OTTO.changed(agent={"constraints": ["x_G <= 0.1"]})
    run = Stepper(case, seed=0).run(15)
    assert max(run.problem.predict(u, run.p).q[1] for u in run.path) == pytest.approx(0, abs=1e-5)


def test_it_leaves_a_part_of_the_box_where_the_model_fails():
    run = Stepper(bundled("sofc"), seed=0)
    run.u = np.array([6e-4, 2e-3, 25.0])
    assert run.run(14).proposals[0].kind == "recovering"
    assert -run.true()[0] == pytest.approx(0.3053, rel=0.02)


def test_advice_that_is_never_taken_stands_and_the_state_stays_bounded():
    run = Stepper(TANKS, seed=0).run(45, follow=False)
    size = len(run.state.model_dump_json())
    assert len(run.run(30, follow=False).state.model_dump_json()) < 1.2 * size
    assert run.proposals[-1].expected_gain > 1


def test_the_slopes_of_the_mean_and_the_variance_are_exact():
    run = Stepper(LIMITS, seed=0).run(6)
    gaps, place = Learner(run.problem).gaps(run.state.knowledge), np.array([0.4, 0.6])
    response = np.array([[30.0, -20.0], [0.01, 0.02], [-0.02, 0.03]])

    def at(z):
        return gaps.at(z, np.zeros(4), response @ z, response)

    for k, step in enumerate(1e-5 * np.eye(2)):
        up, down = at(place + step), at(place - step)
        assert (up.mean - down.mean) / 2e-5 == pytest.approx(at(place).mean_slope[:, k], rel=1e-4)
        assert (up.variance - down.variance) / 2e-5 == pytest.approx(
            at(place).variance_slope[:, k], rel=1e-3
        )


@pytest.mark.long
def test_the_dynamic_rehearsal_recovers_after_the_valve_closes():
    points = bundled("three_tank").rehearse(cycles=36, instant=False).runs[0].points
    assert points[-1].optimum == pytest.approx(54.106, abs=1e-3)
    assert points[-1].objective == pytest.approx(54.106, rel=0.02)
    assert not points[-1].over


def test_a_wrong_parameter_is_found_and_named():
    run = Stepper(TANKS, seed=0).run(10)
    factors = dict(zip(run.problem.parameters, np.exp(run.state.knowledge.refit.logs), strict=True))
    assert factors.pop("a32") == pytest.approx(0.015 / 0.0285, rel=0.1)
    assert list(factors.values()) == pytest.approx([1] * 7, abs=0.05)
    assert any("its main change is a32" in proposal.reason for proposal in run.proposals)


def test_a_refitted_model_of_the_wrong_structure_is_found_out():
    """Had it fitted its first points by luck, it would lead to two_step's false optimum."""
    run = Stepper(OTTO, seed=0).run(2)
    known = run.state.knowledge
    lucky = known.refit.model_copy(update={"odds": 3.0, "trusted": True})
    run.state = run.state.model_copy(
        update={"knowledge": known.model_copy(update={"refit": lucky})}
    )
    assert scenarios.final_loss(run.run(23)) < 0.02
    assert any("set aside" in proposal.reason for proposal in run.proposals)


def test_a_refit_leaves_an_unmeasured_limit_as_the_user_modelled_it():
    case = TANKS.changed(agent={"measurements": {"h2": None}})
    run = Stepper(case, seed=0).run(15)
    assert run.state.knowledge.refit.trusted
    assert run.problem.predict(run.u, run.p).q[1:].max() == pytest.approx(0, abs=1e-3)


def test_a_step_of_three_sigma_is_noticed_at_rest():
    run = Stepper(OTTO, seed=0).run(30).run(8, error=3 * Stepper(OTTO).noise)
    assert any("The plant has changed" in proposal.reason for proposal in run.proposals[30:])
