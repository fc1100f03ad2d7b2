"""The model run at several paces and dead times, since the plant's may not be the stated ones."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from trimtab.arrays import Array, as_array
from trimtab.estimate.response import Dynamics, Response
from trimtab.model.problem import Prediction

SLOWNESS = as_array([0.1, 1 / 3, 0.6, 1.0, 1.7, 3.0])
"""Factors on all of the model's time constants."""
# Each hypothesis is a factor, a dead time in windows beyond the stated one, and its log odds.
_HYPOTHESES = (
    (3, 0.0, 0.0), (2, 0.0, -1.0), (4, 0.0, -1.0), (1, 0.0, -2.0), (5, 0.0, -2.0), (0, 0.0, -3.0),
    (3, 0.2, -2.5), (3, 0.5, -3.0), (1, 0.2, -3.5), (1, 0.5, -3.5), (4, 0.5, -4.0), (3, 1.0, -4.0),
)  # fmt: skip


@dataclass(frozen=True)
class Expected:
    """One block as each hypothesis has it. Arrays are indexed by measurement, then hypothesis."""

    modelled: Array
    features: Array
    to_come: Array
    """What the moves up to then had yet to add to the model's value; the next, to the features."""
    unfinished: Array


class Paces:
    """Takes the mean inputs of one block after another. ``lags`` are the measurements' own."""

    def __init__(
        self,
        dynamics: Dynamics,
        lags: Array,
        window: float,
        block: float,
        stated: float,
        lateness: float,
        most: int,
    ) -> None:
        self._dynamics, self._block = dynamics, block
        factors, extra, log_odds = (np.array(x) for x in zip(*_HYPOTHESES[:most], strict=True))
        self.factors, self.log_odds, self.delays = factors, log_odds, stated + extra * window
        modelled = min(dynamics.dead_time, stated)
        if stated > modelled and most >= len(_HYPOTHESES):  # min_wait may be no dead time at all
            self.delays[-1] = modelled
        self._behind = np.rint((self.delays - modelled) / block).astype(int)
        self.lags = lags[:, None] * SLOWNESS
        self._past: deque[tuple[Array, Array, Array, Array]] = deque(
            maxlen=int(self._behind.max() + lateness / block) + 2
        )
        self._decays: dict[tuple[float, float], Array] = {}
        self.steady: Prediction | None = None
        self.response: Response | None = None
        self.transients = self.features = np.zeros(0)

    def advance(self, steady: Prediction, features: Array, elapsed: float, middle: float) -> None:
        """``middle`` is how long after the last block's end the mean sample was taken."""
        last, response = self.steady, self.response
        if last is None or response is None or steady.point is not last.point:
            response, self._decays = self._dynamics.at(steady), {}
        if last is None:
            self.transients = np.zeros((len(SLOWNESS), len(response.rest)))
            self.features = np.tile(features, (*self.lags.shape, 1))
        else:
            self.transients = self.transients + self._dynamics.rest(last) - response.rest
        self.steady, self.response = steady, response
        half, self.transients = np.matvec(self._decay(response, middle, elapsed), self.transients)
        left = self.features - features
        lagged = features + left * np.exp(-middle / self.lags)[..., None]
        inputs = len(steady.point.u)
        lagged[..., -inputs:] = (features - lagged)[..., 1 : 1 + inputs]
        self.features = features + left * np.exp(-elapsed / self.lags)[..., None]
        now = (steady.y[:, None] + response.measurements @ half.T, lagged, steady.y, features)
        self._past.extendleft([now] * min(max(round(elapsed / self._block), 1), 1000))

    def _decay(self, response: Response, *times: float) -> Array:
        key = (float(f"{times[0]:.2g}"), float(f"{times[1]:.2g}"))
        if key not in self._decays:
            factors = np.where(response.in_delays, 1.0, SLOWNESS[:, None])
            rates = response.rates * (as_array(times)[:, None, None] / factors)[..., None]
            with np.errstate(all="ignore"):
                decays = as_array(expm(rates)) if rates.size else rates
            self._decays = {key: np.nan_to_num(decays, posinf=0.0, neginf=0.0)}
        return self._decays[key]

    def expected(self, ages: Array) -> Expected:
        """``ages`` says how long ago each measurement was sampled."""
        past, late = self._past, np.rint(ages / self._block).astype(int)
        modelled, to_come = np.empty((2, len(ages), len(self.factors)))
        features, unfinished = np.empty((2, *modelled.shape, self.features.shape[-1]))
        for blocks in {*late.tolist()}:
            rows, then = late == blocks, (min(x + blocks, len(past) - 1) for x in self._behind)
            shown = list(zip((past[x] for x in then), self.factors, strict=True))
            y = np.array([block[0][:, factor] for block, factor in shown]).T
            lagged = np.array([block[1][:, factor] for block, factor in shown]).swapaxes(0, 1)
            _, _, settled, here = past[min(blocks, len(past) - 1)]
            modelled[rows], to_come[rows] = y[rows], (settled[:, None] - y)[rows]
            features[rows], unfinished[rows] = lagged[rows], here - lagged[rows]
        return Expected(modelled, features, to_come, unfinished)
