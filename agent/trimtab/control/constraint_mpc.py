"""`mpc`: constraint control beneath the steady-state method (Marchetti 2009, section 3.3)."""

import numpy as np

from trimtab.control.predictive import MpcOptions, Predictive
from trimtab.control.selectors import Aim
from trimtab.control.state import LawState
from trimtab.estimate.estimator import Estimate

# An active limit that recedes is followed this share of the inputs' range beyond the proposal.
# Whether it is still worth following is then for the method to say.
_CHASE = 0.2


class ConstraintMpc(Predictive[MpcOptions]):
    options_type = MpcOptions

    def aim(self, state: LawState, view: Estimate) -> Aim:
        """The nearest point to the proposal that holds its active limits.

        It differs from the proposal only across those limits, and so agrees with it along the
        sensitivity-seeking directions (equation 3.53).
        """
        problem, orders = self.problem, state.orders
        away = (view.steady.point.u - (orders.inputs if orders else state.home)) / problem.span
        if orders is None:
            return Aim(away, np.eye(len(away)), np.zeros(len(problem.limits)), problem.equality)
        furthest = view.settled + view.lengths * (_CHASE - view.normals @ away)
        chased = orders.active & ~problem.equality
        levels = np.where(chased, np.minimum(orders.levels, furthest), orders.levels)
        return Aim(away, np.eye(len(away)), levels, orders.active)
