"""Passing transients that dwarf the lasting effect, as when a vessel fills or a loop rings.

A lag cannot express them, and a search that has only lags explains them by dead times. Here each
input k also drives pairs of poles that all inputs share, as in a Kautz model, with no steady gain:

    a_k (1 - G) + b_k T s G,    G = 1 / (T^2 s^2 + 2 z T s + 1)

The search starts from no dead time at all, so that each must earn its place against these terms.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from trimtab.fit.dynamics import Dynamics
from trimtab.fit.record import Record
from trimtab.fit.response import Mode, Regression, Response
from trimtab.fit.structure import Fit, Search, Simplifications, cost
from trimtab.fit.weights import weights_for

_DAMPING = 0.3
"""Of the grid's oscillations. Their peak is then 2 z = 60% wide, so that neighbours overlap."""
_POLES = 8
"""In the grid: a factor of 1.6 apart for holds of 50 samples, which is that width."""
_DELAYS = 20
"""In the grid, as in the search with lags alone."""
_MOST_MODES = 3
"""A quick pulse, a slow one and an oscillation. Each adds two states to the model."""
_DWARFS = 2.0
"""Of the steady values' range. Even with no damping, a step overshoots only to twice its size."""


def with_transients(record: Record, lags: Response) -> Response | None:
    """None if ``lags``, the best response without them, is to be preferred."""
    return _ModeSearch(Regression(record)).against(lags)


class _ModeSearch:
    def __init__(self, regression: Regression) -> None:
        self._regression, self._search = regression, Search(regression)
        self._step, self._inputs = regression.record.step, range(regression.record.inputs.shape[1])

    def against(self, lags: Response) -> Response | None:
        regression, search, everyone = self._regression, self._search, tuple(self._inputs)
        terms = tuple(dict.fromkeys((*search.separate_terms(), *lags.terms)))
        plain = Response(terms, (0.0,) * len(everyone), (Dynamics(),), shared=True)
        fit = self._with_mode(plain, everyone)
        for _ in range(_MOST_MODES):
            before = fit
            fit = self._with_lag(fit)
            for k in everyone:
                fit = self._with_delay(fit, k)
            if len(fit[0].modes) < _MOST_MODES:
                richer = search.prune(self._with_mode(fit[0], everyone), _fewer_in_last)
                fit = richer if search.earns(fit, richer) else fit
            if fit is before:
                break
        fit, rival = regression.tune(search.prune(fit, _simpler)[0]), regression.solve(lags)
        if not fit[0].modes:
            return None
        # The burden of proof is on the modes, unless they dwarf what lasts: lags then fit by luck.
        if self._dwarf(fit[0]):
            return None if self._surely_better(fit, rival) else fit[0]
        return fit[0] if search.earns(rival, fit) else None

    def _dwarf(self, response: Response) -> bool:
        lasting = replace(
            response, modes=(), coefficients=response.coefficients[: 1 + len(response.terms)]
        )
        seen = np.isfinite(self._regression.record.outputs[:, 0])
        whole, steady = (np.ptp(self._regression.predict(x)[seen]) for x in (response, lasting))
        return bool(whole > _DWARFS * steady)

    def _best(self, trials: Iterable[Response]) -> Fit:
        return min(map(self._regression.solve, trials), key=cost)

    def _with_mode(self, response: Response, inputs: tuple[int, ...]) -> Fit:
        """From a grid, since a period has local minima."""
        lags = np.geomspace(*self._regression.mode_lags, _POLES).tolist()
        modes = (Mode(Dynamics(lag, damping=z), inputs) for lag in lags for z in (_DAMPING, 1.0))
        best = self._best(replace(response, modes=(*response.modes, mode)) for mode in modes)
        return self._regression.tune(best[0], inputs, trials=8)

    def _with_lag(self, fit: Fit) -> Fit:
        if fit[0].dynamics[0].lag:
            return fit
        lags = np.geomspace(self._step / 2, self._regression.longest_tail, _POLES).tolist()
        best = self._best(fit[0].changed(0, lag=lag) for lag in lags)
        best = self._regression.tune(best[0], trials=8)
        return best if self._surely_better(fit, best) else fit

    def _with_delay(self, fit: Fit, k: int) -> Fit:
        """A dead time must also beat one more mode for its input, or it only stands in for that."""
        delays = np.geomspace(self._step, self._regression.duration / 8, _DELAYS).tolist()
        best = self._best(fit[0].changed(k, delay=delay) for delay in delays)
        if cost(best) >= cost(fit):
            return fit
        best = self._regression.tune(best[0], [k], trials=8)
        if not self._surely_better(fit, best):
            return fit
        prompt = self._with_mode(fit[0].changed(k, delay=0.0), (k,))
        return best if self._surely_better(prompt, best) else fit

    def _surely_better(self, other: Fit, fit: Fit) -> bool:
        """Also with each sample weighted by the size of its error.

        Large transients are seldom linear, and a few large errors after moves must not decide.
        """
        if not self._search.earns(other, fit):
            return False
        record = self._regression.record
        weighted = Regression(record, weights=weights_for(record, fit[1], fit[0].settling))
        return Search(weighted).earns(weighted.solve(other[0]), weighted.solve(fit[0]))


def _fewer_inputs(response: Response, m: int) -> Simplifications:
    before, mode, after = response.modes[:m], response.modes[m], response.modes[m + 1 :]
    for k in mode.inputs:
        if others := tuple(j for j in mode.inputs if j != k):
            yield replace(response, modes=(*before, Mode(mode.poles, others), *after)), ()


def _fewer_in_last(response: Response) -> Simplifications:
    return _fewer_inputs(response, len(response.modes) - 1)


def _simpler(response: Response) -> Simplifications:
    modes = response.modes
    for m in range(len(modes)):
        yield from _fewer_inputs(response, m)
        yield replace(response, modes=(*modes[:m], *modes[m + 1 :])), tuple(response.inputs)
    for k, part in response.times():
        if part in ("delay", "lag"):
            yield response.changed(k, **{part: 0.0}), (k,)
