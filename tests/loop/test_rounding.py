"""Recommendations in few digits."""

from dataclasses import replace

import numpy as np
import pytest

from tests.loop.rig import Rig
from trimtab.loop.events import Command
from trimtab.loop.guard import Guard
from trimtab.loop.rounding import as_set, rounded
from trimtab.methods.base import Proposal
from trimtab.signals import Encoding

ADVISORY = {"mode": "advisory"}


def test_apply_writes_what_is_shown_all_the_way_to_the_optimum(tmp_path):
    start = {"inputs": {"a": {"initial": 1.23456}, "b": {"initial": 0.98765}}}
    rig, texts = Rig(tmp_path, ADVISORY | {"minimize": "(a - 3.777)^2 + (b - 3)^2"}, start), []
    for _ in range(6):
        rig.run_for(70)
        shown = {x.name: x.recommended for x in rig.status.setpoints if x.recommended}
        if shown:
            before = dict(rig.plc.process.inputs)
            assert rig.command(Command("apply", rig.status.recommendation)).accepted
            assert rig.plc.process.inputs == before | {n: float(x) for n, x in shown.items()}
            texts += shown.values()
    assert texts[:2] == ["1.73", "1.48"]  # 1.49 is nearer, but beyond max_move
    assert rig.inputs == pytest.approx([2.8885, 2.1115], abs=0.03)


@pytest.mark.parametrize(
    "constraint", ["level <= 5", "1000 * (a - b) <= 3", "a + 2 * b == 5", "(a - 3)^2 <= 1e-4"]
)
def test_rounding_keeps_the_bounds_max_move_and_the_limits(tmp_path, constraint):
    rig = Rig(tmp_path, ADVISORY | {"constraints": [constraint]})
    rig.run_until(3)
    problem, random = rig.loop.project.problem, np.random.default_rng(1)
    guard, short = Guard(problem, closed_loop=False), 0
    active = {problem.limits[0].name: 1.0}
    for _ in range(100):
        inputs = random.uniform(1, 5, 2)
        lower, upper = inputs - random.uniform(0, 1, 2), inputs + random.uniform(0, 1, 2)
        now = replace(rig.loop.inspection.now, inputs=inputs, lower=lower, upper=upper)
        exact = guard.admit(inputs + random.normal(0, 0.5, 2), now)
        proposal = Proposal(exact.inputs, "improving", "", active=active)
        found = rounded(problem, guard, exact, proposal, now)
        assert (found.writable, found.note) == (False, exact.note)
        assert np.all((lower <= found.inputs) & (found.inputs <= upper))
        assert np.all(np.abs(found.inputs - inputs) <= 0.5)
        change = now.estimate.at(found.inputs).q[1] - now.estimate.at(exact.inputs).q[1]
        assert (abs(change) if "==" in constraint else change) <= 1e-3 * problem.scales[1]
        short += np.allclose(found.inputs, found.inputs.round(3), rtol=0, atol=1e-12)
    assert short >= 75


@pytest.mark.parametrize(
    ("value", "encoding", "text"),
    [
        (float(np.float32(87.2)), Encoding("float"), "87.2"),
        (1.5999999999999999, Encoding(), "1.6"),
        (32.0, Encoding("integer", 4), "32"),
        (2.5, Encoding("integer", 0.5), "2.5"),
        (1.2345678, Encoding(), "1.2345678"),
        (-0.0, Encoding(), "0"),
    ],
)
def test_a_setpoint_is_shown_as_its_tag_will_hold_it(value, encoding, text):
    assert as_set(value, encoding, span=100) == text
