"""The small test plant, whose time constant is a few seconds, with its level measured late."""

import numpy as np
import pytest

from tests.control.trace import Trace
from tests.projects import load

pytestmark = pytest.mark.long


class Delayed(Trace):
    def __init__(self, folder, law, delay, min_wait="0s"):
        method = "constraint_adaptation" if law == "mpc" else "none"
        agent = {"control": law, "method": method, "steady_state": {"min_wait": min_wait}}
        project, plant = load(folder, agent)
        super().__init__(project, plant)
        level = [channel.name for channel in project.settings.channels].index("level")
        read, past, random = self.wiring.read, {}, np.random.default_rng(0)

        def late():
            readings, now = read(), round(self.time)
            past[now] = readings.values[level]
            readings.values[level] = past[max(now - delay, 0)] + random.normal(0, 1e-3)
            return readings

        self.wiring.read = late

    def slowdowns(self):
        return [news for news in self.news() if "keep swinging" in news]


def test_a_stated_dead_time_causes_no_swing(tmp_path):
    trace = Delayed(tmp_path, "regions", 15, min_wait="15s")
    assert trace.until(500).u[-1] == pytest.approx([3, 2], abs=0.05)
    assert not trace.slowdowns()


@pytest.mark.parametrize("law", ["mpc", "regions"])
def test_a_law_that_swings_slows_down_until_it_settles(tmp_path, law):
    trace = Delayed(tmp_path, law, 15)
    assert np.abs(trace.until(1200).u[-100:] - [3, 2]).max() < 0.05
    assert trace.slowdowns()
    assert not trace.loop.conditions.alarms


def test_a_law_that_swings_even_then_holds_until_someone_steps_in(tmp_path):
    trace = Delayed(tmp_path, "regions", 40)
    assert np.ptp(trace.until(2000).u[-100:], axis=0).max() == 0
    assert any("kept swinging" in alarm for alarm in trace.loop.conditions.alarms)
    trace.restart()
    assert np.ptp(trace.until(2050).u, axis=0).max() == 0
    trace.inject(operator={"a": 1})
    assert trace.until(2150).u[-1, 0] > 1.2
