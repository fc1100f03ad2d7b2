"""What release 0.1 had learned of the small test plant, whose gains are 1, not 0.8."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from tests.loop.rig import Rig
from tests.projects import ROOT, merged
from trimtab.journal.writer import Journal
from trimtab.loop.events import Memory

CONTINUOUS = {"method": {"name": "auto"}, "schedule": {"when": "continuous"}}
AT_THE_OPTIMUM = {"inputs": {"a": {"initial": 2.99}, "b": {"initial": 1.99}}}


def resumed(folder, version, agent=None):
    with closing(sqlite3.connect(path := folder / "agent.db")) as connection:
        connection.executescript((ROOT / f"tests/journal/format_{version}.sql").read_text("utf-8"))
    rig = Rig(folder, merged(CONTINUOUS, agent or {}), AT_THE_OPTIMUM)
    with Journal(path) as journal:
        rig.start_agent(Memory(journal.checkpoint))
    rig.run_until(4)
    return rig


def summed_gains(rig):
    supervisor = rig.loop.supervisor
    return supervisor.mismatch.slopes(supervisor.estimator.estimate.steady).sum()


@pytest.mark.parametrize("version", [2, 4])
def test_the_gains_are_known_before_any_move_and_after_another_restart(tmp_path, version):
    rig = resumed(tmp_path, version)
    assert rig.said("Going on with what was learned")
    assert summed_gains(rig) == pytest.approx(2, abs=0.1)
    rig.run_until(40)
    rig.start_agent(rig.memory)
    rig.run_until(150)
    assert summed_gains(rig) == pytest.approx(2, abs=0.1)
    assert np.array(rig.inputs) == pytest.approx([3, 2], abs=0.06)
    assert not rig.status.alarms


def test_it_says_when_what_was_learned_no_longer_describes_the_plant(tmp_path):
    first = Rig(tmp_path, CONTINUOUS)
    first.run_until(40)
    second = Rig(tmp_path, merged(CONTINUOUS, {"steady_state": {"window": "1min"}}))
    second.start_agent(first.memory)
    second.step()
    assert second.said("learned afresh")
    assert not second.said("Going on with")
