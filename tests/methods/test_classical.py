"""What every classical method must do on any plant."""

import numpy as np
import pytest

from benchmarks.plants.case import bundled, without_model
from benchmarks.plants.generated import generated
from benchmarks.plants.invented import COLUMN
from tests.methods.stepper import Stepper
from tests.methods.thesis import EXAMPLE_4_1
from trimtab.errors import InputError

METHODS = [
    "constraint_adaptation",
    "modifier_adaptation",
    "dual_modifier_adaptation",
    {"name": "dual_modifier_adaptation", "strategy": "lagrangian"},
    {"name": "dual_modifier_adaptation", "bound": "condition_number"},
    "isope",
    {"name": "isope", "gradients": "dual"},
]


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_it_improves_a_noisy_three_input_plant_without_a_false_alarm(method):
    run = Stepper(generated(6), method, seed=0).run(28)
    costs = [run.true(u)[0] for u in run.path]
    assert np.mean(costs[-6:]) < min(costs) + 0.3 * (costs[0] - min(costs))
    assert not run.alarms


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_advice_that_is_never_taken_teaches_no_gradient(method):
    run = Stepper(COLUMN, method, seed=0).run(6, follow=False)
    assert not run.state.modifiers.slope.any()


def test_a_probe_goes_away_from_the_limit():
    run = Stepper(EXAMPLE_4_1, {"name": "modifier_adaptation", "probe_step": 0.02})
    run.u = base = np.array([2.8726, 2.1632])
    assert all(run.true(u)[1] < run.true(base)[1] for u in run.run(3).path[1:])


def test_an_infeasible_problem_gets_the_least_violation_and_says_so():
    case = COLUMN.changed(agent={"constraints": ["impurity <= 0.01"]})
    run = Stepper(case, "constraint_adaptation").run(8)
    assert run.u.tolist() == [6, 40]
    assert "least violation of impurity <= 0.01" in run.proposals[0].reason
    assert run.alarms


def test_when_both_sides_are_infeasible_dual_adaptation_probes_afresh():
    run = Stepper(COLUMN, {"name": "dual_modifier_adaptation", "error_bound": 1e-9}, seed=0).run(5)
    assert [proposal.kind == "exploring" for proposal in run.proposals] == [1, 1, 0, 1, 1]
    assert "probe afresh" in run.proposals[2].reason


@pytest.mark.parametrize(
    ("case", "method", "cause"),
    [
        (without_model(COLUMN), "isope", "needs a model"),
        (bundled("cstr"), "two_step", "needs the parameters to fit"),
        (bundled("cstr"), {"name": "two_step", "parameters": ["k11"]}, 'did you mean "k1"'),
    ],
)
def test_a_method_that_does_not_suit_is_refused(case, method, cause):
    with pytest.raises(InputError, match=cause):
        case.load(method)
