"""Chooses a response's terms, lags and dead times: each must earn its place against the errors."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from trimtab.arrays import Array
from trimtab.fit.dynamics import Dynamics
from trimtab.fit.residuals import evidence, is_white
from trimtab.fit.response import Regression, Response
from trimtab.fit.terms import Term, factors_of, support, terms_up_to

_EVIDENCE = 12.0
"""3.5 standard errors, since dozens of coefficients are tried and the errors are estimated."""
NEGLIGIBLE, _MARKED = 2e-3, 2e-2
"""Of the output's standard deviation. Changes of the fit: not worth reading; not to be missed."""
_FEW_INPUTS, SPARE_LEVELS = 4, 4
_AHEAD = 4
_LEAST_SUPPORT = 0.2
_ROWS_PER_COEFFICIENT = 4

Fit = tuple[Response, Array]
"""A response and its residuals."""
Simplifications = Iterator[tuple[Response, Term]]
"""Each with the inputs whose times may make up for what was dropped."""


def cost(fit: Fit) -> float:
    return float(fit[1] @ fit[1])


def levels_of(points: Array) -> Array:
    """The distinct rows of inputs, in fortieths of each range.

    Of a step test, they are without the means that straddle a step.
    """
    rounded = np.round(20 * points.T)
    held = (np.diff(rounded, axis=0) == 0).all(axis=1)
    return np.unique(rounded[1:][held] if held.mean() > 0.8 else rounded, axis=0)


def _fewer_terms(response: Response) -> Simplifications:
    for term in response.terms:
        # A gain stays while its input has any effect, so that the agent can refit it.
        # With modes, a large transient would keep a gain that the data do not show.
        alone = response.modes and sum(term[0] in other for other in response.terms) == 1
        if len(term) > 1 or alone:
            yield replace(response, terms=tuple(t for t in response.terms if t != term)), ()


class Search:
    """Stepwise: from one lag and straight lines, adds what the data show and drops the rest."""

    def __init__(self, regression: Regression) -> None:
        self._regression, self._step = regression, regression.record.step
        self._inputs = regression.record.inputs.shape[1]
        degree = 4 if self._inputs == 1 else 3
        self._terms = terms_up_to(degree, self._inputs, most=80)
        self._levels = len(levels_of(regression.points))
        self._spread = float(np.nanstd(regression.record.outputs))

    def earns(self, simple: Fit, rich: Fit) -> bool:
        if rich[0].size * _ROWS_PER_COEFFICIENT > len(rich[1]):
            return False
        change = np.sqrt(max(cost(simple) - cost(rich), 0) / len(rich[1]))
        if change <= NEGLIGIBLE * self._spread:
            return False
        needed = _EVIDENCE + 4 * max(rich[0].size - simple[0].size - 1, 0)
        # Nearly every plant is curved, and to miss that is to miss its optimum.
        added = {len(term) for term in {*rich[0].terms} - {*simple[0].terms}}
        if 2 in added and 1 not in added and change > _MARKED * self._spread:
            needed /= 2
        return evidence(simple[1], rich[1]) > needed

    def separate_terms(self) -> tuple[Term, ...]:
        """With squares, an input shows also where the output peaks in the middle of its range."""
        linear = tuple((k,) for k in range(self._inputs))
        straight = Response(linear, (), (), shared=True)
        return (*linear, *(term * 2 for term in linear if self._supported(term * 2, straight)))

    def rough(self) -> Response:
        """One lag and a dead time for each input, from a grid, since these have local minima."""
        regression, count = self._regression, self._inputs
        response = Response(self.separate_terms(), (0.0,) * count, (Dynamics(),), shared=True)
        lags = np.geomspace(self._step / 2, regression.duration / 4, 12).tolist()
        fit = min((regression.solve(response.changed(0, lag=lag)) for lag in lags), key=cost)
        for _ in range(2):
            for k in range(count):
                fit = self._scan(fit, k)
        # A dead time that all inputs share hides in the lag while they are tried one by one.
        least = max(fit[0].dynamics[0].lag / 10, self._step / 2)
        late = replace(fit[0], delays=tuple(delay or least for delay in fit[0].delays))
        response = regression.tune(late)[0]
        delays = (delay if delay > self._step / 20 else 0.0 for delay in response.delays)
        return regression.solve(replace(response, delays=tuple(delays)))[0]

    def _scan(self, fit: Fit, k: int) -> Fit:
        """The best of a grid of dead times for one input, each with a few lags."""
        response, path = fit[0], 0 if fit[0].shared else k
        lag = response.dynamics[path].lag or self._step
        delays = np.geomspace(self._step, self._regression.duration / 8, 20).tolist()
        trials = (
            response.changed(k, delay=delay).changed(path, lag=lag * factor)
            for delay in (0.0, *delays)
            for factor in ((0.4, 1) if response.shared else (0.1, 0.35, 1, 3))
        )
        return min([fit, *map(self._regression.solve, trials)], key=cost)

    def quick(self, start: Response) -> Response:
        """With more terms, but no other dynamics."""
        return self._regression.tune(
            self._add_terms(self._regression.solve(self._curved(start)))[0]
        )[0]

    def terms_for(self, start: Response) -> Response:
        """With the steady terms that the data show, and the same times."""
        solve = self._regression.solve
        fit = ahead = solve(self._curved(start))
        for _ in range(len(self._terms)):
            richer = self._with_next_term(ahead, passing=False)
            if not richer or richer.size > fit[0].size + _AHEAD:
                break
            ahead = solve(richer)
            fit = ahead if self.earns(fit, ahead) else fit
        return self.prune(fit, _fewer_terms)[0]

    def best(self, rough: Response) -> Response:
        shared = self._refine(self._regression.tune(rough))
        if is_white(shared[1]):
            return shared[0]
        start = shared[0] if shared[0].terms else rough
        own = replace(
            start,
            terms=tuple(dict.fromkeys((*rough.terms, *start.terms))),
            dynamics=(Dynamics(start.dynamics[0].slowest or self._step),) * self._inputs,
            shared=False,
            passing=(),
        )
        fit = self._regression.solve(own)
        for k in range(self._inputs):
            fit = self._regression.tune(self._scan(fit, k)[0], [k])
        apart = self._refine(self._regression.tune(fit[0]))
        if apart[0].size > shared[0].size:
            return apart[0] if self.earns(shared, apart) else shared[0]
        if apart[0].size == shared[0].size:
            return apart[0] if cost(apart) < 0.9 * cost(shared) else shared[0]
        return shared[0] if self.earns(apart, shared) else apart[0]

    def _curved(self, response: Response) -> Response:
        """With every square and product that the data support, if there are few enough."""
        room = len(self._regression.observed) // (2 * _ROWS_PER_COEFFICIENT)
        for term in self._terms if self._inputs <= _FEW_INPUTS else ():
            new = len(term) == 2 and term not in response.terms and response.size < room
            if new and self._supported(term, response):
                response = replace(response, terms=(*response.terms, term))
        return response

    def again(self, start: Response) -> Response:
        return self._refine(self._regression.solve(start))[0]

    def _refine(self, fit: Fit) -> Fit:
        fit = self._add_terms(self._regression.tune(self._curved(fit[0]), trials=5))
        for _ in range(3):
            before = fit[0].size
            for k in () if is_white(fit[1]) else fit[0].inputs:
                fit = self._add_times(fit, k)
            fit = self._add_terms(self._regression.tune(fit[0]))
            if fit[0].size == before:
                break
        return self._regression.tune(self.prune(fit, self._simpler)[0])

    def _supported(self, term: Term, response: Response) -> bool:
        # With few levels to spare, a high power would pass through whatever disturbed them.
        if len(term) > 2 and self._levels < len(response.terms) + 2 + SPARE_LEVELS:
            return False
        return support(term, response.terms, self._regression.points) > _LEAST_SUPPORT

    def _add_terms(self, fit: Fit) -> Fit:
        """Looks a few terms ahead, since what one leaves unexplained hides another's worth."""
        ahead, misses = fit, 0
        while misses < (1 if is_white(fit[1]) else _AHEAD) and (
            richer := self._with_next_term(ahead)
        ):
            # Between tunings of the times, a term costs one linear solve.
            ahead, misses = self._regression.solve(richer), misses + 1
            if misses == _AHEAD or misses == 1:
                ahead = self._regression.tune(richer, trials=3)
            if self.earns(fit, ahead):
                fit, misses = ahead, 0
        unsettled = self._regression.tune(replace(fit[0], unsettled=True), trials=4)
        return unsettled if not fit[0].unsettled and self.earns(fit, unsettled) else fit

    def _with_next_term(self, fit: Fit, passing: bool = True) -> Response | None:
        response, residuals = fit
        if not response.passing:
            lag = max(dynamics.slowest for dynamics in response.dynamics)
            response = replace(response, fade=max(lag / 2, self._step))
        terms = [
            term
            for term in self._terms
            if term not in response.terms
            and (len(term) < 3 or factors_of(term) & {*response.terms})
        ]
        fading = [t for t in response.terms if t not in response.passing and len(t) < 3]
        if not passing or any(
            response.dynamics[k].slowest > self._regression.longest_tail for k in response.paths
        ):
            fading = []
        if not (terms or fading):
            return None
        basis = np.linalg.qr(self._regression.design(response))[0]
        columns = self._regression.candidates(response, terms, fading)
        columns -= basis @ (basis.T @ columns)
        gains = (residuals @ columns) ** 2 / ((columns**2).sum(axis=0) + 1e-9)
        # Of two that fit alike, the lower degree is the safer beyond the data.
        gains /= [*(2 ** len(term) for term in terms), *(4 ** len(term) for term in fading)]
        for k in np.argsort(-gains)[:12].tolist():
            if k >= len(terms):
                return replace(response, passing=(*response.passing, fading[k - len(terms)]))
            if self._supported(terms[k], response):
                return replace(response, terms=(*response.terms, terms[k]))
        return None

    def _richer(self, response: Response, k: int) -> Iterator[Response]:
        path = 0 if response.shared else k
        dynamics, delay = response.dynamics[path], response.delays[k]
        lag = dynamics.lag
        if not delay:
            yield response.changed(k, delay=max(lag / 10, self._step / 2))
        if not lag or (response.shared and k != response.inputs[0]):
            return
        sooner = response.changed(k, delay=delay / 3)
        if not dynamics.lead:
            yield response.changed(path, lead=lag / 10)
        if not (dynamics.second or dynamics.damping):
            yield sooner.changed(path, second=max(delay / 2, lag / 5))
            yield sooner.changed(path, lag=max(lag, delay, self._step), damping=0.5, lead=0)
            # A slow tail, an overshoot that creeps back, and a start in the wrong direction.
            yield response.changed(path, lag=5 * lag, second=lag, lead=4 * lag)
            yield response.changed(path, lag=4 * lag, second=2 * lag, lead=10 * lag)
            yield sooner.changed(path, second=max(delay, lag) / 2, lead=-max(delay, lag) / 2)

    def _add_times(self, fit: Fit, k: int) -> Fit:
        trials = [self._regression.tune(r, [k], trials=10) for r in self._richer(fit[0], k)]
        best = fit
        for trial in sorted(trials, key=lambda trial: (trial[0].size, cost(trial))):
            if self.earns(best, trial):
                best = trial
        return best

    def _simpler(self, response: Response) -> Simplifications:
        if response.unsettled:
            yield replace(response, unsettled=False), ()
        for k in response.inputs:
            terms, passing = (
                tuple(term for term in group if k not in term)
                for group in (response.terms, response.passing)
            )
            yield replace(response, terms=terms, passing=passing), ()
        if response.passing:
            yield replace(response, passing=()), tuple(response.inputs)
        for term in response.passing:
            yield replace(response, passing=tuple(t for t in response.passing if t != term)), ()
        yield from _fewer_terms(response)
        for k, part in response.times():
            inputs = tuple(response.inputs) if response.shared else (k,)
            if part not in ("lag", "fade"):
                yield response.changed(k, **{part: 0.0}), inputs
            elif part == "lag" and response.dynamics[k].parts == ["lag"]:
                yield response.changed(k, lag=0.0), inputs

    def prune(self, fit: Fit, options: Callable[[Response], Simplifications]) -> Fit:
        regression, whole = self._regression, fit
        while True:
            trials = (
                regression.tune(simpler, inputs, trials=4) if inputs else regression.solve(simpler)
                for simpler, inputs in options(fit[0])
            )
            # Each loss makes the next look smaller, so they are judged together too.
            needless = [t for t in trials if not (self.earns(t, fit) or self.earns(t, whole))]
            if not needless:
                return fit
            fit = min(needless, key=cost)
