"""The steady state from a test with fewer levels than a quadratic has coefficients.

Stepwise selection then picks whichever few products happen to mimic the others, and misplaces the
optimum. Instead all terms stay, in a ridge regression whose weights the data choose (empirical
Bayes, by MacKay's evidence procedure):

    y = Z c + X w + e,    w_i ~ N(0, v_g) for term i of group g,    e ~ N(0, s^2 I)

Z holds the constant and the transients, which are not shrunk. The groups of X are the gains, the
squares, the products, and an offset for each level, which takes what no quadratic explains.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.fit.response import Regression, Response
from trimtab.fit.structure import NEGLIGIBLE, SPARE_LEVELS, levels_of
from trimtab.fit.terms import Term, terms_up_to

_MOST_TERMS = 80
"""As in the stepwise search: beyond 11 inputs, there are squares but no products."""
_ITERATIONS = 100
"""The variances have settled long before, but for those that go to zero."""
_PER_GROUP = 2.0
"""Akaike's penalty on -2 log evidence, for each variance that is fitted."""
_ROUNDING = 1e-6
"""Of the output's spread. The noise is taken as no less, so that exact data can be solved."""


@dataclass(frozen=True)
class _Posterior:
    terms: tuple[Term, ...]
    mean: Array
    errors: Array
    deviance: float
    """-2 log evidence, but for a constant."""


def shrunk(regression: Regression, response: Response) -> tuple[Response, Array] | None:
    """The response and its terms' standard errors. None where its own terms are to be kept."""
    levels = levels_of(regression.points)
    inputs = range(levels.shape[1]) if response.modes else response.inputs
    terms = [tuple(inputs[k] for k in term) for term in terms_up_to(2, len(inputs), _MOST_TERMS)]
    if len(inputs) < 2 or len(levels) > len(terms) + SPARE_LEVELS:
        return None
    # Behind a lead, a term would be fitted to the transient rather than to the levels.
    if any(response.dynamics[k].lead for k in response.paths):
        return None
    # Two levels of an input show no curvature.
    bent = {k for k in inputs if len(np.unique(levels[:, k])) > 2}
    terms = [t for t in terms if len({*t}) == len(t) or t[0] in bent]
    linear = [t for t in terms if len(t) == 1]
    ridge = _Ridge(regression, response, list(dict.fromkeys([*terms, *response.terms])), levels)
    nested: list[Sequence[Term]] = [linear, [t for t in terms if len({*t}) == 1], terms]
    best = min(map(ridge.posterior, nested), key=lambda posterior: posterior.deviance)
    # A few terms may be the whole truth, but they were picked from many sets as likely as they.
    sets = math.prod(
        math.comb(len(group), len({*group} & {*response.terms}))
        for group in (linear, terms[len(linear) :])
    )
    if ridge.posterior(response.terms).deviance + 2 * math.log(sets) < best.deviance:
        return None
    least = NEGLIGIBLE * np.linalg.norm(best.mean)
    kept = [k for k, t in enumerate(best.terms) if len(t) == 1 or abs(best.mean[k]) > least]
    response = replace(response, terms=tuple(best.terms[k] for k in kept))
    return regression.around(response, best.mean[kept]), best.errors[kept]


class _Ridge:
    """Works on X and y with Z projected out, in units of s."""

    def __init__(
        self, regression: Regression, response: Response, terms: list[Term], levels: Array
    ) -> None:
        self._terms, self._levels = terms, len(levels)
        design = regression.design(replace(response, terms=tuple(terms)))
        steady = np.s_[1 : 1 + len(terms)]
        at = np.round(20 * regression.record.inputs)
        offsets = regression.filtered(as_array([(at == level).all(axis=1) for level in levels])).T
        both = np.column_stack([design[:, steady], offsets, regression.observed])
        z = np.delete(design, steady, axis=1)
        both -= z @ np.linalg.lstsq(z, both)[0]
        x, y = both[:, :-1], both[:, -1]
        w, _, rank, _ = np.linalg.lstsq(x, y, rcond=_ROUNDING)
        noise = np.sum((y - x @ w) ** 2) / max(len(y) - rank - z.shape[1], 1)
        noise = max(noise, _ROUNDING**2 * np.var(y))
        self._xx, self._xy, self._start = x.T @ x / noise, x.T @ y / noise, float(np.var(y))

    def posterior(self, terms: Sequence[Term]) -> _Posterior:
        offsets = range(len(self._terms), len(self._terms) + self._levels)
        chosen = [*map(self._terms.index, terms), *offsets]
        kinds = [len(term) + len({*term}) for term in terms] + [0] * self._levels
        groups = np.unique(kinds, return_inverse=True)[1]
        xx, xy = self._xx[np.ix_(chosen, chosen)], self._xy[chosen]
        v = np.full(groups.max() + 1, self._start)
        for _ in range(_ITERATIONS):
            # In units of the prior, the precision is I + D X'X D, which is never singular.
            d = np.sqrt(v[groups])
            precision = np.eye(len(d)) + d[:, None] * xx * d
            covariance = np.linalg.inv(precision)
            mean = d * (covariance @ (d * xy))
            determined = np.bincount(groups, 1 - np.diag(covariance))
            v = np.bincount(groups, mean**2) / np.maximum(determined, _ROUNDING)
        deviance = np.linalg.slogdet(precision)[1] - xy @ mean + _PER_GROUP * len(v)
        errors = d * np.sqrt(np.abs(np.diag(covariance)))
        return _Posterior(tuple(terms), mean[: len(terms)], errors[: len(terms)], float(deviance))
