"""The fuel cell of Marchetti 2009, section 3.3.3, and the MPC's own duties."""

import numpy as np
import pytest

from tests.control.trace import Trace
from tests.projects import CONFIG, load
from trimtab.project import load_plant, load_project

pytestmark = pytest.mark.long

POWER, VOLTAGE = 1, 4


def demand_steps(control):
    """The stretches after the steps to 0.2 and back to 0.4 W/cm2, without noise."""
    quiet = {f"measurements.{name}.noise": 0 for name in ("T", "U_cell")}
    project = load_project(CONFIG / "sofc_mpc" / "agent.yaml", quiet | {"control": control})
    plant = load_plant(CONFIG / "sofc_mpc" / "plant.yaml")
    sensors = {name: x.model_copy(update={"noise": 0}) for name, x in plant.sensors.items()}
    events = tuple(x.model_copy(update={"at": x.at / 2}) for x in plant.events)
    trace = Trace(project, plant.model_copy(update={"sensors": sensors, "events": events}))
    trace.until(598)
    return trace, [trace.until(1198), trace.until(1500)]


def settling_time(run):
    """Until the power stays within 2% of the step."""
    return run.time[np.abs(run.q[:, POWER]) > 0.004].max() - run.time[0]


def test_constraint_adaptation_alone_undershoots_the_voltage():
    _, (_, up) = demand_steps(None)
    assert up.q[:, VOLTAGE].max() > 0.01


@pytest.mark.parametrize(("weights", "seconds"), [({}, 180), ({"equalities": 100}, 20)])
def test_with_mpc_the_limits_hold_and_the_power_settles(weights, seconds):
    trace, runs = demand_steps({"name": "mpc", "weights": weights})
    for run in runs:
        assert run.q[:, 2:].max() < 1e-4
        assert settling_time(run) <= seconds
    assert -runs[1].q[-1, 0] == pytest.approx(0.3053, abs=2e-4)
    assert "utilization" in trace.news()[-2]
    assert "U_cell" in trace.news()[-1]


def test_a_limit_that_would_overshoot_on_the_way_is_kept(tmp_path):
    ringing = {
        "states": {"level": 1, "rate": 0},
        "equations": ["der(level) = rate", "der(rate) = (a + b - level) / 16 - rate / 10"],
    }
    agent = {"method": "none", "control": {"name": "region_mpc", "response_time": "6s"}}
    run = Trace(*load(tmp_path, agent, ringing, ringing)).until(120)
    assert run.q[:, 1].max() < 0.05
    assert run.u[-20:].mean(axis=0) == pytest.approx([3, 2], abs=0.03)


def test_an_active_limit_is_followed_across_it_and_only_so_far(tmp_path):
    """The direction along the limit, a - b, stays at the proposal's."""
    plant = {
        "inputs": {"a": {"initial": 3}, "b": {"initial": 2}},
        "events": [
            {"at": "60s", "set": {"gain": 0.9}},
            {"at": "120s", "set": {"gain": 0.3}},
            {"at": "150s", "confirm": True},
        ],
    }
    agent = {"control": "mpc", "method": {"constraint_gain": 1}, "schedule": {"every": "1h"}}
    trace = Trace(*load(tmp_path, agent, plant))
    a, b = trace.until(119).u[-1]
    assert (0.9 * (a + b), a - b) == pytest.approx((5, 1), abs=0.03)
    assert np.linalg.norm(trace.until(200).u[-1] - [3, 2]) == pytest.approx(0.2 * 6, abs=0.03)
