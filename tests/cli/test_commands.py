import json

import jsonschema
import pytest

from tests.projects import CONFIG, ROOT, node, trimtab, write_files
from trimtab.cli.app import COMMANDS
from trimtab.cli.file_schema import schema_text
from trimtab.settings.yaml_tree import YamlTree


def test_help_lists_every_command(capsys):
    status, out, _ = trimtab(capsys, "--help")
    assert status == 0
    assert all(name in out for name in COMMANDS)


def test_bad_input_exits_2_before_anything_is_written(tmp_path, capsys):
    agent, plant = write_files(tmp_path, {"steady_state": {"window": 5}}, {"sensors": {"lvl": 1}})
    for command in (["run"], ["check"], ["rehearse", "--plant", plant, "--json"]):
        status, out, err = trimtab(capsys, *command, agent)
        assert (status, out) == (2, "")
        assert "has no unit" in err
    assert 'no "lvl"' in err
    assert not list(tmp_path.glob("*.db*"))


def test_check_says_what_comes_from_the_model(tmp_path, capsys):
    changes = {"measurements": {"level": None, "a": node("a")}, "mode": None}
    status, out, _ = trimtab(capsys, "check", write_files(tmp_path, changes)[0])
    assert status == 0
    assert "level <= 5 needs level: not measured, so that part comes from the model" in out
    assert "advisory" in out


def test_check_prints_json_also_when_it_finds_problems(tmp_path, capsys):
    agent, _ = write_files(tmp_path, {"minimize": "[bold]x"})
    status, out, _ = trimtab(capsys, "check", agent, "--json")
    assert (status, json.loads(out)["problems"][0]["place"]) == (2, "minimize")


@pytest.mark.parametrize("example", ["blank", "cstr", "sofc_mpc", "chillers"])
def test_init_writes_a_project_that_passes_check_and_overwrites_nothing(tmp_path, capsys, example):
    folder = tmp_path / "my plant"
    assert trimtab(capsys, "init", folder, "--example", example)[0] == 0
    assert trimtab(capsys, "check", folder / "agent.yaml", "--plant", folder / "plant.yaml")[0] == 0
    (folder / "model.yaml").write_text("mine")
    assert trimtab(capsys, "init", folder)[0] == 2
    assert (folder / "model.yaml").read_text() == "mine"


@pytest.mark.parametrize("kind", ["agent", "model", "plant"])
def test_the_published_schema_is_current_and_accepts_the_examples(kind):
    text = schema_text(kind)
    published = json.loads((ROOT / "docs" / "schema" / f"{kind}.json").read_text(encoding="utf-8"))
    schema = json.loads(text)
    assert published["properties"].keys() == schema["properties"].keys(), "run: make schema"
    assert {
        name: list(block.get("properties", ())) for name, block in published["$defs"].items()
    } == {name: list(block.get("properties", ())) for name, block in schema["$defs"].items()}, (
        "run: make schema"
    )
    validator = jsonschema.Draft202012Validator(published)
    for path in CONFIG.glob(f"*/{kind}.yaml"):
        data = YamlTree(path.read_text(encoding="utf-8")).data
        validator.validate(data)
        assert not validator.is_valid(data | {"misspelt": 1})


def test_a_rehearsal_names_the_alarms_that_it_met(tmp_path, capsys):
    events = [{"at": "40s", "fault": "bad", "for": "10s"}]
    agent, plant = write_files(tmp_path, plant={"events": events})
    status, _, err = trimtab(capsys, "rehearse", agent, "--plant", plant, "--cycles", 3)
    assert status == 0
    assert "Alarm (constraint_adaptation, 1 of 1 seeds)" in err


def notes_of(capsys, folder, agent, model=None):
    status, out, _ = trimtab(capsys, "check", write_files(folder, agent, model=model)[0], "--json")
    assert status == 0
    return " ".join(note["message"] for note in json.loads(out)["notes"])


@pytest.mark.parametrize(
    ("changes", "suggested"),
    [
        ({"schedule": {"every": "1h"}}, True),
        ({"schedule": {"cron": "0 8 * * *"}}, True),
        ({}, False),
        ({"schedule": {"every": "1h", "recover_any_time": False}}, False),
        ({"schedule": {"every": "1h"}, "constraints": None}, False),
        ({"schedule": {"every": "1h"}, "control": "mpc"}, False),
    ],
)
def test_check_suggests_recovering_at_any_time(tmp_path, capsys, changes, suggested):
    assert ("recover_any_time" in notes_of(capsys, tmp_path, changes)) == suggested


def test_check_suggests_optional_for_what_nothing_needs(tmp_path, capsys):
    model = {"define": {"head": "2 * depth", "depth": "level", "feed": "a", "x": "b", "y": "b"}}
    agent = {
        "constraints": ["head <= 10"],
        "running": ["feed >= 0.1"],
        "measurements": {
            "feed": node("feed"),
            "x": node("x"),
            "y": {"node": node("y"), "optional": True},
        },
    }
    assert "do not need x; " in notes_of(capsys, tmp_path, agent, model)


def test_run_sends_its_flags_as_commands(tmp_path, capsys, monkeypatch):
    sent = []

    async def run_nothing(*_):
        pass

    monkeypatch.setattr("trimtab.cli.commands.run.run_agent", run_nothing)
    monkeypatch.setattr("trimtab.service.agent.Agent._submit", lambda _, order: sent.append(order))
    assert trimtab(capsys, "run", write_files(tmp_path)[0], "--confirm", "--resume")[0] == 0
    assert [order.action for order in sent] == ["resume", "confirm"]
