import math

import casadi as ca
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trimtab.model.compiled import CASADI
from trimtab.model.expressions import ExpressionError, parse_constraint, parse_expression


def value(text, **names):
    return float(CASADI.build(parse_expression(text), names))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3", -4),
        ("2 * -3", -6),
        ("1e6 + .5", 1000000.5),
        ("min(3, 1, 2) + max(1, 2) * sign(-4)", -1),
        ("asinh(1) + tanh(1) + ln(2)", math.asinh(1) + math.tanh(1) + math.log(2)),
        ("abs(-2) * sqrt(9) * exp(0) * cos(pi)", -6),
        ("3\u00b2 \u00d7 2", 18),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


def test_names_that_other_languages_reserve():
    names = {"E": 1.0, "I": 2.0, "N": 3.0, "gamma": 4.0, "lambda": 5.0, "max": 6.0, "pi": 7.0}
    assert value("E + I * N + gamma * lambda + max(max, pi)", **names) == 34


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 x", "is a . missing"),
        ("(1 + 2", 'expected "\\)"'),
        ("0,5 * x", "decimals with a point"),
        ("sqr(x)", 'did you mean "sqrt"'),
        ("exp(1, 2)", "takes 1 argument"),
        ("x.real", "expected an operator"),
        ("x[0.5]", "expected an operator"),
        ("2 * der(x)", "alone on the left"),
        ("1e999", "too large"),
        ("1 if x > 0 else 2", "write if.condition"),
        ("2 * (x > 0)", "write if.condition"),
        ("delay(x, 5min)", "in the model's time_unit"),
        ("(" * 500 + "1" + ")" * 500, "nested deeper"),
    ],
    ids=lambda text: text[:12],
)
def test_mistakes(text, cause):
    with pytest.raises(ExpressionError, match=cause):
        parse_expression(text)


def test_a_long_sum_needs_no_recursion():
    assert value(" + ".join(["x"] * 5000), x=1.0) == 5000


def test_a_chain_becomes_two_limits_on_its_subject():
    links = parse_constraint("5 <= h2 <= 30")
    assert [(c.left.text, c.relation, c.right.text) for c in links] == [
        ("h2", ">=", "5"),
        ("h2", "<=", "30"),
    ]


# Unbracketed arithmetic, so that precedence decides the value. Python is the independent answer.
_TERMS = st.recursive(
    st.sampled_from(["1.5", "2.0", "3.25", "-2.5", "1.5**2.0", "-1.5**-2.0"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join) | inner.map("({})".format)
    ),
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(_TERMS)
def test_precedence_is_pythons(text):
    try:
        expected = eval(text)
    except ZeroDivisionError:
        return
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("x > 2", False),
        ("x >= 2", True),
        ("x", True),
        ("x - 2", False),
        ("x = 2", True),
        ("1 < x <= 2 != 3", True),
        ("x < 1 and x < 3 or x == 2", True),
        ("x < 1 and (x < 3 or x == 2)", False),
        ("not x < 1 and (x + 1) * 2 > 5", True),
        ("if(x > 1, 0, 1)", False),
    ],
)
def test_conditions(condition, holds):
    assert value(f"if({condition}, 3, 4)", x=ca.SX(2)) == (3 if holds else 4)


def test_an_unknown_value_chooses_no_branch():
    assert math.isnan(value("if(x > 0 or x < 1, 3, 4)", x=ca.SX(math.nan)))


def test_the_branch_that_is_not_taken_may_be_undefined():
    x = ca.SX.sym("x", 2)
    tree = parse_expression("if(a > 0, b * sqrt(a), a^2 * b)")
    y = CASADI.build(tree, {"a": x[0], "b": x[1]})
    found = ca.Function("f", [x], [y, *ca.hessian(y, x)])([-3, 2])
    assert [part.full().ravel().tolist() for part in found] == [[18], [4, -6, -6, 0], [-12, 9]]
