import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.projects import load
from trimtab.loop.guard import Guard
from trimtab.methods.base import Situation
from trimtab.signals import Encoding

ENCODINGS = [
    Encoding(),
    Encoding("float"),
    Encoding("integer", raw_min=-32768, raw_max=32767),
    Encoding("integer", scale=6 / 27648, raw_min=-32768, raw_max=32767),
    Encoding("integer", scale=-0.07, offset=6.1, raw_min=0, raw_max=50),
]


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return load(tmp_path_factory.mktemp("guard"))[0].problem


def at(*inputs, lower=(0, 0), upper=(6, 6)):
    return Situation(0, *(np.array(v, dtype=float) for v in (inputs, (), lower, upper)))


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    encoding=st.sampled_from(ENCODINGS),
    present=st.floats(-1, 7),
    wanted=st.floats() | st.floats(-1, 7),
    limits=st.tuples(*[st.floats(-1, 7) | st.just(float("nan"))] * 2),
    closed_loop=st.booleans(),
)
def test_nothing_unsafe_ever_leaves_the_guard(
    problem, encoding, present, wanted, limits, closed_loop
):
    guard = Guard(problem, closed_loop)
    guard.encodings = {"a": encoding}
    present = encoding.from_raw(encoding.to_raw(present))
    now = at(present, 1, lower=(limits[0], 0), upper=(limits[1], 6))
    ruling = guard.admit(np.array([wanted, 1]), now)
    assert ruling.writable == (closed_loop and bool(ruling.changes))
    assert ruling.changes.keys() <= {"a"}
    for value in ruling.changes.values():
        assert encoding.from_raw(encoding.to_raw(value)) == value
        assert 0 <= value <= 6
        assert limits[0] <= value <= limits[1]
        assert abs(value - present) <= 0.5


def test_rounding_does_not_cross_a_limit(problem):
    guard = Guard(problem, True)
    guard.encodings = {"a": Encoding("float"), "b": Encoding("integer", scale=0.25)}
    ruling = guard.admit(np.array([0.1, 1.2]), at(0, 0.75, upper=(0.1, 1.2)))
    assert float(np.float32(0.1)) > 0.1 > ruling.changes["a"] > 0.1 - 1e-8
    assert ruling.changes["b"] == 1.0


def test_a_long_move_is_cut_and_the_cut_is_explained(problem):
    ruling = Guard(problem, True).admit(np.array([5.0, 1.0]), at(1, 1))
    assert (ruling.changes, ruling.note) == ({"a": 1.5}, "The guard kept a within limits.")


def test_a_setpoint_far_outside_its_limits_is_left_and_the_others_move(problem):
    ruling = Guard(problem, True).admit(np.array([6.0, 1.2]), at(7, 1))
    assert ruling.changes == {"b": 1.2}
