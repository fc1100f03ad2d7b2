"""Products of powers of the inputs, and which of them a set of inputs can tell apart."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from trimtab.arrays import Array

Term = tuple[int, ...]
"""The inputs that are multiplied: (0, 0, 1) is the first squared times the second."""


def terms_up_to(degree: int, inputs: int, most: int) -> list[Term]:
    """Whole degrees while there are at most so many terms, and then plain powers."""
    terms: list[Term] = []
    for power in range(1, degree + 1):
        if len(terms) + comb(inputs + power - 1, power) <= most:
            terms += combinations_with_replacement(range(inputs), power)
        else:
            terms += [(k,) * power for k in range(inputs)]
    return terms


def product(term: Term, signals: Sequence[Array] | Array) -> Array:
    result: Array = signals[term[0]] if term else np.ones_like(signals[0])
    for k in term[1:]:
        result = result * signals[k]
    return result


def factors_of(term: Term) -> set[Term]:
    """The terms of one degree less that it is a multiple of."""
    return {term[:k] + term[k + 1 :] for k in range(len(term))} - {()}


def unexplained(column: Array, others: Sequence[Array]) -> float:
    """The RMS of what is left of a column after a constant and the others have been fitted."""
    basis = np.column_stack([np.ones_like(column), *others])
    return float(np.std(column - basis @ np.linalg.lstsq(basis, column)[0]))


def support(term: Term, others: Sequence[Term], points: Array) -> float:
    """How much of a term the points show that the others cannot mimic, against the whole box.

    ``points`` has a row for each input, from -1 to 1. Near zero, the term's coefficient would be
    set by a few odd samples, and would bend the model where there are none.
    """
    box = np.random.default_rng(0).uniform(-1, 1, (len(points), 500))
    seen, everywhere = (
        unexplained(product(term, where), [product(other, where) for other in others])
        for where in (points, box)
    )
    return seen / everywhere
