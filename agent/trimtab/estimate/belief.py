"""What the decisions and the watches take from the continuous estimate, beside its forecast."""

from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Array, Mask
from trimtab.estimate import pace
from trimtab.estimate.forecast import Forecast
from trimtab.estimate.mismatch import BLOCKS_PER_WINDOW, Mismatch
from trimtab.estimate.scatter import LEAST_SPREAD
from trimtab.model.problem import Prediction

# A move has done half of its work after ln 2 time constants.
_HALF_WAY = 0.7
# A measured parameter may go on moving for this many intervals before a step has caught up.
_INTERVALS_AHEAD = 3
# Its rate is averaged over this many windows, and one block counts for at most three deviations.
_MEMORY = 20
_MOST_DEVIATIONS = 3
# A plant wanders if it gets this many spreads in a window, which is a third of what a limit may be
# grazed by, and further than half of a block's noise.
_WANDERS = 0.003
# An input's first move shows a kick within this many blocks, and most of it in half a window.
_BLOCKS_TO_SHOW = 2
# Until then, a transient may be ten times the slope of a measurement that spans one spread.
_UNSEEN_SWING = 10 * 12**0.5


@dataclass(frozen=True)
class Belief:
    """For a decision, which is made in another process."""

    forecast: Forecast
    measured: frozenset[str]
    origin: Array
    """With the names of the measured parameters, what makes the forecast's `Basis`."""
    spreads: Array
    """The measurements', as learned."""
    reaction: Array
    """The ticks after which a move takes effect on each measurement."""
    shown: Array
    """The place whose effect the limits' sensors are showing by now."""
    untried: Mask
    """The inputs whose transients have not begun to show."""
    limits_ahead: Array
    """What measured parameters may add to each limit's variance before a move has caught up."""
    shortfall: Array
    """What each limit's variance has been seen to be at least."""
    wandering: bool
    windows: float
    """For how long the plant has been watched, counting the rest that it is taken to start from."""


class Beliefs:
    """Its figures are those of the last decision, or of the last window without one."""

    def __init__(self, mismatch: Mismatch, measured: frozenset[str]) -> None:
        self.mismatch, self._problem, self._measured = mismatch, mismatch.problem, measured
        count = len(self._problem.measurements)
        self.pace = pace.Pace(np.ones(count), np.full(count, mismatch.stated_wait))
        self.wander = np.zeros(count)
        """The standard deviation of what each measurement does by itself in a window."""
        self.spreads: Array | None = None
        self.swings = np.zeros((count, len(self._problem.inputs)))
        """How far a move of each input's range may swing each measurement before it passes."""
        self._by_parameters = np.zeros(len(self._problem.limits))
        self._last: Prediction | None = None

    def follow(self, steady: Prediction) -> None:
        """Takes the model at each block."""
        mismatch, last, self._last = self.mismatch, self._last, steady
        if last and self._measured:
            self._follow_parameters(steady, steady.point.p - last.point.p)
        if not self.swings.any():
            self._allow_for_swings(self.swings)
        if mismatch.ready and not mismatch.blocks % BLOCKS_PER_WINDOW:
            self._note(forecast := mismatch.forecast())
            self._allow_for_swings(forecast.swings())
            found = pace.fitted(forecast, mismatch.known[0].frame.lags)
            self.pace = replace(found, delays=found.delays + mismatch.dead_times)

    def _allow_for_swings(self, learned: Array) -> None:
        unseen = _UNSEEN_SWING * np.nan_to_num(self.mismatch.known[0].frame.spreads)
        self.swings = np.maximum(learned, np.outer(unseen, self._unmoved(BLOCKS_PER_WINDOW // 2)))

    def _follow_parameters(self, steady: Prediction, change: Array) -> None:
        """How fast measured parameters move each limit. One step in a demand is no habit."""
        moved = self._problem.by_parameters(steady)[1][1:] @ change if change.any() else 0.0
        least = (1e-3 * self._problem.scales[1:]) ** 2
        most = np.maximum(_MOST_DEVIATIONS**2 * self._by_parameters, least)
        share = 1 / min(self.mismatch.blocks + 4, _MEMORY * BLOCKS_PER_WINDOW)
        seen = np.minimum(np.nan_to_num(moved) ** 2, most)
        self._by_parameters = self._by_parameters + share * (seen - self._by_parameters)

    def _note(self, forecast: Forecast) -> Array:
        """Gives the spreads. Where the model has none, they follow from what has been learned."""
        _, basis, learner = self.mismatch.known
        self.wander = learner.wander * forecast.spreads
        weights = forecast.posterior.mean[:, : basis.size] * forecast.spreads[:, None]
        learned = np.maximum(forecast.reach(), np.linalg.norm(weights * basis.spreads, axis=1))
        least = LEAST_SPREAD * np.hypot(self.mismatch.noise, self.wander)
        self.spreads = np.maximum(
            np.where(self._problem.modelled, forecast.spreads, learned), least
        )
        return self.spreads

    def _unmoved(self, blocks_ago: int) -> Mask:
        """The inputs that had never moved by then."""
        state, basis, _ = self.mismatch.known
        rows = state.blocks.times < state.time - blocks_ago * self.mismatch.block
        return np.asarray(~state.blocks.moves[rows, : basis.inputs].any(axis=(0, 2)))

    @property
    def overall_pace(self) -> tuple[float, float]:
        """The median factor on the model's time constants, and the longest dead time."""
        rows = self.mismatch.needed | (not self.mismatch.needed.any())
        slowness = np.sort(self.pace.slowness[rows])
        delay = float(self.pace.delays[rows].max(initial=0.0)) + self._problem.dead_time
        return float(slowness[len(slowness) // 2]) if len(slowness) else 1.0, delay

    def slowest_answer(self, waits: Array) -> float:
        """How long a move may take to begin to show in every measurement that is needed."""
        late = (waits + self.mismatch.ages)[self.mismatch.needed]
        return self.overall_pace[1] + float(np.max(late, initial=0.0))

    def at(self, inputs: Array, parameters: Array, interval: float, waits: Array) -> Belief:
        """``interval`` is the time to the next decision, and ``waits`` that between readings."""
        mismatch, problem = self.mismatch, self._problem
        mismatch.known[2].read_every(waits)
        forecast, state = mismatch.forecast(inputs, parameters), mismatch.known[0]
        spreads, dead_times = self._note(forecast), mismatch.dead_times
        # The forecast has allowed for the common dead times already, by dating the readings back.
        dead = np.maximum(self.pace.delays - dead_times, 0) + problem.dead_time
        lags = state.frame.lags * self.pace.slowness
        late = np.max((dead_times + mismatch.ages)[problem.limited], initial=0.0)
        row = max(int(np.searchsorted(state.blocks.times, state.time - late)) - 1, 0)
        by_parameters = self._by_parameters * _INTERVALS_AHEAD * interval / mismatch.block
        restless = self.wander > np.maximum(_WANDERS * spreads, mismatch.noise / 2)
        wandering = bool(np.any(restless & mismatch.needed))
        return Belief(
            forecast,
            self._measured,
            state.frame.origin,
            spreads,
            (dead + (interval + waits) / 2 + _HALF_WAY * lags) / forecast.tick,
            np.clip((state.blocks.lagged[row, 1 : 1 + len(inputs)] + 1) / 2, 0, 1),
            self._unmoved(_BLOCKS_TO_SHOW),
            by_parameters,
            # On a calm plant, a miss was an error in the model that has been learned since.
            mismatch.shortfall.variance * ((by_parameters > 0) | wandering),
            wandering,
            (state.time - state.blocks.times[0]) / mismatch.window,
        )
