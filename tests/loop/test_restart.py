"""What a restart keeps when the files have been edited, or the last run was release 0.1's."""

import json

import pytest

from tests.loop.rig import Rig
from trimtab.loop.events import Memory

LAW = {"control": "regions", "method": "none"}
RANGES = {"design": {"disturbances": {"gain": {"min": 0.5, "max": 1.5}}}}
# As release 0.1 stored it, with the gain estimated at 1.25.
ESTIMATE = {"states": [5.0], "gap": [0.0], "disturbances": [1.25]}


@pytest.mark.parametrize(("before", "after"), [({}, RANGES), (RANGES, {})])
def test_a_law_goes_on_after_its_disturbances_were_edited(tmp_path, before, after):
    first = Rig(tmp_path, LAW | before)
    first.run_until(60)
    second = Rig(tmp_path, LAW | after)
    second.start_agent(Memory(first.memory.checkpoint))
    second.run_until(150)
    assert not second.status.alarms
    assert second.inputs == pytest.approx([3, 2], abs=0.03)


def test_the_disturbances_that_release_0_1_estimated_are_kept(tmp_path):
    rig = Rig(tmp_path, LAW | RANGES)
    rig.run_until(40)
    saved = rig.memory.checkpoint
    old = json.loads(saved.law_state) | {"estimate": ESTIMATE, "average": ESTIMATE}
    rig.start_agent(
        Memory(saved.model_copy(update={"law_state": json.dumps(old), "supervision": None}))
    )
    assert rig.loop.supervisor.estimator.disturbances == {"gain": 1.25}


def test_it_says_when_the_learning_came_from_another_endpoint(tmp_path):
    first = Rig(tmp_path)
    first.run_until(40)
    for port, warned in ((4840, False), (4841, True)):
        second = Rig(tmp_path, {"opcua": {"endpoint": f"opc.tcp://127.0.0.1:{port}"}})
        second.start_agent(Memory(first.memory.checkpoint))
        second.step()
        assert bool(second.said("That was learned at opc.tcp://127.0.0.1:4840")) == warned
