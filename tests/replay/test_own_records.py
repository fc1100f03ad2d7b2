"""The agent's journal and its export are read with no flags."""

import json

import numpy as np
import pytest

from tests.fit.records import fit, noisy, respond, steps
from tests.projects import node, trimtab, write_files
from trimtab.journal.writer import Journal
from trimtab.loop.description import describe_run
from trimtab.project import load_project
from trimtab.records import Sample


@pytest.fixture
def recorded(tmp_path):
    """The wish is 1.3 where the model has 4, and the input a has a measurement of its name."""
    changes = {
        "parameters": {"wish": {"node": node("price")}},
        "measurements": {"a": {"node": node("flow"), "unit": "kg/(m2 s)"}},
        "setpoints": {"a": {"node": node("sp1"), "max_move": 9}, "b": {"node": node("sp2")}},
    }
    agent, _ = write_files(tmp_path, changes)
    a, b = (steps(seed, 0.5, 2, moves=6, hold=150) for seed in (1, 2))
    level, flow = noisy(respond(a + b, [1], [4, 1]), 0.01), noisy(a + 0.2, 0.01, 1)
    samples = [
        Sample(1.7e9 + k / 2, row) for k, row in enumerate(np.c_[level, flow, a, b, 1.3 + 0 * a])
    ]
    with Journal(tmp_path / "agent.db") as journal:
        journal.store([describe_run(load_project(agent), 0, 1), *samples])
    return agent, tmp_path / "agent.db", a


@pytest.mark.parametrize("flags", [None, (), ("--decimal-comma",)])
def test_replay_finds_the_setpoints_and_the_parameters(recorded, capsys, flags):
    agent, data, a = recorded
    if flags is not None:
        journal, data = data, data.with_suffix(".csv")
        trimtab(capsys, "export", journal, "--table", "samples", "-o", data, *flags)
    status, out, err = trimtab(capsys, "replay", data, "--agent", agent, "--json")
    assert (status, "No column" in err) == (0, False)
    first = json.loads(out)["recommendations"][0]
    assert first["inputs"]["a"] == pytest.approx(1.3, abs=0.01)
    assert first["found"]["a"] == pytest.approx(a[0])


def test_fit_reads_the_journal(recorded, tmp_path, capsys):
    report = fit(capsys, tmp_path, recorded[1], "--model", tmp_path / "model.yaml")
    found = {row["name"]: row["value"] for row in report["parameters"]}
    assert found == pytest.approx({"gain": 1, "tau": 2}, rel=0.02)
