import csv
import json
import sqlite3
from contextlib import closing

import pytest

from tests.loop.rig import Rig
from tests.projects import trimtab
from tests.web.site import HOSTILE
from trimtab.journal.history import History
from trimtab.journal.narration import Narrator
from trimtab.journal.reader import JournalReader
from trimtab.journal.writer import Journal
from trimtab.loop.description import describe_run
from trimtab.records import Decision, Intent, Notice
from trimtab.status import Alarm


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    plant = {"events": [{"at": "1000s", "fault": "offline", "for": "5min"}]}
    rig = Rig(folder, {"name": HOSTILE, "measurements": {"level": {"unit": "°C"}}}, plant)
    rig.run_until(1800)
    formula = Notice(time=5, level="info", topic="x", text="=cmd|' /C calc'!A0")
    with Journal(folder / "agent.db") as journal:
        journal.store([describe_run(rig.loop.project, 0, 1), formula, *rig.records, rig.status])
    return rig, folder


def test_status_gives_the_benefit_and_tells_whether_the_agent_runs(recorded, capsys):
    _, folder = recorded
    found = json.loads(trimtab(capsys, "status", folder / "agent.yaml", "--json")[1])
    assert not found["running"]
    assert (found["benefit"]["baseline"], found["benefit"]["now"]) == pytest.approx(
        (15.25, 13.25), abs=0.05
    )
    with Journal(folder / "agent.db"):
        assert ", running." in trimtab(capsys, "status", folder / "agent.db")[1]


def test_a_missing_journal_is_bad_input(tmp_path, capsys):
    status, _, err = trimtab(capsys, "status", "--journal", tmp_path / "none.db")
    assert (status, "no such journal" in err, list(tmp_path.iterdir())) == (2, True, [])


def test_trends_are_thinned_and_broken_where_nothing_was_recorded(recorded):
    with JournalReader(recorded[1] / "agent.db") as reader:
        history = History(reader)
        times, values = history.trends(list(history.run.signals))
    assert (len(times), times[0], times[-1]) == (1003, 0, 1800)
    assert times[values[:, 0] != values[:, 0]].tolist() == pytest.approx([1300], abs=1)


def test_reports_are_self_contained_keep_text_as_text_and_spare_the_journal(recorded, capsys):
    _, folder = recorded
    agent, page = folder / "agent.yaml", folder / "page.html"
    rehearse = [
        "rehearse",
        agent,
        "--plant",
        folder / "plant.yaml",
        "--instant",
        "--method",
        "auto",
        "--method",
        "isope",
    ]
    for command, words in (
        (["report", agent, "-o", page], "Achieved gain"),
        ([*rehearse, "--jobs", 1, "--cycles", 5, "--report", page], "isope"),
    ):
        assert trimtab(capsys, *command)[0] == 0
        text = page.read_text(encoding="utf-8")
        assert words in text
        assert HOSTILE not in text
        assert "<script src" not in text
    assert trimtab(capsys, "report", agent, "-o", folder / "agent.db")[0] == 2


def exported(folder, capsys, table, *flags):
    output = folder / "out.csv"
    assert (
        trimtab(capsys, "export", folder / "agent.db", "--table", table, "-o", output, *flags)[0]
        == 0
    )
    assert output.read_bytes().startswith(b"\xef\xbb\xbf")
    with output.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=";" if flags else ","))


def test_exports(recorded, capsys):
    rig, folder = recorded
    assert exported(folder, capsys, "log")[0]["text"] == "'=cmd|' /C calc'!A0"
    decisions = exported(folder, capsys, "decisions")
    assert [float(row["objective"]) if row["objective"] else None for row in decisions] == [
        d.objective for d in rig.all(Decision)
    ]
    writes = exported(folder, capsys, "writes")
    assert [float(row["read back"]) for row in writes] == [
        v for i in rig.all(Intent) for v in i.values.values()
    ]
    first = exported(folder, capsys, "samples", "--decimal-comma")[0]
    assert (first["time (UTC)"], first["b setpoint"]) == ("1970-01-01 00:00:00", "0,5")
    assert "level (°C)" in first


def test_status_says_since_when_and_still_shows_what_release_0_1_stored(recorded, tmp_path, capsys):
    rig, path = recorded[0], tmp_path / "agent.db"
    alarm = Alarm(key="k", text="[red]Odd.", since=1_718_452_800, confirms=True)
    status = rig.status.model_copy(update={"alarms": (alarm.text,), "standing": (alarm,)})
    with Journal(path) as journal:
        journal.store([describe_run(rig.loop.project, 0, 1), status])
    out = trimtab(capsys, "status", path)[1]
    assert "ALARM: [red]Odd. Since 2024-06-1" in out
    assert "--confirm" in out
    old = status.model_dump_json(exclude={"standing", "in_control", "recommended"})
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE latest SET value = ?", [old])
    assert "ALARM: [red]Odd.\n" in trimtab(capsys, "status", path)[1]


@pytest.mark.parametrize(
    ("kind", "parameters", "start"),
    [
        ("recovering", {}, "Between cycles. Moving a 1 -> "),
        ("recovering", {"wish": 2}, "Between cycles, with wish = 2. Moving"),
        ("improving", {"wish": 2}, "Now wish = 2. Moving"),
    ],
)
def test_a_decision_between_cycles_reads_well(recorded, kind, parameters, start):
    rig = recorded[0]
    changes = {"cycle": None, "objective": None, "kind": kind, "parameters": parameters}
    decision = rig.all(Decision)[0].model_copy(update=changes)
    assert Narrator(describe_run(rig.loop.project, 0, 1)).decision(decision).startswith(start)
