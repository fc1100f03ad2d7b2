"""The way to a steady state, which shapes a move as a reference governor does.

At each of some times ahead, a limit is expected at ``mean @ v``, with v = [1, move].
What the moves will have done to it by then has the variance ``v @ covariance @ v``.
So a move is cut short where its transient is large or little known, and the rest follows as that
passes (Garone, Di Cairano and Kolmanovsky 2017).
"""

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.estimate.belief import Belief
from trimtab.estimate.forecast import WAY
from trimtab.methods.auto.outlook import Prospect
from trimtab.model import nlp

# Standard deviations of a transient that are kept clear: it exceeds them one time in 44.
_CAUTION = 2.0
# In spreads: how far a limit may overshoot on the way, so that a step is never quite ruled out.
_OVERSHOOT = 0.004
# And the share of its back-off that it may use up for that while.
_OF_BACKOFF = 0.25
# In spreads: how far one step may swing the cost in a way that the model does not foresee. Larger
# swings are no longer linear in the moves, and drown the steady gain that is to be learned.
_SWING = 0.5
_TOLERANCE = 1e-5
CURVATURE = 16.0
"""About that of a bowl whose spread over the box is one."""

Linear = tuple[Array, Array]
"""Values, and their slopes."""


def gentle(belief: Belief, here: Prospect) -> Array:
    """How far each input may step at once, in ranges. Zero until its transient has been seen."""
    learned = belief.forecast.mean(belief.forecast.way[:, :, 1:])
    swings = np.abs(np.tensordot(here.by_gap[0], learned, 1)).max(axis=0)
    return as_array(_SWING / np.maximum(swings, 1e-9) * ~belief.untried)


def secant(here: Linear, there: Linear, move: Array) -> Linear:
    """The values here, and the slopes nearest to those there that also fit both (Broyden 1965)."""
    missed = there[0] - here[0] - there[1] @ move
    return here[0], there[1] + np.outer(missed, move) / max(float(move @ move), 1e-12)


class Way:
    """From ``here`` towards ``there``, for the limits in ``rows``, with the ``backoffs`` here."""

    def __init__(
        self,
        belief: Belief,
        here: Prospect,
        there: Prospect,
        scales: Array,
        rows: Mask,
        backoffs: Array,
    ) -> None:
        forecast, rows = belief.forecast, np.append(False, rows)
        h, by_y = forecast.way, here.by_gap[rows]
        drift = forecast.disturbances(WAY) - forecast.disturbances(belief.reaction)[:, None]
        learned = forecast.mean(h)
        learned[..., 0] += forecast.mean(drift)
        modelled = forecast.model.limits[rows[1:]][:, WAY] / scales[rows, None, None]
        steady = np.column_stack(
            secant((here.q, here.slope), (there.q, there.slope), there.place - here.place)
        )
        self._mean = steady[rows, None] + modelled + np.tensordot(by_y, learned, 1)
        limited = np.asarray(by_y.any(axis=0))
        h, posterior = h[limited], forecast.posterior.of(limited, slice(None))
        h[:, :, 0] -= h[:, :1, 0].copy()
        h[:, :, 1:] += forecast.settled()[limited, None, 1:]
        own = np.stack([posterior.covariance(x, x) for x in h.swapaxes(0, 1)], axis=1)
        weights = (_CAUTION * by_y * forecast.spreads)[:, limited] ** 2
        self._covariance = np.tensordot(weights, own, 1)
        self._backoffs = backoffs[rows[1:], None]
        self._allowed = np.maximum(self._course(0 * here.place)[0], 0) + _OVERSHOOT
        self._allowed += _OF_BACKOFF * self._backoffs
        self.excess = np.maximum(self._mean[..., 0] - _OVERSHOOT, 0)
        """How far beyond each limit the plant is expected to be, with no move."""

    def _course(self, move: Array) -> Linear:
        v = np.append(1.0, move)
        pull = self._covariance @ v
        margin = np.sqrt(np.maximum(pull @ v, 0) + self._backoffs**2 + _OVERSHOOT**2)
        slopes = self._mean[..., 1:] + pull[..., 1:] / margin[..., None]
        return self._mean @ v + margin - _OVERSHOOT, slopes

    def limits(self, move: Array, deadline: float) -> Linear:
        """Each limit at each time, flat, and the slopes by the move.

        A move may not add to what is on its way anyway, and must end an excess by the ``deadline``,
        in ticks.
        """
        g, slopes = self._course(move)
        g = g - self._allowed + self.excess * (deadline <= WAY)
        return g.ravel(), slopes.reshape(g.size, len(move))

    def nearest(
        self,
        target: Array,
        steady: Linear,
        equality: Mask,
        box: tuple[Array, Array],
        deadline: float,
    ) -> Array | None:
        """The best move in the ``box`` near the ``target`` one, if any keeps the `limits`.

        ``steady`` has the cost and the steady limits, as linear in the move.
        """

        def evaluate(move: Array) -> Linear:
            values, slopes = steady[0] + steady[1] @ move, steady[1].copy()
            values[0] += CURVATURE / 2 * np.sum((move - target) ** 2)
            slopes[0] += CURVATURE * (move - target)
            passing, passing_slopes = self.limits(move, deadline)
            return np.append(values, passing), np.vstack([slopes, passing_slopes])

        equality = np.pad(equality, (0, self.excess.size))
        found = nlp.local(evaluate, target, *box, equality, _TOLERANCE)
        return found.x if found.feasible else None
