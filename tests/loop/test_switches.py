"""An input with only a few values starts or stops equipment."""

import pytest

from benchmarks.plants import hard
from trimtab.records import Notice
from trimtab.signals import Encoding

CHILLERS = hard.small("on_off").changed(agent={"schedule": {"sample": "60s"}})


@pytest.mark.parametrize(
    "agent",
    [
        {},
        {"method": "modifier_adaptation"},
        {"schedule": {"when": "continuous"}},
        {"control": "mpc"},
    ],
    ids=str,
)
def test_no_way_of_deciding_stops_a_chiller(agent):
    run = CHILLERS.changed(agent=agent).run(windows=12)
    assert len(run.moves) > 2
    assert {move.inputs["on2"] for move in run.moves} == {1}
    (told,) = [x for x in run.records if isinstance(x, Notice) and "on2 has only" in x.text]
    assert "on/off choices are not optimized" in told.text
    assert not run.alarms or all("on2" not in alarm.text for alarm in run.alarms)


@pytest.mark.parametrize(
    ("encoding", "upper", "expected"),
    [
        (Encoding("integer"), 1, True),
        (Encoding("integer", scale=25), 100, True),
        (Encoding("integer"), 5, False),
        (Encoding("integer", scale=0.01), 1, False),
        (Encoding("float"), 1, False),
    ],
)
def test_a_switch_has_at_most_five_values(encoding, upper, expected):
    assert encoding.is_switch(0, upper) == expected
