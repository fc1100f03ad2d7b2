"""The language's functions, on CasADi symbols and on plain numbers."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from trimtab.model.expressions import ARITY
from trimtab.model.trees import Algebra, Node, Values, delays_in, names_in


def _compare(relation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """1 or 0; NaN if a side is, so that a failed measurement does not choose a branch."""
    known = ca.logic_or(left <= right, left > right)
    return ca.if_else(known, relation(left, right), math.nan)


def _choose(values: Values, condition: Node, *branches: Node) -> Any:
    """The branch that is not taken may be undefined, as in ``if(h > 0, sqrt(h), 0)``.

    Forward derivatives lose its NaN at its end. Reverse ones need the same switch at its start.
    """
    truth = CASADI.build(condition, values)
    taken = (truth > 0.5, truth < 0.5)
    result = ca.if_else(ca.logic_or(*taken), 0, math.nan)
    for switch, branch in zip(taken, branches, strict=True):
        used = {
            key: values[key] for key in (*names_in(branch), *delays_in(branch)) if key in values
        }
        inside = {
            key: ca.if_else(switch, value, 0) if isinstance(value, ca.SX) else value
            for key, value in used.items()
        }
        result += ca.if_else(switch, CASADI.build(branch, inside), 0)
    return result


_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_OWN: dict[str, Callable[..., Any]] = {
    "ln": ca.log,
    "abs": ca.fabs,
    "pow": ca.power,
    "min": lambda *values: reduce(ca.fmin, values),
    "max": lambda *values: reduce(ca.fmax, values),
    "if": _choose,
    "and": lambda *truths: math.prod(truths),
    "or": lambda *truths: 1 - math.prod(1 - truth for truth in truths),
    "not": lambda truth: 1 - truth,
    "table": lambda table, *arguments: table(*arguments),
    **{sign: partial(_compare, relation) for sign, relation in _RELATIONS.items()},
}
CASADI = Algebra(
    lambda text: ca.SX(float(text)),
    {name: getattr(ca, name) for name in ARITY if name not in (*_OWN, "delay")} | _OWN,
)


def _choose_number(values: Values, condition: Node, then: Node, otherwise: Node) -> Any:
    return NUMBERS.build(then if NUMBERS.build(condition, values) else otherwise, values)


NUMBERS = Algebra(np.float64, {**CASADI.functions, **_RELATIONS, "if": _choose_number})
