"""A journal whose files are tampered with while it is open."""

import os
import queue
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from trimtab.errors import TrimtabError
from trimtab.journal.reader import JournalReader
from trimtab.journal.writer import Journal, JournalError, JournalLost
from trimtab.records import Checkpoint, Notice
from trimtab.service.recorder import Recorder

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="open files cannot be moved there")


def notice(text):
    return Notice(time=1, level="info", topic="test", text=text)


def texts(path):
    with JournalReader(path) as reader:
        reader.verify()
        return [record.text for record in reader.records(Notice)]


def elsewhere(code, *arguments):
    """In another process, since closing a file drops this one's locks on it."""
    imports = "import shutil, sqlite3, sys; a = sys.argv[1:]; "
    return subprocess.Popen([sys.executable, "-c", imports + code, *map(str, arguments)])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data" / "agent.db"


@pytest.fixture
def other(tmp_path):
    with Journal(tmp_path / "other.db") as journal:
        journal.store([notice("other")])
    return journal.path


@contextmanager
def recording(path):
    with Journal(path) as journal:
        journal.store([notice("before")])
        health = queue.SimpleQueue()
        recorder = Recorder(journal, 1e9, health.put)
        yield recorder, health
        recorder.close(5)


def flush(recorder, *records):
    recorder.put(records)
    return recorder.flush().result(10)


@pytest.mark.parametrize(
    "lose",
    [
        lambda path: path.unlink(),
        lambda path: path.rename(path.with_name("moved.db")),
        lambda path: Path(f"{path}-wal").unlink(),
        lambda path: Path(f"{path}-shm").unlink(),
        lambda path: shutil.rmtree(path.parent),
        lambda path: (path.unlink(), path.touch()),
    ],
)
def test_a_lost_journal_is_reported_and_put_back_with_every_record(path, lose):
    with recording(path) as (recorder, health):
        lose(path)
        flush(recorder, notice("during"))
        assert "deleted or moved" in health.get(timeout=5)
        assert flush(recorder, notice("after")) is None
        assert health.get(timeout=5) is None
        assert texts(path) == ["before", "during", "after"]
        with pytest.raises(TrimtabError, match="another agent"):
            Journal(path)
    assert texts(path) == ["before", "during", "after"]
    assert [texts(moved) for moved in path.parent.glob("moved.db")] in ([], [["before"]])


def test_another_file_in_its_place_is_left_alone_until_it_is_moved_away(path, other):
    content = other.read_bytes()
    with recording(path) as (recorder, _):
        other.replace(path)
        for text in ("one", "two"):
            assert "move that one away" in flush(recorder, notice(text))
        assert (path.read_bytes(), texts(path)) == (content, ["other"])
        path.replace(other)
        assert flush(recorder) is None
    assert texts(path) == ["before", "one", "two"]


def test_a_stop_saves_a_journal_that_could_not_be_put_back(path, other):
    with recording(path) as (recorder, _):
        other.replace(path)
        recorder.put([notice("last")])
        parting = recorder.close(5)
    [saved] = path.parent.glob("agent-rescued-*.db")
    assert str(saved) in parting
    assert (texts(saved), texts(path)) == (["before", "last"], ["other"])


def test_a_second_agent_that_took_the_free_path_keeps_it(path):
    with Journal(path) as first:
        shutil.rmtree(path.parent)
        with Journal(path) as second:
            first.restore()
            with pytest.raises(JournalLost):
                first.store([notice("first")])
            second.store([notice("second")])
    assert texts(path) == ["second"]


def test_a_journal_that_cannot_be_put_back_says_why(path):
    with Journal(path) as journal:
        shutil.rmtree(path.parent)
        path.parent.write_text("a file where the folder was")
        with pytest.raises(JournalError, match=r"cannot be put back.*exists"):
            journal.restore()


def test_after_being_overwritten_in_place_it_goes_on_in_a_new_file(path, other):
    checkpoint = Checkpoint(fingerprints={}, cycle=7)
    with Journal(path) as journal:
        journal.store([notice("old"), notice("older"), checkpoint])
    with Journal(path) as journal:
        assert elsewhere("shutil.copyfile(*a)", other, path).wait() == 0
        journal.restore()
        with pytest.raises(JournalLost, match="overwritten"):
            journal.store([notice("new")])
        path.unlink()
        journal.restore()
        journal.store([notice("new")])
    with Journal(path) as journal:
        assert (journal.checkpoint, texts(path)) == (checkpoint, ["new"])


def test_harmless_changes_raise_nothing_and_a_deleted_lock_is_taken_again(path):
    with Journal(path) as journal:
        journal.store([notice("one")])
        code = "sqlite3.connect(a[0]).execute('PRAGMA wal_checkpoint(TRUNCATE)')"
        assert elsewhere(code, path).wait() == 0
        os.utime(path, (0, 0))
        Path(f"{path}.lock").unlink()
        journal.store([notice("two")])
        with pytest.raises(TrimtabError, match="another agent"):
            Journal(path)
    assert texts(path) == ["one", "two"]


def test_vacuum_into_backs_up_a_journal_that_is_being_written(path):
    copy = path.with_name("copy.db")
    with Journal(path) as journal:
        journal.store([notice("x" * 1000)] * 5000)
        code = "sqlite3.connect(a[0]).execute('VACUUM INTO ?', a[1:])"
        with elsewhere(code, path, copy) as backup:
            while backup.poll() is None:
                journal.store([notice("a"), notice("b")])
    kept = texts(copy)
    assert len(kept) > 5000
    assert (kept[-1], kept) == ("b", texts(path)[: len(kept)])
    with Journal(copy) as journal:
        journal.store([notice("goes on")])
    with closing(sqlite3.connect(copy)) as connection:
        assert connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)
