"""Trends keep every extreme, whatever the envelopes hold or lack."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.projects import load
from trimtab.journal.history import History
from trimtab.journal.reader import JournalReader
from trimtab.journal.writer import Journal
from trimtab.loop.description import describe_run
from trimtab.records import Account, Notice, Sample, Signal
from trimtab.service.recorder import Recorder

LEVEL, BOUND = Signal(role="measurement", name="level"), Signal(role="bound", name="level <= 5")
DAY = 86400
# Four hours of samples at each end of a month.
TIMES = np.append(np.arange(15_000.0), 30 * DAY - np.arange(15_000.0)[::-1])
HIGH, LOW = 5003, 22_222


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return describe_run(load(tmp_path_factory.mktemp("run"))[0], 0, 1)


@pytest.fixture(scope="module")
def samples():
    values = np.random.default_rng(0).normal(size=len(TIMES))
    values[[HIGH, LOW, 9000]] = 50, -40, np.nan
    rows = zip(TIMES, values, strict=True)
    return [Sample(t, np.array([x, 1, 2]), np.array([x, 5, 0])) for t, x in rows]


def trend(path, signals=(LEVEL,), **period):
    with JournalReader(path) as reader:
        return History(reader, **period).trends(signals)


def count(path, sql):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(f"SELECT count(*) FROM {sql}").fetchone()[0]


@pytest.mark.parametrize("rounds", [0, 7, 100])
def test_a_spike_survives_a_month_and_stays_in_its_period(tmp_path, run, samples, rounds):
    with Journal(path := tmp_path / "j.db") as journal:
        journal.store([run, *samples])
        all(journal.roll_up() for _ in range(rounds))
    assert bool(count(path, "envelopes WHERE level = 3")) == bool(rounds)
    times, values = trend(path, (LEVEL, BOUND))
    assert (times[0], times[-1], len(times) < 30) == (0, 30 * DAY, True)
    assert (np.nanmax(values[:, 0]), np.nanmin(values[:, 0])) == (50, -40)
    assert abs(times[np.nanargmax(values[:, 0])] - TIMES[HIGH]) < 30 * DAY / 300
    assert times[np.isnan(values[:, 0])].tolist() == [TIMES[15_000]]
    assert set(values[np.isfinite(values[:, 1]), 1]) == {5}
    raw = np.array([sample.values[0] for sample in samples])
    for first, last in ((HIGH + 1, LOW - 1), (HIGH, LOW), (17, HIGH - 1), (3, 14_001)):
        times, values = trend(path, since=TIMES[first], until=TIMES[last])
        assert (times[0], times[-1]) == (TIMES[first], TIMES[last])
        for extreme in (np.nanmin, np.nanmax):
            assert extreme(values) == extreme(raw[first : last + 1])


def test_envelopes_go_with_their_samples_and_come_back_with_the_journal(tmp_path, run, samples):
    with Journal(path := tmp_path / "j.db") as journal:
        journal.store([run, *samples[:20_000]])
        all(journal.roll_up() for _ in range(100))
        journal.prune(before=TIMES[HIGH + 1], most=10_000)
        path.unlink()
        journal.restore()
        journal.store(samples[20_000:])
        all(journal.roll_up() for _ in range(100))
    times, values = trend(path)
    assert (times[0], np.nanmin(values), np.nanmax(values) < 6) == (TIMES[HIGH + 1], -40, True)
    assert count(path, "envelopes WHERE level = 1") == pytest.approx(25_000 / 16, abs=3)


def test_the_recorder_keeps_the_envelopes_up(tmp_path, run, samples):
    with Journal(path := tmp_path / "j.db") as journal:
        journal.store([run, *samples[:100]])
        recorder = Recorder(journal, DAY, lambda cause: None)
        while not count(path, "envelopes"):
            assert recorder.flush().result(30) is None
        assert recorder.close(30) is None
    assert count(path, "envelopes") == 100 // 16


def test_runs_with_other_signals_share_a_trend(tmp_path, run, samples):
    later = run.model_copy(update={"time": 100, "signals": run.signals[::-1], "limit_forms": ()})
    with Journal(path := tmp_path / "j.db") as journal:
        journal.store([run, *samples[:100]])
        journal.store([later, *(Sample(100 + k, np.array([0, 0, 7.0])) for k in range(100))])
        journal.roll_up()
    times, values = trend(path, (LEVEL, BOUND))
    assert (values[times >= 100, 0] == 7).all()
    assert (np.isnan(values[:, 1]) == (times >= 100)).all()
    with JournalReader(path) as reader:
        assert (History(reader).run, History(reader, until=99).run) == (later, run)


def test_a_journal_of_format_1_has_the_same_trends_before_and_after_it_is_taken_up(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "j.db")) as connection:
        connection.executescript(Path(__file__).with_name("format_1.sql").read_text("utf-8"))
    with JournalReader(path) as reader:
        levels = [sample.values[0] for _, sample in reader.samples()]
    before = trend(path, (LEVEL, BOUND))[1]
    assert before[np.isfinite(before[:, 0]), 0].tolist() == levels != []
    with Journal(path) as journal:
        journal.roll_up()
    assert np.array_equal(trend(path, (LEVEL, BOUND))[1], before, equal_nan=True)


def test_the_objective_its_baseline_and_the_events_keep_to_the_period(tmp_path, run):
    zeros = dict.fromkeys(("seconds", "in_control", "assessed", "gain", "gain_error"), 0)
    rest = zeros | {name: {} for name in ("over", "alarmed", "prices", "backoffs")}
    accounts = [Account(time=t, objective=t, baseline_objective=2 * t, **rest) for t in range(9)]
    notices = [Notice(time=t, level="alarm", topic="x", text=f"at {t}") for t in (1, 3, 3, 8)]
    with Journal(path := tmp_path / "j.db") as journal, JournalReader(path) as reader:
        journal.store([run, *accounts, *notices])
        history = History(reader, since=2, until=4)
        assert history.objectives()[1].tolist() == [[2, 4], [3, 6], [4, 8]]
        assert [(x.kind, x.text, x.count) for x in history.marks()] == [("alarm", "at 3", 2)]
        assert History(reader, since=50).objectives()[1].shape == (0, 2)
        assert History(reader, until=-1).trends([LEVEL])[1].shape == (0, 1)
