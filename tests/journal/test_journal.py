import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.loop.rig import Rig
from tests.projects import trimtab
from trimtab.errors import InputError, TrimtabError
from trimtab.journal import schema, writer
from trimtab.journal.reader import JournalReader
from trimtab.journal.writer import Journal, JournalError
from trimtab.loop.description import describe_run
from trimtab.loop.events import Memory
from trimtab.records import TRACKING, Checkpoint, Decision, Intent, Notice, Outcome, Sample, Verdict


@pytest.fixture
def recorded(tmp_path):
    rig, path = Rig(tmp_path), tmp_path / "a journal #1?.db"
    rig.run_until(200)
    with Journal(path) as journal:
        journal.store([describe_run(rig.loop.project, 0, 1), *rig.records])
    return rig, path


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_everything_reads_back_as_it_was_stored(recorded):
    rig, path = recorded
    with JournalReader(path) as reader:
        for kind in (Verdict, Decision, Intent, Outcome):
            assert reader.records(kind) == rig.all(kind) != []
        assert reader.checkpoint() == rig.all(Checkpoint)[-1]
        assert np.array_equal(
            [sample.values for _, sample in reader.samples()], [s.values for s in rig.all(Sample)]
        )
        assert reader.runs()[1].signals[0].upper == 5


def test_text_stays_text_and_nan_stays_nan(tmp_path):
    notice = Notice(time=1, level="info", topic="x", text="'); DROP TABLE notices; --")
    verdict = Verdict(time=1, start=0, steady=True, means={'"y"': 1}, errors={'"y"': math.nan})
    with Journal(tmp_path / "j.db") as journal, JournalReader(journal.path) as reader:
        journal.store([notice, verdict])
        assert reader.records(Notice) == [notice]
        assert math.isnan(reader.records(Verdict)[0].errors['"y"'])


def test_an_intent_that_was_never_read_back_is_offered_to_the_next_run(recorded):
    rig, path = recorded
    last = rig.all(Intent)[-1]
    with Journal(path) as journal:
        assert (journal.last_write, journal.open_intent) == (last.number, None)
        journal.store([unanswered := last.model_copy(update={"number": last.number + 1})])
    with Journal(path) as journal:
        assert journal.open_intent == unanswered


def test_a_batch_is_stored_whole_or_not_at_all(recorded):
    rig, path = recorded
    with Journal(path) as journal, pytest.raises(JournalError):
        journal.store([Notice(time=1, level="info", topic="new", text=""), rig.all(Intent)[0]])
    assert not sql(path, "SELECT * FROM notices WHERE topic = 'new'")


def test_retention_drops_old_samples_but_no_decision(recorded):
    rig, path = recorded
    with Journal(path) as journal, JournalReader(path) as reader:
        journal.prune(before=150)
        assert [sample.time for _, sample in reader.samples()] == list(range(150, 201))
        assert reader.records(Decision) == rig.all(Decision)
        assert reader.records(Intent) == rig.all(Intent)


def test_retention_drops_continuous_steps_and_the_cycles_without_news(tmp_path):
    rig = Rig(tmp_path, {"method": {"name": "auto"}, "schedule": {"when": "continuous"}})
    rig.run_until(450)
    news = [decision for decision in rig.all(Decision) if decision.kind != TRACKING]
    assert 0 < len(news) < len(rig.all(Decision))
    with Journal(path := tmp_path / "j.db") as journal, JournalReader(path) as reader:
        journal.store(rig.records)
        journal.prune(before=451)
        assert reader.records(Decision) == news
        assert reader.records(Intent) == rig.all(Intent)[-1:]


def test_a_second_agent_cannot_open_it(tmp_path):
    with Journal(tmp_path / "j.db"), pytest.raises(TrimtabError, match="another agent"):
        Journal(tmp_path / "j.db")


def overwrite(path, start, end):
    raw = bytearray(path.read_bytes())
    raw[start:end] = b"\xa5" * len(raw[start:end])
    path.write_bytes(raw)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: sql(path, "PRAGMA user_version = 99"), "has format 99"),
        (lambda path: sql(path, "PRAGMA application_id = 7"), "not a Trimtab journal"),
        (lambda path: sql(path, "UPDATE latest SET value = '{'"), "damaged"),
        (lambda path: path.write_text("time,level\n" * 100), "damaged"),
        (lambda path: overwrite(path, 8192, 12288), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
    ],
)
def test_a_damaged_foreign_or_newer_journal_is_refused_and_left_untouched(recorded, damage, cause):
    _, path = recorded
    damage(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        Journal(path)
    assert path.read_bytes() == before


def test_a_migration_runs_whole_or_leaves_the_journal_as_it_was(recorded, monkeypatch):
    rig, path = recorded
    step = "ALTER TABLE notices ADD COLUMN seen INTEGER;"
    monkeypatch.setattr(writer, "MIGRATIONS", (*schema.MIGRATIONS, f"{step} nonsense;"))
    with pytest.raises(InputError):
        Journal(path)
    assert sql(path, "PRAGMA user_version") == [(schema.VERSION,)]
    monkeypatch.setattr(writer, "MIGRATIONS", (*schema.MIGRATIONS, step))
    with Journal(path) as journal:
        assert journal.checkpoint == rig.all(Checkpoint)[-1]
    assert sql(path, "PRAGMA user_version") == [(schema.VERSION + 1,)]


def test_the_agent_goes_on_from_a_journal_of_format_1(tmp_path, capsys):
    path = tmp_path / "agent.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name("format_1.sql").read_text("utf-8"))
    assert trimtab(capsys, "report", path, "-o", tmp_path / "before.html")[0] == 0
    assert sql(path, "PRAGMA user_version") == [(1,)]
    rig = Rig(tmp_path, {"method": {"name": "auto"}})
    with Journal(path) as journal:
        earlier = journal.checkpoint.cycle
        rig.start_agent(Memory(journal.checkpoint, journal.open_intent, journal.last_write))
        rig.run_until(40)
        journal.store([describe_run(rig.loop.project, 0, 1), *rig.records])
    assert rig.said("Going on with what was learned")
    assert [(d.cycle, d.action) for d in rig.all(Decision)] == [(earlier + 1, "moved")]
    assert trimtab(capsys, "report", path, "-o", tmp_path / "report.html")[0] == 0
