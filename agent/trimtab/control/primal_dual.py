"""`primal_dual`: the inputs drive the Lagrangian's gradient to zero, and a PI loop on each limit
sets its multiplier. A multiplier that would go negative stays at zero, which frees its limit.

The multipliers are slow, so an override keeps the limits meanwhile. Their loops then act on the
error that the override has prevented, and take over from it as they converge.
"""

from dataclasses import replace

import numpy as np

from trimtab.control.law import Moment
from trimtab.control.optimizing import Optimizing, OptimizingOptions
from trimtab.control.selectors import Aim, Target, select
from trimtab.control.state import LawState
from trimtab.model.nlp import violations

# The proportional gain, against the cost's curvature. It is high enough to set the dual loops'
# process gain by itself, so that one integral time suits them all, even under a linear cost.
_PROPORTIONAL = 30.0
# The multipliers must be slower than the inputs.
_SEPARATION = 2.0
_MET = 1e-3


class PrimalDual(Optimizing[OptimizingOptions]):
    options_type = OptimizingOptions

    def choose(self, state: LawState, aim: Aim, now: Moment) -> Target:
        view, equality, prices = now.view, self.problem.equality, state.prices
        if now.reading.time - state.engaged_at < self.filter_time:
            # Bumpless: the multipliers start from the values that suit the plant as it is found.
            start = super().choose(state, aim, now)
            return replace(start, prices=self.credible(start.prices, view))
        g, gains = view.settled, _PROPORTIONAL * aim.size / view.lengths**2
        primal = select(aim, view, g + prices / gains, equality, now.box, _PROPORTIONAL)
        nearest = replace(aim, gradient=-aim.hessian @ primal.change)
        safe = super().choose(state, nearest, now)
        error, left = (
            g - aim.levels + view.lengths * (view.normals @ x.change) for x in (primal, safe)
        )
        # Anti-windup: a multiplier does not grow while its limit cannot be met.
        stuck = (violations(left, equality) > _MET * view.lengths) & (error * prices >= 0)
        prices = prices + np.where(stuck, 0.0, now.share / _SEPARATION * gains * error)
        prices = np.where(equality, prices, np.maximum(prices, 0))
        return Target(safe.change, primal.active | safe.active, prices)
