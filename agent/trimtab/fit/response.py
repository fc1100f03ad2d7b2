"""One output as a polynomial of delayed, lagged inputs, and its least-squares fit."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from trimtab.arrays import Array, as_array
from trimtab.fit.dynamics import Dynamics, delayed
from trimtab.fit.record import Record
from trimtab.fit.terms import Term

_AT_ONCE = Dynamics()
_KEPT_VALUES = 1_000_000
_OF_MODE = {"mode_lag": "lag", "mode_damping": "damping"}


@dataclass(frozen=True)
class Mode:
    """A pair of poles G(s), which each of its inputs drives as ``a (1 - G) + b lag s G``.

    That is any damped oscillation or pulse with these poles, and it is zero at rest.
    """

    poles: Dynamics
    inputs: tuple[int, ...]


@dataclass(frozen=True)
class Response:
    """With ``shared``, the polynomial comes first and one lag follows it (a Hammerstein model).

    Otherwise each input has its own lag, and the polynomial comes last (a Wiener model).
    """

    terms: tuple[Term, ...]
    delays: tuple[float, ...]
    dynamics: tuple[Dynamics, ...]
    shared: bool
    passing: tuple[Term, ...] = ()
    fade: float = 0.0
    """Terms that act at once and fade with this time constant, so leave no steady effect."""
    modes: tuple[Mode, ...] = ()
    unsettled: bool = False
    """Whether the record starts in a transient, which is fitted and is no part of the model."""
    coefficients: Array = field(default_factory=lambda: np.zeros(0), compare=False)
    """Of the constant, each term, each passing one, each a and b, and that transient."""

    @property
    def inputs(self) -> list[int]:
        groups = (*self.terms, *self.passing, *(mode.inputs for mode in self.modes))
        return sorted({k for group in groups for k in group})

    @property
    def paths(self) -> list[int]:
        """The entries of ``dynamics`` that are in use."""
        lasting = sorted({k for term in self.terms for k in term})
        return [0] * bool(lasting) if self.shared else lasting

    @property
    def settling(self) -> float:
        """The seconds in which 98% of a move shows."""
        lags = [self.dynamics[k].slowest for k in self.paths] + [self.fade] * bool(self.passing)
        lags += [mode.poles.slowest for mode in self.modes]
        return 4 * max(lags, default=0) + max((self.delays[k] for k in self.inputs), default=0)

    @property
    def size(self) -> int:
        of_modes = sum(2 * len(mode.inputs) for mode in self.modes)
        return len(self.terms) + len(self.passing) + of_modes + len(self.times()) + self.unsettled

    def times(self, inputs: Collection[int] | None = None) -> list[tuple[int, str]]:
        """The delays and the parts of the dynamics that it has, of some inputs or of all."""
        chosen = [k for k in self.inputs if inputs is None or k in inputs]
        paths = self.paths if self.shared else [k for k in self.paths if k in chosen]
        delays = [(k, "delay") for k in chosen if self.delays[k]]
        fade = [(0, "fade")] * bool(self.passing)
        modes = [(m, part) for m in range(len(self.modes)) for part in _OF_MODE]
        return delays + fade + modes + [(k, part) for k in paths for part in self.dynamics[k].parts]

    def time(self, k: int, part: str) -> float:
        if part == "fade":
            return self.fade
        if part in _OF_MODE:
            return float(getattr(self.modes[k].poles, _OF_MODE[part]))
        return self.delays[k] if part == "delay" else float(getattr(self.dynamics[k], part))

    def changed(self, k: int, **parts: float) -> "Response":
        delays, dynamics = list(self.delays), list(self.dynamics)
        fade = parts.pop("fade", self.fade)
        modes = self.modes
        if own := {name: parts.pop(part) for part, name in _OF_MODE.items() if part in parts}:
            mode = Mode(replace(modes[k].poles, **own), modes[k].inputs)
            modes = (*modes[:k], mode, *modes[k + 1 :])
        if "delay" in parts:
            delays[k] = parts.pop("delay")
        if parts:
            dynamics[k] = replace(dynamics[k], **parts)
        return replace(self, delays=tuple(delays), dynamics=tuple(dynamics), fade=fade, modes=modes)


class _Signals:
    """Most trials change one input's times, so the others' columns are kept."""

    def __init__(self, record: Record) -> None:
        self._record, self._kept = record, dict[object, Array]()
        self._room = max(_KEPT_VALUES // len(record), 8)

    def term(self, term: Term, delays: tuple[float, ...], dynamics: Dynamics) -> Array:
        """The response to a product of inputs, each with its delay."""
        key, record = (term, delays, dynamics), self._record
        if (found := self._kept.pop(key, None)) is None:
            if dynamics.lag:
                found = dynamics.respond(self.term(term, delays, _AT_ONCE), record)
            elif len(term) > 1:
                first = self.term(term[:1], delays[:1], _AT_ONCE)
                found = first * self.term(term[1:], delays[1:], _AT_ONCE)
            else:
                found = delayed(record.inputs[:, term[0]], delays[0], record.step)
        self._kept[key] = found
        if len(self._kept) > self._room:
            del self._kept[next(iter(self._kept))]
        return found


class Regression:
    """Fits responses to a record's one output. The inputs are scaled from -1 to 1.

    The coefficients are linear, so they are solved for at each trial of the times (variable
    projection). With ``drift``, errors that last longer than so many seconds count for little.
    """

    def __init__(self, record: Record, drift: float = np.inf, weights: Array | None = None) -> None:
        self.record, self.drift, self.weights = record, drift, weights
        self._known = np.isfinite(record.outputs[:, 0])
        self._complete, self._level = self._known.all(), np.mean(record.outputs[self._known])
        self.plain = weights is None and drift == np.inf
        self._pole = np.exp(-record.step / self._known.mean() / drift)
        self.observed = self.filtered(record.outputs[:, 0])
        self.duration = record.step * len(record)
        travel = float(np.abs(np.diff(record.inputs, axis=0)).max(axis=1).sum())
        self.hold = self.duration / max(travel, 1)
        """The usual time between moves."""
        self.longest_tail = max(0.6 * self.hold, self.duration / 40)
        """After a quick start, a slower approach would be drift, or a guess at where it ends."""
        interval = record.step / self._known.mean()
        self.mode_lags = (interval / np.pi, max(self.longest_tail / 2, interval))
        """From the Nyquist frequency to 0.3 holds. A slower mode could pass for a steady effect."""
        self.points = record.inputs[:: len(record) // 2000 + 1].T
        self._signals = _Signals(record)

    def filtered(self, values: Array) -> Array:
        """The innovations of white noise on a random walk: a high-pass filter."""
        known = values if self._complete else values[..., self._known]
        if np.isfinite(self.drift):
            known = np.asarray(lfilter([1, -1], [1, -self._pole], known))
        return known if self.weights is None else known * self.weights

    def _through(self, response: Response, term: Term, dynamics: Dynamics) -> Array:
        return self._signals.term(term, tuple(response.delays[k] for k in term), dynamics)

    def columns(self, response: Response, terms: Sequence[Term]) -> list[Array]:
        if response.shared:
            return [self._through(response, term, response.dynamics[0]) for term in terms]
        used = {k for term in terms for k in term}
        lagged = {k: self._through(response, (k,), response.dynamics[k]) for k in used}
        return [reduce(np.multiply, (lagged[k] for k in term)) for term in terms]

    def _passing(self, response: Response, terms: Sequence[Term]) -> list[Array]:
        fade = Dynamics(response.fade)
        return [
            self._through(response, t, _AT_ONCE) - self._through(response, t, fade) for t in terms
        ]

    def _modal(self, response: Response, mode: Mode) -> list[Array]:
        led, columns = replace(mode.poles, lead=mode.poles.lag), []
        for k in mode.inputs:
            u, lagged, early = (
                self._through(response, (k,), g) for g in (_AT_ONCE, mode.poles, led)
            )
            columns += [u - lagged, early - lagged]
        return columns

    def _basis(self, response: Response) -> list[Array]:
        columns = [np.ones(len(self.record)), *self.columns(response, response.terms)]
        columns += self._passing(response, response.passing) if response.passing else []
        columns += [column for mode in response.modes for column in self._modal(response, mode)]
        if response.unsettled:
            lag = max((response.dynamics[k].slowest for k in response.paths), default=0.0)
            ages = np.arange(len(self.record)) * self.record.step / max(lag, self.record.step)
            columns.append(np.exp(-np.minimum(ages, 50)))
        return columns

    def design(self, response: Response) -> Array:
        return self.filtered(as_array(self._basis(response))).T

    def candidates(
        self, response: Response, terms: Sequence[Term], passing: Sequence[Term]
    ) -> Array:
        columns = [*self.columns(response, terms), *self._passing(response, passing)]
        return self.filtered(as_array(columns)).T

    def solve(self, response: Response) -> tuple[Response, Array]:
        """With the best coefficients for its times, and the residuals."""
        design, level = self.design(response), self._level
        centred = self.observed - level * design[:, 0]
        coefficients = np.linalg.lstsq(design.T @ design, design.T @ centred, rcond=1e-12)[0]
        residuals = centred - design @ coefficients
        coefficients[0] += level
        return replace(response, coefficients=as_array(coefficients)), residuals

    def around(self, response: Response, steady: Array) -> Response:
        """With these coefficients of its terms, and the best of all the others."""
        design, terms = self.design(response), np.s_[1 : 1 + len(steady)]
        left = self.observed - design[:, terms] @ steady
        others = np.linalg.lstsq(np.delete(design, terms, axis=1), left)[0]
        return replace(response, coefficients=np.insert(others, 1, steady))

    def predict(self, response: Response) -> Array:
        columns = zip(response.coefficients, self._basis(response), strict=True)
        return np.asarray(sum(coefficient * column for coefficient, column in columns))

    def _limits(self, response: Response, k: int, part: str) -> tuple[float, float]:
        step = self.record.step
        if part == "mode_damping":
            # It must decay by 1/e in about a hold, or it could resonate with regular moves.
            return response.modes[k].poles.lag / (4 * self.mode_lags[1]), 1.0
        if part in ("lag", "second"):
            quick_start = response.passing or response.modes or response.dynamics[k].lead > 0
            return step / 10, max(self.longest_tail, step) if quick_start else self.duration / 2
        return {
            "delay": (1e-3 * step, self.duration / 4),
            "lead": (-self.duration, self.duration),
            "damping": (0.03, 1.0),
            # A slower fade could pass for a steady effect.
            "fade": (step / 2, max(step, *(dynamics.slowest for dynamics in response.dynamics))),
            "mode_lag": self.mode_lags,
        }[part]

    def tune(
        self, response: Response, inputs: Collection[int] | None = None, trials: int = 15
    ) -> tuple[Response, Array]:
        """With the best times too: of some inputs, or of all."""
        free, step = response.times(inputs), self.record.step
        start, residuals = self.solve(response)
        if not free or not (size := float(np.linalg.norm(residuals))):
            return start, residuals
        low, high = as_array([self._limits(response, k, part) for k, part in free]).T
        # Like a logarithm for long times, and linear through zero.
        units = as_array([0.1 if part.endswith("damping") else step for _, part in free])

        def at(point: Array) -> Response:
            trial = response
            for (k, part), value in zip(free, (units * np.sinh(point)).tolist(), strict=True):
                trial = trial.changed(k, **{part: value})
            return trial

        def errors(point: Array) -> Array:
            return self.solve(at(point))[1] / size

        first = np.clip([response.time(*which) for which in free], low, high)
        best = least_squares(
            errors,
            np.arcsinh(first / units),
            bounds=(np.arcsinh(low / units), np.arcsinh(high / units)),
            ftol=1e-4,
            xtol=1e-4,
            max_nfev=trials,
        )
        return self.solve(at(best.x))
