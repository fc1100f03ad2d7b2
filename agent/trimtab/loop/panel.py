"""One sample's channels, sorted into what the loop needs, with the bad ones named."""

import numpy as np

from trimtab.arrays import Array
from trimtab.loop.conditions import Condition
from trimtab.model.problem import Problem
from trimtab.settings.agent import AgentFile
from trimtab.signals import Readings
from trimtab.steady.screen import Screen

_LABELS = {
    "setpoint": "the setpoint {}",
    "operator_min": "the operator's minimum for {}",
    "operator_max": "the operator's maximum for {}",
}


class Panel:
    def __init__(self, problem: Problem, settings: AgentFile) -> None:
        self._problem, self._channels = problem, settings.channels
        self.screen = Screen(self._channels, settings.schedule.sample, settings.steady_state.window)
        index = {(channel.role, channel.name): k for k, channel in enumerate(self._channels)}
        self._setpoints = [index["setpoint", name] for name in problem.inputs]
        self._operator = [
            (role == "operator_max", problem.inputs.index(name), k)
            for (role, name), k in index.items()
            if role in ("operator_min", "operator_max")
        ]
        self._screened: dict[int, str] = {}
        self.values = np.full(len(self._channels), np.nan)
        self.lower, self.upper = problem.lower, problem.upper

    @property
    def measurements(self) -> Array:
        return self.values[: len(self._problem.measurements)]

    @property
    def setpoints(self) -> Array | None:
        found = self.values[self._setpoints]
        return found if np.isfinite(found).all() else None

    def take(self, time: float, readings: Readings, glance: bool) -> dict[str, Condition]:
        """The conditions that bad data raise. The handshake judges its own tags."""
        self.values = readings.values
        if glance:
            # Frozen and stale are judged on evenly spaced samples only.
            broken = np.flatnonzero(~np.isfinite(self.values)).tolist()
            bad = {k: f"status {readings.faults[k]}" for k in readings.faults} | self._screened
            bad = dict.fromkeys(broken, "not a number") | bad
        else:
            bad = self._screened = self.screen.check(time, readings)
        found = {}
        for k, cause in bad.items():
            if (channel := self._channels[k]).role != "handshake":
                label = _LABELS.get(channel.role, "{}").format(channel.name)
                found[label] = Condition(
                    f"Bad data from {label}: {cause}.", f"The data from {label} are good again."
                )
        return found | self._take_operator_limits() if self._operator else found

    def _take_operator_limits(self) -> dict[str, Condition]:
        lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
        for is_upper, slot, k in self._operator:
            if is_upper:
                upper[slot] = np.minimum(upper[slot], self.values[k])
            else:
                lower[slot] = np.maximum(lower[slot], self.values[k])
        self.lower, self.upper = lower, upper
        return {
            f"limits of {name}": Condition(
                f"The operator's limits leave no room for {name}.",
                f"The operator's limits leave room for {name} again.",
            )
            for name, crossed in zip(self._problem.inputs, lower > upper, strict=True)
            if crossed
        }
