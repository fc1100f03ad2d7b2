"""Parameters that are read from tags: their present values, and when they have really changed."""

from collections import deque

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.model.problem import Problem
from trimtab.settings.agent import AgentFile

_DEADBAND = 0.01
_NOISE_SAMPLES, _SMOOTHED = 30, 5


class LiveParameters:
    """A change counts once two samples in a row show it, beyond the deadband and the noise."""

    def __init__(self, problem: Problem, settings: AgentFile) -> None:
        live, model = settings.live_parameters, problem.model
        self.names = tuple(live)
        self._nominal, self._window = model.p_nominal, settings.steady_state.window
        self._slots = [problem.parameters.index(name) for name in live]
        self._channels = [k for k, c in enumerate(settings.channels) if c.role == "parameter"]
        self._deadband = as_array(
            [np.nan if p.deadband is None else p.deadband for p in live.values()]
        )
        physics = ca.vertcat(model.f, problem.y_model)
        self._physical = np.array([ca.depends_on(physics, model.p[k]) for k in self._slots], bool)
        self._trail: deque[tuple[float, Array]] = deque()
        self._recent: deque[Array] = deque(maxlen=_NOISE_SAMPLES)
        self._level: Array | None = None
        self._used: Array | None = None
        self._suspect = False
        self._changed = False

    def latest(self, values: Array) -> Array:
        """All the problem's parameters, with the live ones as they read now."""
        return self._fill(values[self._channels])

    def _fill(self, live: Array) -> Array:
        parameters = self._nominal.copy()
        parameters[self._slots] = live
        return parameters

    def add(self, time: float, values: Array) -> bool:
        """Takes a good sample. True if a parameter has changed that disturbs the plant itself."""
        if not self.names:
            return False
        live = values[self._channels]
        self._level = live if self._level is None else self._level
        self._recent.append(live)
        self._trail.append((time, live))
        while self._trail[0][0] <= time - self._window:
            self._trail.popleft()
        beyond = np.abs(live - self._level) > self._band(self._level)
        if beyond.any() and len(self._recent) > 2:
            jitter = np.median(np.abs(np.diff(as_array(self._recent), 2, axis=0)), axis=0)
            beyond &= np.abs(live - self._level) > 3 * jitter  # five sigma of white noise
        confirmed = self._suspect and bool(beyond.any())
        self._suspect = bool(beyond.any()) and not confirmed
        if confirmed:
            self._level, self._changed = np.where(beyond, live, self._level), True
            self._trail = deque([(time, live)])
        return confirmed and bool((beyond & self._physical).any())

    def _band(self, level: Array) -> Array:
        return np.where(np.isnan(self._deadband), _DEADBAND * np.abs(level), self._deadband)

    def take(self) -> Array:
        """All the parameters for a decision: the live ones' medians since their last change."""
        if not self._trail:
            return self._nominal
        self._level = self._used = np.median([live for _, live in self._trail], axis=0)
        self._changed = False
        return self._fill(self._used)

    def smoothed(self, parameters: Array) -> Array:
        """With the live ones' noise cut down, but with no lag behind a ramp: the median of their
        last few values, each carried forward at the median rate (Theil 1950; Sen 1968)."""
        if not self._trail:
            return parameters
        recent = as_array([live for _, live in list(self._trail)[-3 * _SMOOTHED :]])
        rate, half = 0 * recent[0], len(recent) // 2
        if half >= _SMOOTHED:
            rate = np.median(recent[-half:] - recent[-2 * half : -half], axis=0) / half
        recent = recent[-_SMOOTHED:]
        carried = recent + np.outer(np.arange(len(recent))[::-1], rate)
        return self._fill(np.clip(np.median(carried, axis=0), recent.min(0), recent.max(0)))

    def change(self) -> float:
        """The largest change since the last decision, in deadbands; zero if none counts."""
        if not self._changed or self._used is None or self._level is None:
            return 0.0
        moved = np.abs(self._level - self._used)
        return float(np.max(moved / np.maximum(self._band(self._used), 1e-12 * moved + 1e-300)))
