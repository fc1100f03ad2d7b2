import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.projects import CONFIG
from trimtab.errors import SolveError
from trimtab.model.steady_state import SteadyStates
from trimtab.model.symbolic import Model
from trimtab.project import load_plant
from trimtab.settings.model import ModelFile


def solver(states, equations, low=0, high=10, initial=1):
    inputs = {"u": {"min": low, "max": high, "initial": initial}}
    return SteadyStates(Model(ModelFile(inputs=inputs, states=states, equations=equations)))


def at(steady, u):
    return steady.solve(np.array([u], dtype=float), steady.model.p_nominal).x


@pytest.mark.parametrize("guess", [0, 1e-6, 0.9, 50, 1e4])
@pytest.mark.parametrize(
    ("name", "inputs", "expected"),
    [
        ("three_tank", [6.0, 6.2], {"h1": 12.980, "h2": 8.386, "h3": 19.700}),
        ("williams_otto", [4.7874, 89.704], {"x_E": 0.29061, "x_P": 0.10946}),
    ],
)
def test_published_steady_states_from_poor_guesses(name, inputs, expected, guess):
    spec = load_plant(CONFIG / name / "plant.yaml")
    states = {n: state.model_copy(update={"initial": guess}) for n, state in spec.states.items()}
    model = Model(spec.model_copy(update={"states": states}))
    x = SteadyStates(model).solve(np.array(inputs), model.p_nominal).x
    found = dict(zip(model.states, x, strict=True))
    assert {n: found[n] for n in expected} == pytest.approx(expected, rel=1e-4)


def test_bounds_pick_the_physical_root_even_when_the_guess_is_nearer_the_other():
    steady = solver({"x": {"initial": -3, "min": 0}}, ["x^2 + x = 6 * u"])
    assert at(steady, 1) == pytest.approx([2])


def test_without_bounds_the_dynamics_pick_the_stable_root():
    # Newton's method goes from 0.2 to the unstable root at zero.
    steady = solver({"x": 0.2}, ["der(x) = x * (u - x)"], initial=3)
    assert at(steady, 3) == pytest.approx([3])


def test_past_a_fold_the_solve_lands_where_the_plant_would():
    steady = solver({"x": -1}, ["der(x) = u + x - x^3"], low=-2, high=2, initial=-1)
    for u in np.linspace(-2, 2, 17):
        settled = solve_ivp(lambda _, x, u=u: u + x - x**3, (0, 200), [-1.3], rtol=1e-9).y[0, -1]
        assert at(steady, u) == pytest.approx([settled], abs=1e-5)


def test_differential_and_algebraic_states_of_very_different_sizes():
    steady = solver({"n": 1, "Q": 1}, ["Q = 1e9 * n", "der(n) = 1e-3 * u - n^2 / 1e-3"])
    assert at(steady, 4) == pytest.approx([2e-3, 2e6])


def test_a_root_on_its_bound():
    steady = solver({"h": {"initial": 1, "min": 0}}, ["der(h) = u - 2 * h"])
    assert at(steady, 0) == pytest.approx([0], abs=1e-10)


def test_a_model_with_no_root_in_part_of_the_box_says_where():
    steady = solver({"x": {"initial": 1, "min": 0}}, ["x^2 = 4 - u"])
    assert at(steady, 3) == pytest.approx([1])
    with pytest.raises(SolveError, match="no steady state at u = 5"):
        at(steady, 5)


def test_a_large_sparse_model():
    names = [f"c{k}" for k in range(300)]
    equations = [
        f"der({c}) = {up} - 1.01 * {c}" for up, c in zip(["u", *names], names, strict=False)
    ]
    assert at(solver(dict.fromkeys(names, 0.5), equations), 7)[-1] == pytest.approx(7 / 1.01**300)
