import json

import pytest

from tests.projects import CONFIG, node, trimtab, write_files
from trimtab import InputError, Optimizer, TrimtabError
from trimtab_sim import Plant, rehearse


def test_losses_are_measured_against_the_true_optimum(tmp_path):
    result = rehearse(*write_files(tmp_path, {"mode": "advisory"}), cycles=15)
    (run,) = result.runs
    assert run.points[0].inputs == {"a": 1, "b": 0.5}
    for point in run.points:
        a, b = point.inputs.values()
        cost = (a - 4) ** 2 + (b - 3) ** 2
        assert (point.objective, point.optimum) == pytest.approx((cost, 2))
        assert point.loss == pytest.approx(max(cost - 2, 0) / (15.25 - 2), abs=1e-8)
        assert point.over == (a + b > 5.024)  # the level's spread over the box is 2.4
    assert result.final_loss < 0.002


def test_json_is_the_same_in_parallel_and_differs_between_seeds(tmp_path, capsys):
    agent, plant = write_files(tmp_path)
    command = [
        "rehearse",
        agent,
        "--plant",
        plant,
        "--instant",
        "--seeds",
        2,
        "--cycles",
        9,
        "--json",
    ]
    alone, parallel = (trimtab(capsys, *command, "--jobs", jobs) for jobs in (1, 2))
    runs = json.loads(alone[1])["runs"]
    assert alone == parallel
    assert [(run["seed"], len(run["points"])) for run in runs] == [(0, 9), (1, 9)]
    assert runs[0]["points"][-1]["inputs"] != runs[1]["points"][-1]["inputs"]


def test_a_file_for_a_real_plc_rehearses_by_name(tmp_path):
    tags = {
        "setpoints": {"a": {"node": 'ns=3;s="DB1"."a"', "scale": 0.1, "operator_max": "ns=3;i=9"}},
        "measurements": {"level": {"node": "ns=3;i=7", "scale": 0.001}},
    }
    assert rehearse(*write_files(tmp_path, tags), instant=True).final_loss < 0.002


def test_a_measurement_may_have_another_name_in_the_plant(tmp_path):
    plant = {"define": {"LI_1": "level"}, "sensors": {"level": None, "LI_1": 0.01}}
    files = write_files(tmp_path, {"measurements": {"level": {"node": node("LI_1")}}}, plant)
    assert rehearse(*files, instant=True).final_loss < 0.002


@pytest.mark.parametrize("instant", [True, False])
def test_a_plant_without_noise_is_not_taken_for_frozen(tmp_path, instant):
    files = write_files(tmp_path, {"method": None}, {"sensors": {"level": {"noise": 0}}})
    result = rehearse(*files, cycles=20, instant=instant)
    assert (result.runs[0].stalled, result.final_loss < 0.005) == (None, True)


def test_a_sensor_that_the_plant_lacks_is_named(tmp_path):
    with pytest.raises(InputError, match=r'measurements\.level: the plant has no sensor "level"'):
        rehearse(*write_files(tmp_path, plant={"sensors": {"level": None}}))


def test_a_plant_that_never_gives_a_cycle_ends_the_rehearsal(tmp_path, capsys):
    agent, plant = write_files(tmp_path, plant={"events": [{"at": "0s", "fault": "bad"}]})
    status, _, err = trimtab(capsys, "rehearse", agent, "--plant", plant)
    assert status == 1
    assert "Bad data from level" in err


def test_ask_and_tell_make_the_same_moves_as_the_loop():
    files = CONFIG / "cstr" / "agent.yaml", CONFIG / "cstr" / "plant.yaml"
    (run,) = rehearse(*files, method="constraint_adaptation", cycles=8, instant=True).runs
    plant, state = Plant(files[1]), None
    inputs = plant.inputs
    for _ in range(7):
        optimizer = Optimizer(files[0], method="constraint_adaptation", state=state)
        optimizer.tell(inputs, plant.measure(inputs))
        inputs, state = optimizer.ask().inputs, optimizer.state
    assert inputs == pytest.approx(run.points[-1].inputs, rel=0.01)


def test_ask_and_tell_name_their_mistakes(tmp_path):
    agent, _ = write_files(tmp_path)
    optimizer = Optimizer(agent)
    with pytest.raises(TrimtabError, match="before the first ask"):
        optimizer.ask()
    with pytest.raises(InputError, match='"level" needs a finite value'):
        optimizer.tell({"a": 1, "b": 1}, {"level": float("nan")})
    with pytest.raises(InputError, match='did you mean "wish"'):
        optimizer.tell({"a": 1, "b": 1}, {"level": 2}, parameters={"whish": 1})
    with pytest.raises(InputError, match="another model, problem or method"):
        Optimizer(agent, method="auto", state=optimizer.state)


def test_under_a_control_law_the_loss_is_still_a_share_of_the_starts(tmp_path):
    """The start costs 15.25 and the optimum 2, and the law is there before the first cycle."""
    files = write_files(tmp_path, {"control": "regions", "method": "none"})
    first = rehearse(*files, cycles=1).runs[0].points[0]
    assert first.loss == pytest.approx(max(first.objective - 2, 0) / 13.25, abs=1e-6)
    assert first.loss < 0.05
