"""All that the continuous estimate keeps, which is also what a restart needs."""

import json
from typing import Self

import numpy as np

from trimtab.arrays import Array, Mask, Packed, Stored
from trimtab.estimate.blocks import Blocks
from trimtab.estimate.laguerre import NETWORKS
from trimtab.estimate.learner import Sizes
from trimtab.estimate.motion import Motion
from trimtab.estimate.response import Response
from trimtab.model.problem import Prediction, Problem
from trimtab.settings.agent import AgentFile

# A window is two or three time constants.
_LAGS_IN_A_WINDOW = 3


class Frame(Stored):
    """What the blocks are measured from, taken when the first one comes."""

    origin: Packed
    """The parameters."""
    lags: Packed
    lag: float
    """The model's time constant for each measurement, and the one that the mismatch is given."""
    middle: Packed
    """The model's values."""
    level: Packed
    spreads: Packed
    """NaN, like the level, for a measurement that the model lacks and that has not been read."""

    @classmethod
    def around(
        cls, problem: Problem, settings: AgentFile, at: Prediction, response: Response
    ) -> Self:
        window, period = settings.steady_state.window, settings.schedule.sample
        lags = response.time_constants(response.measurements, at.dy_du * problem.span, period)
        usual, used = window / _LAGS_IN_A_WINDOW, problem.uses(problem.q)
        lags = np.where(at.dy_du.any(axis=1), np.maximum(lags, period / 2), usual)
        known = np.where(problem.modelled, 1.0, np.nan)
        return cls(
            origin=at.point.p,
            lags=lags,
            lag=min(float(np.median(lags[used])), window) if used.any() else usual,
            middle=at.y - at.gap,
            level=0 * known,
            spreads=problem.region.responses * known,
        )

    def seen(self, readings: Array, spreads: Array, modelled: Mask) -> Self:
        """A measurement that the model lacks keeps the level and the spread that it first shows."""
        first = np.isnan(self.level) & np.isfinite(readings)
        level = np.where(first, readings, self.level)
        spreads = np.where(first | modelled, spreads, self.spreads)
        return self.model_copy(update={"level": level, "spreads": spreads})


class Learned(Stored):
    describes: str
    """The `description` that it holds for."""
    time: float
    """The end of the last block."""
    frame: Frame
    motion: Motion
    blocks: Blocks
    sizes: Sizes
    shortfall: Packed

    def ending_by(self, time: float) -> Self:
        """Moved into the past, if the clock has been set back."""
        back, sizes = max(self.time - time, 0.0), self.sizes
        dead_times = sizes.dead_times.model_copy(update={"until": sizes.dead_times.until - back})
        changes = {
            "time": self.time - back,
            "blocks": self.blocks.model_copy(update={"times": self.blocks.times - back}),
            "sizes": sizes.model_copy(
                update={"onsets": sizes.onsets - back, "dead_times": dead_times}
            ),
        }
        return self.model_copy(update=changes)


def description(problem: Problem, settings: AgentFile) -> str:
    """All that gives the blocks their meaning, beside the model and the measurements' tags."""
    measured = sorted((name, x.scale, x.offset) for name, x in settings.live_parameters.items())
    box = [problem.lower.tolist(), problem.upper.tolist()]
    signals = [problem.inputs, problem.measurements, measured]
    return json.dumps([signals, box, settings.steady_state.window, NETWORKS])
