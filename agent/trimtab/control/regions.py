"""`regions`: PI loops on the active limits and the self-optimizing variables, joined by selectors.

Each loop is in external-reset form: its output is the setpoint as read back, lagged, less the gain
times the error. So no loop winds up, whether it is overridden, saturated or rounded. The lag is the
model's own response. For a first-order process that is SIMC's PI controller, with the integral time
equal to the time constant; for any other it also decouples the loops and allows for delay.
"""

import numpy as np

from trimtab.control.law import Moment
from trimtab.control.optimizing import Optimizing, OptimizingOptions
from trimtab.control.selectors import Aim, Target, select
from trimtab.control.state import LawState

# The loop gain, Kc times the process gain. More would leave no margin for the noise filters.
_GREATEST_GAIN = 4.0


class RegionControl(Optimizing[OptimizingOptions]):
    options_type = OptimizingOptions

    def choose(self, state: LawState, aim: Aim, now: Moment) -> Target:
        view = now.view
        gains = np.clip(self.time_constants / self.response_time, 1.0, _GREATEST_GAIN)
        # The settled g is the error plus the reset term, which is a loop gain of one.
        values = view.settled + (gains - 1) * (view.limits - aim.levels)
        return select(aim, view, values, self.problem.equality, now.box)
