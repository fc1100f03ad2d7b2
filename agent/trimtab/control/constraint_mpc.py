"""`mpc`: constraint control beneath the steady-state method (Marchetti 2009, section 3.3)."""

import numpy as np

from trimtab.control.base import Reading
from trimtab.control.law import LawState
from trimtab.control.observer import View
from trimtab.control.predictive import MpcOptions, Predictive
from trimtab.control.selectors import Aim


class ConstraintMpc(Predictive[MpcOptions]):
    options_type = MpcOptions

    def engage(self, earlier: LawState | None, reading: Reading) -> LawState:
        """Setpoints that someone else has chosen replace the method's, until it proposes again."""
        state = super().engage(earlier, reading)
        overruled = earlier and self.moved(earlier, reading)
        return state.model_copy(update={"orders": None}) if overruled else state

    def aim(self, state: LawState, view: View) -> Aim:
        """The nearest point to the proposal that holds its active limits.

        It differs from the proposal only across those limits, and so agrees with it along the
        sensitivity-seeking directions (equation 3.53).
        """
        problem, orders = self.problem, state.orders
        away = (view.steady.point.u - (orders.inputs if orders else state.home)) / problem.span
        levels = orders.levels if orders else np.zeros(len(problem.limits))
        return Aim(away, np.eye(len(away)), levels, orders.active if orders else problem.equality)
