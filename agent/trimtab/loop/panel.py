"""One sample's channels, sorted into what the loop needs, with the bad ones named."""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Array
from trimtab.model.problem import Problem
from trimtab.settings.agent import AgentFile
from trimtab.settings.tags import Measurement
from trimtab.signals import Readings
from trimtab.steady.analysers import Analysers
from trimtab.steady.screen import Screen
from trimtab.supervise.condition import Condition

_LABELS = {
    "setpoint": "the setpoint {}",
    "operator_min": "the operator's minimum for {}",
    "operator_max": "the operator's maximum for {}",
}
_FLAGS = ("handshake", "in_service", "quality")
"""The roles that are judged by their users."""
_CHECK = "Check the instrument and its tag."
_QUALIFIED = "Check whether it is forced or at its limit. To believe it, set accept_status."


class Panel:
    def __init__(self, problem: Problem, settings: AgentFile, resumed: bool, dynamic: bool) -> None:
        self._problem, self._channels = problem, settings.channels
        self._window = settings.steady_state.window
        self.screen = Screen(self._channels, settings.schedule.sample, self._window)
        self._dynamic, period = dynamic, settings.schedule.sample
        plain = {name: Measurement(node=tag.node) for name, tag in settings.measurements.items()}
        tags = settings.measurements if dynamic else plain
        self.analysers = Analysers(tags, period, settings.steady_state, resumed)
        self.news: list[str] = []
        """What the last sample showed of the analysers."""
        index = {(channel.role, channel.name): k for k, channel in enumerate(self._channels)}
        self._setpoints = [index["setpoint", name] for name in problem.inputs]
        self._of_inputs = [
            (role, problem.inputs.index(name), k)
            for (role, name), k in index.items()
            if role in ("operator_min", "operator_max", "in_service")
        ]
        self._qualities = {
            index["measurement", name]: k for (role, name), k in index.items() if role == "quality"
        }
        self._limited = problem.uses(problem.q[1:, :])
        self._screened: dict[int, str] = {}
        self.values = self.good = np.full(len(self._channels), np.nan)
        """Every channel as it was read, and with NaN for the bad ones."""
        self.lower, self.upper = problem.lower, problem.upper
        self.in_service = np.ones(len(problem.inputs))
        """Zero for an input that is out of service, and NaN if its tag cannot be read."""

    @property
    def measurements(self) -> Array:
        return self.values[: len(self._problem.measurements)]

    @property
    def good_measurements(self) -> Array:
        """With NaN for the bad ones."""
        return self.good[: len(self._problem.measurements)]

    @property
    def frozen(self) -> bool:
        return "frozen" in self._screened.values()

    @property
    def read_setpoints(self) -> Array:
        return self.good[self._setpoints]

    @property
    def setpoints(self) -> Array | None:
        found = self.read_setpoints
        return found if np.isfinite(found).all() else None

    def take(
        self, time: float, readings: Readings, glance: bool
    ) -> tuple[dict[str, Condition], dict[str, Condition]]:
        """The conditions that bad data raise: those that are needed, and the optional."""
        disowned = self._disowned(readings)
        if disowned:
            values = readings.values.copy()
            values[list(disowned)] = np.nan
            readings = replace(readings, values=values)
        self.values = self.good = readings.values
        if glance:
            # Frozen and stale are judged on evenly spaced samples only.
            broken = np.flatnonzero(~np.isfinite(self.values)).tolist()
            bad = {k: f"status {readings.faults[k]}" for k in readings.faults} | self._screened
            bad = dict.fromkeys(broken, "not a number") | bad
        else:
            if self._dynamic:
                self.news = self.analysers.take(time, self.measurements, self.read_setpoints)
            bad = self._screened = self.analysers.screened(time, self.screen.check(time, readings))
        bad = bad | disowned
        if bad:
            self.good = np.where(
                np.isin(np.arange(len(self.values)), list(bad)), np.nan, self.values
            )
        if self._of_inputs:
            self._take_input_tags()
        needed, optional = {}, {}
        for k, cause in bad.items():
            channel = self._channels[k]
            label = _LABELS.get(channel.role, "{}").format(channel.name)
            words = f"Bad data from {label}: {cause}.", f"The data from {label} are good again."
            if getattr(channel.tag, "optional", False):
                optional[label] = self._left_out(k, *words)
            elif channel.role not in _FLAGS:
                needed[label] = Condition(
                    *words, _QUALIFIED if "status Good" in cause else _CHECK, rest=self._window
                )
        return needed, optional

    def _disowned(self, readings: Readings) -> dict[int, str]:
        """The measurements whose quality tags do not vouch for them."""
        return {
            k: "its quality tag " + ("says so" if readings.values[flag] == 0 else "cannot be read")
            for k, flag in self._qualities.items()
            if not readings.values[flag] > 0 and k not in readings.faults
        }

    def _left_out(self, k: int, what: str, cleared: str) -> Condition:
        if self._limited[k]:
            doing = "The agent goes on by its model, and cannot watch the limits on it."
            return Condition(what, cleared, _CHECK, doing, "none")
        return Condition(what, cleared, "", "The agent goes on without it.", "none", "warning")

    def _take_input_tags(self) -> None:
        lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
        in_service = self.in_service.copy()
        for role, slot, k in self._of_inputs:
            if role == "operator_max":
                upper[slot] = np.minimum(upper[slot], self.good[k])
            elif role == "operator_min":
                lower[slot] = np.maximum(lower[slot], self.good[k])
            else:
                in_service[slot] = self.good[k]
        self.lower, self.upper, self.in_service = lower, upper, in_service
