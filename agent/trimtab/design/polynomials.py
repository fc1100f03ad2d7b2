"""Exact rational functions over python-flint, built from the model's expression trees."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np
from flint import fmpq, fmpq_mpoly_ctx

from trimtab.arrays import Array, as_array
from trimtab.errors import TrimtabError
from trimtab.model.expressions import ARITY, Algebra

Polynomial = Any
_HIGHEST_POWER = 50


class NoInvariant(TrimtabError):
    """Why there is none, in words for the user."""


@dataclass(frozen=True)
class Ratio:
    top: Polynomial
    bottom: Polynomial

    @staticmethod
    def of(top: Polynomial, bottom: Polynomial) -> "Ratio":
        common = top.gcd(bottom)
        return Ratio(top / common, bottom / common)

    def __add__(self, other: "Ratio") -> "Ratio":
        return Ratio.of(
            self.top * other.bottom + other.top * self.bottom, self.bottom * other.bottom
        )

    def __sub__(self, other: "Ratio") -> "Ratio":
        return self + Ratio(-other.top, other.bottom)

    def __mul__(self, other: "Ratio") -> "Ratio":
        return Ratio.of(self.top * other.top, self.bottom * other.bottom)

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return self * Ratio(other.bottom, other.top)

    def __pow__(self, other: "Ratio") -> "Ratio":
        constant = other.top.is_constant() and other.bottom.is_constant()
        power = sum((other.top / other.bottom).coeffs(), fmpq(0)) if constant else fmpq(1, 2)
        if power.q != 1 or abs(power) > _HIGHEST_POWER:
            raise NoInvariant(
                "the model is not polynomial or rational: a power is not a small whole number"
            )
        top, bottom = (part ** abs(int(power.p)) for part in (self.top, self.bottom))
        return Ratio(top, bottom) if power >= 0 else Ratio(bottom, top)


class Ring:
    """Polynomials in named variables. flint gets plain names of its own."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._context = fmpq_mpoly_ctx.get([f"v{k}" for k in range(len(names))], "deglex")
        self.one = self._context.constant(1)
        self.variables = {
            n: Ratio(v, self.one) for n, v in zip(names, self._context.gens(), strict=True)
        }
        functions = {name: self._refusal(name) for name in (*ARITY, "table")} | {"pow": pow}
        self.algebra = Algebra(self.number, functions)

    @staticmethod
    def _refusal(function: str) -> Any:
        def refuse(*_: Ratio) -> NoReturn:
            raise NoInvariant(f"the model is not polynomial or rational: it uses {function}()")

        return refuse

    def number(self, text: str) -> Ratio:
        return Ratio(self._context.constant(fmpq(*Fraction(text).as_integer_ratio())), self.one)

    def text(self, polynomial: Polynomial) -> str:
        """In the model's language."""
        parts = []
        for powers, coefficient in polynomial.terms():
            used = [(name, power) for name, power in zip(self.names, powers, strict=True) if power]
            factors = [name if power == 1 else f"{name}^{power}" for name, power in used]
            size = abs(coefficient)
            if size != 1 or not factors:
                factors.insert(
                    0, str(size) if len(str(size)) < 18 else repr(int(size.p) / int(size.q))
                )
            parts.append(f"{'-' if coefficient < 0 else '+'} {'*'.join(factors)}")
        return " ".join(parts).removeprefix("+ ")


def relative_values(polynomial: Polynomial, points: Array) -> Array:
    """Its value at each row, over the sum of its terms' sizes there."""
    largest = max(map(abs, polynomial.coeffs()))
    ratios = [coefficient / largest for coefficient in polynomial.coeffs()]
    powers = np.array([[int(power) for power in row] for row in polynomial.monoms()])
    terms = as_array([int(r.p) / int(r.q) for r in ratios]) * np.prod(
        points[:, None] ** powers, axis=2
    )
    return as_array(terms.sum(axis=1) / (np.abs(terms).sum(axis=1) + 1e-300))


def determinant(rows: list[list[Polynomial]], one: Polynomial) -> Polynomial:
    """Up to its sign, by Bareiss's elimination, whose divisions are exact."""
    last = one
    while len(rows) > 1:
        rows = sorted(rows, key=lambda row: len(row[0]) or np.inf)
        top = rows[0]
        if top[0].is_zero():
            return top[0]
        rows = [
            [(top[0] * b - row[0] * a) / last for a, b in zip(top[1:], row[1:], strict=True)]
            for row in rows[1:]
        ]
        last = top[0]
    return rows[0][0]
