"""A recommendation that an operator may apply, for as long as the plant is as it was."""

import numpy as np

from trimtab.arrays import as_array
from trimtab.control.base import Reading
from trimtab.project import Project
from trimtab.records import Decision
from trimtab.steady.watch import Verdict

_SAMPLES_AWAY = 3


class Advice:
    """``steady`` is the window that it rests on, if any. A ``protective`` one mends a limit."""

    WINDOWS_VALID = 3

    def __init__(
        self,
        project: Project,
        decision: Decision,
        steady: Verdict | None = None,
        protective: bool = False,
    ) -> None:
        settings, problem = project.settings, project.problem
        self.number, self.inputs = decision.number, as_array(list(decision.proposed.values()))
        self.protective, self._steady, self._away = protective, steady, 0
        window, every = settings.steady_state.window, settings.schedule.every or 0.0
        life = window if protective else self.WINDOWS_VALID * window + every
        self._expires = decision.time + life
        if steady:
            spread = np.where(problem.modelled, problem.y_scales, np.abs(steady.mean))
            self._band = 5 * np.nan_to_num(steady.noise) + 0.005 * spread

    def outlasts(self, now: Reading, limit_broken: bool) -> bool:
        """Takes a sample. False once it is too old, or the plant is no longer as it was."""
        away = self.protective and not limit_broken
        if self._steady:
            away = bool(np.any(np.abs(now.measurements - self._steady.mean) > self._band))
        self._away = self._away + 1 if away else 0
        return now.time <= self._expires and self._away < _SAMPLES_AWAY
