"""Moves that set off transients far larger than their lasting effect, and tests with few levels."""

import numpy as np
import pytest

from tests.fit.records import as_plant, fit, noisy, respond, rms, simulate, steps, write_csv
from trimtab.fit.dynamics import Dynamics
from trimtab.fit.record import Record
from trimtab.fit.response import Regression, Response
from trimtab.fit.shrinkage import shrunk
from trimtab.fit.terms import product, terms_up_to

INPUTS = {name: steps(k, moves=14, hold=30) for k, name in enumerate("abc")}


def pulse(u):
    """It peaks at a third of the step, and leaves nothing."""
    return respond(u, [1.5, 0], [2.25, 3, 1]) - u[0]


def ringing(u, delay=0):
    return respond(u, [2, 0], [4, 0.8, 1], delay) - u[0]


def plant(a, b, c, delay=0):
    late = respond(b, [1], [1e-3, 1], delay - 1) if delay else b
    return (
        2 * a + 0.3 * (late - 5) ** 2 - c - 50 * pulse(a) + 15 * ringing(b, delay) + 30 * pulse(c)
    )


def fitted(tmp_path, capsys, y):
    path = write_csv(tmp_path / "steps.csv", INPUTS | {"y": y})
    return fit(capsys, tmp_path, path, "--inputs", "a,b,c", "--outputs", "y", "--validate", path)


def test_transients_are_not_taken_for_dead_times_and_the_written_model_has_them(tmp_path, capsys):
    report = fitted(tmp_path, capsys, noisy(plant(**INPUTS), 1.0))
    a, _, c = report["responses"]
    assert [row["dead_time_s"] for row in report["responses"]] == [0, 0, 0]
    assert (a["gain"], c["gain"]) == pytest.approx((2, -1), rel=0.05)
    other = {
        name: np.append(u[0], steps(k, u.min(), u.max(), moves=3, hold=25))
        for k, (name, u) in enumerate(INPUTS.items(), 7)
    }
    model, truth = as_plant(tmp_path, "y"), plant(**other)
    assert rms(simulate(model, other)[0] - truth) < 0.05 * truth.std()
    assert len(model.spec.states) <= 7


def test_a_real_dead_time_is_still_found(tmp_path, capsys):
    found = fitted(tmp_path, capsys, noisy(plant(**INPUTS, delay=8), 1.0))["responses"]
    assert [row["dead_time_s"] for row in found] == pytest.approx([0, 8, 0], abs=0.5)


def test_transients_that_saturate_spoil_neither_the_gains_nor_the_noise(tmp_path, capsys):
    a, b, c = INPUTS.values()
    passing = np.clip(-50 * pulse(a) + 15 * ringing(b) + 30 * pulse(c), -30, 60)
    report = fitted(tmp_path, capsys, noisy(2 * a + b - c + passing, 2.0))
    assert [row["dead_time_s"] for row in report["responses"]] == [0, 0, 0]
    assert [row["gain"] for row in report["responses"]] == pytest.approx([2, 1, -1], abs=0.2)
    assert report["outputs"]["y"]["noise"] == pytest.approx(2, rel=0.3)


def test_an_output_that_a_loop_holds_gets_no_steady_gain(tmp_path, capsys):
    report = fitted(tmp_path, capsys, noisy(50 + pulse(INPUTS["a"]) + ringing(INPUTS["b"]), 0.1))
    assert [(row["input"], row["gain"]) for row in report["responses"]] == [("a", 0), ("b", 0)]
    assert "its steady state is constant" in " ".join(report["warnings"])


QUADRATIC = terms_up_to(2, 6, 100)
LINEAR = tuple(QUADRATIC[:6])


def few_levels(seed, terms, weights):
    """A test of 20 levels, where a quadratic in its 6 inputs has 28 coefficients."""
    z = np.array([steps([seed, k], -1, 1, moves=20, hold=10) for k in range(6)])
    y = noisy(weights @ np.array([product(term, z) for term in terms]), 0.3, seed)
    return Regression(Record(1.0, np.arange(200.0), z.T, y[:, None], np.zeros(200, bool)))


def static(terms):
    return Response(tuple(terms), (0.0,) * 6, (Dynamics(),), shared=True)


def test_with_too_few_levels_shrinkage_beats_least_squares_and_its_errors_are_honest():
    separate = [term for term in QUADRATIC if len({*term}) == 1]
    sizes = [1.0 if term in separate else 0.7 for term in QUADRATIC]
    ridge, plain, scores = [], [], []
    for seed in range(12):
        weights = np.random.default_rng(seed).normal(0, sizes)
        regression, truth = (
            few_levels(seed, QUADRATIC, weights),
            dict(zip(QUADRATIC, weights, strict=True)),
        )
        least_squares = regression.solve(static(separate))[0]
        response, errors = shrunk(regression, regression.solve(static(LINEAR))[0])
        for misses, found in ((ridge, response), (plain, least_squares)):
            own = dict(zip(found.terms, found.coefficients[1:], strict=True))
            misses += [own.get(term, 0) - truth[term] for term in QUADRATIC]
        scores += list((response.coefficients[1:7] - weights[:6]) / errors[:6])
    assert rms(ridge) < 0.8 * rms(plain)
    assert 0.6 < rms(scores) < 1.6


def test_a_few_terms_that_explain_everything_are_kept():
    terms = (*LINEAR, (1, 4))
    regression = few_levels(0, terms, np.full(7, 3.0))
    assert shrunk(regression, regression.solve(static(terms))[0]) is None
