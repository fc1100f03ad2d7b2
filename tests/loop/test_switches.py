"""An input with only a few values starts or stops equipment."""

import pytest

from benchmarks.plants import hard
from tests.projects import trimtab
from trimtab.records import Notice
from trimtab.signals import Encoding
from trimtab_sim.truth import Truth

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
@pytest.mark.long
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


def test_the_true_optimum_leaves_the_switch_as_it_is():
    assert Truth(*CHILLERS.load()).optimum({}).u[-1] == 1


@pytest.mark.parametrize("with_plant", [False, True])
def test_check_says_what_to_do_instead(tmp_path, capsys, with_plant):
    CHILLERS.write(tmp_path)
    plant = ["--plant", tmp_path / "plant.yaml"] * with_plant
    status, said, _ = trimtab(capsys, "check", tmp_path / "agent.yaml", *plant)
    assert status == 0
    assert "measured parameter" in said
    assert ("on2: the plant's tag has only a few values" in said) == with_plant
