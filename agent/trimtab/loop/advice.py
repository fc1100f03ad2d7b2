"""A recommendation that an operator may apply, for as long as the plant is as it was."""

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.project import Project
from trimtab.records import Decision

_WINDOWS_VALID = 3
_SAMPLES_AWAY = 3


class Advice:
    """``steady`` is the last steady state's measurements, and ``noise`` that of one sample."""

    def __init__(self, project: Project, decision: Decision, steady: Array, noise: Array) -> None:
        settings, problem = project.settings, project.problem
        self.number, self.inputs = decision.number, as_array(list(decision.proposed.values()))
        life = _WINDOWS_VALID * settings.steady_state.window + (settings.schedule.every or 0.0)
        self._expires, self._steady, self._away = decision.time + life, steady, 0
        spread = np.where(problem.modelled, problem.y_scales, np.abs(steady))
        self._band = 5 * np.nan_to_num(noise) + 0.005 * spread

    def outlasts(self, time: float, measurements: Array) -> bool:
        """Takes a sample. False once it is too old, or the plant has left its steady state."""
        away = np.any(np.abs(measurements - self._steady) > self._band)
        self._away = self._away + 1 if away else 0
        return time <= self._expires and self._away < _SAMPLES_AWAY
