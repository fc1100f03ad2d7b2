"""The benefit on the small plant, whose true gain follows from its cost by hand."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.benefit import chillers
from benchmarks.plants.restless import restless
from tests.loop.rig import Rig
from tests.projects import ROOT, load, node, trimtab, write_files
from trimtab.benefit.auditor import Auditor
from trimtab.benefit.observations import Observations
from trimtab.benefit.regression import Regression
from trimtab.durations import per_time
from trimtab.errors import InputError
from trimtab.journal.amounts import gain_words
from trimtab.journal.writer import Journal
from trimtab.loop.events import Memory
from trimtab.records import Account
from trimtab_sim import rehearse

WISH = {"parameters": {"wish": {"node": node("wish")}}, "objective_unit": "$/h"}


def cost(a, b, wish=4):
    return (a - wish) ** 2 + (b - 3) ** 2


def covers(earnings, truth, within):
    assert earnings.now == pytest.approx(truth, rel=within)
    assert abs(earnings.now - truth) <= 2 * earnings.now_error


def test_a_measured_change_is_not_the_agents_gain(tmp_path):
    rig = Rig(tmp_path, WISH, {"events": [{"at": "300s", "set": {"wish": 1}}]})
    rig.run_until(295)
    covers(rig.status.earnings, cost(1, 0.5) - cost(*rig.inputs), 0.01)
    rig.run_until(600)
    # Against the first steady state it would be 15.25.
    covers(rig.status.earnings, cost(1, 0.5, wish=1), 0.01)
    accounts, earnings = rig.all(Account), rig.status.earnings
    assert "although wish has gone from 4 to 1" in earnings.caveats[0]
    assert sum(x.seconds for x in accounts) == earnings.seconds == 600
    assert (earnings.total, earnings.total_unit) == (pytest.approx(earnings.average / 6), "$")
    assert sum(x.gain for x in accounts) / 3600 == pytest.approx(earnings.total)


def test_an_unmeasured_change_that_shifts_the_objective_is_not_either(tmp_path):
    plant = {
        "parameters": {"rent": 0},
        "define": {"bill": "(a - 4)^2 + (b - 3)^2 + rent"},
        "sensors": {"bill": {"noise": 0.02}},
        "events": [{"at": "400s", "set": {"rent": -3}}],
    }
    agent = {"minimize": "bill", "measurements": {"bill": {"node": node("bill"), "noise": 0.02}}}
    rig = Rig(tmp_path, agent, plant, {"define": {"bill": "(a - 4)^2 + (b - 3)^2"}})
    rig.run_until(390)
    sure = rig.status.earnings.now_error
    rig.run_until(600)
    covers(rig.status.earnings, cost(1, 0.5) - cost(*rig.inputs), 0.1)
    assert rig.status.earnings.now_error > 3 * sure


def test_a_baseline_follows_the_parameters_and_is_moved_within_the_plants_limits(tmp_path):
    rig = Rig(tmp_path, WISH | {"baseline": {"a": "wish - 3", "b": 5}})
    rig.run_until(450)
    # The model would let it stay at (1, 5). On the plant, a + b is at most 5.
    assert list(rig.status.earnings.baseline.values()) == pytest.approx([0.5, 4.5], abs=0.06)
    covers(rig.status.earnings, cost(0.5, 4.5) - cost(*rig.inputs), 0.05)


def test_an_input_in_manual_would_be_so_without_the_agent_too(tmp_path):
    agent = {"setpoints": {"b": {"in_service": node("auto")}}, "baseline": {"b": 0}}
    rig = Rig(tmp_path, agent, {"parameters": {"auto": 0}})
    rig.run_until(100)
    assert rig.status.earnings.baseline == pytest.approx({"a": 1, "b": 0.5})


def test_an_objective_that_needs_no_measurement(tmp_path):
    rig = Rig(tmp_path, {"constraints": []})
    rig.run_until(65)
    covers(rig.status.earnings, cost(1, 0.5) - cost(1.5, 1), 1e-6)


def test_advice_that_nobody_takes_earns_nothing(tmp_path):
    rig = Rig(tmp_path, {"mode": "advisory", "baseline": {"a": 0}})
    rig.run_until(70)
    assert (rig.status.earnings.now, rig.status.earnings.average) == (0, 0)


def test_nothing_is_claimed_for_a_silence_and_nothing_is_earned_while_down(tmp_path):
    events = [
        {"at": "100s", "fault": "offline", "for": "100s"},
        {"at": "300s", "set": {"feed": 0}},
    ]
    agent = {"running": ["feed >= 1"], "parameters": {"feed": {"node": node("feed")}}}
    rig = Rig(tmp_path, agent, {"parameters": {"feed": 2}, "events": events})
    rig.run_until(150)
    assert rig.status.earnings.now is None
    rig.run_until(420)
    accounts = rig.all(Account)
    assert sum(x.assessed for x in accounts) == pytest.approx(320, abs=3)
    assert sum(x.in_control for x in accounts) == pytest.approx(200, abs=3)
    assert sum(x.alarmed.get("connection", 0) for x in accounts) == pytest.approx(100, abs=3)
    assert (accounts[-1].gain, rig.status.earnings.caveats) == (0, ("The unit is down.",))


def test_the_time_over_a_limit_is_the_true_plants(tmp_path):
    plant = {"events": [{"at": "40s", "set": {"gain": 5}}, {"at": "140s", "set": {"gain": 1}}]}
    rig = Rig(tmp_path, {"mode": "advisory", "running": ["level >= 0"]}, plant)
    rig.run_until(240)
    # The level goes from 1.5 to 7.5 and back, with a time constant of 4 s.
    true = 100 - 4 * np.log(6 / 2.5) + 4 * np.log(6 / 3.5)
    over = sum(x.over.get("level <= 5", 0) for x in rig.all(Account))
    assert over == pytest.approx(true, abs=2)


@pytest.mark.parametrize(
    ("agent", "model", "goes_on"),
    [
        ({}, {}, True),
        ({}, {"parameters": {"gain": 0.9}}, True),
        ({"baseline": {"b": 0.5}}, {}, False),
    ],
)
def test_the_baseline_outlasts_a_restart_and_a_new_model(tmp_path, agent, model, goes_on):
    first = Rig(tmp_path)
    first.run_until(300)
    there = {n: {"initial": u} for n, u in zip("ab", first.inputs, strict=True)}
    second = Rig(tmp_path, agent, {"inputs": there}, model)
    second.skip_to(400)
    second.start_agent(first.memory)
    second.run_until(430)
    covers(second.status.earnings, cost(1, 0.5) - cost(*first.inputs), 0.02)
    assert second.status.earnings.seconds == 30 + 300 * goes_on


@pytest.mark.parametrize(("version", "when"), [(1, "steady"), (2, "continuous")])
def test_an_older_journal_tells_how_the_plant_was_first_found(tmp_path, capsys, version, when):
    path = tmp_path / "agent.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript((ROOT / f"tests/journal/format_{version}.sql").read_text("utf-8"))
    assert trimtab(capsys, "report", path, "-o", tmp_path / "report.html")[0] == 0
    assert "no accounts for this period" in (tmp_path / "report.html").read_text("utf-8")
    assert "Benefit now: not known" in trimtab(capsys, "status", path)[1]
    assert trimtab(capsys, "export", path, "--table", "accounts", "-o", tmp_path / "a.csv")[0] == 0
    agent = {"method": {"name": "auto"}, "schedule": {"when": when, "every": "1h"}}
    rig = Rig(tmp_path, agent, {"inputs": {"a": {"initial": 2.9}, "b": {"initial": 2}}})
    with Journal(path) as journal:
        rig.skip_to(round(journal.last_time) + 10)
        rig.start_agent(Memory(journal.checkpoint, None, journal.last_write, journal.cycles))
    rig.run_until(journal.last_time + 55)
    assert rig.said("Going on with what was learned")
    assert rig.status.earnings.baseline == pytest.approx({"a": 1, "b": 0.5})
    covers(rig.status.earnings, cost(1, 0.5) - cost(2.9, 2), 0.03)


@pytest.mark.parametrize(
    ("baseline", "message"),
    [
        ({"c": 1}, r'agent.yaml:\d+: baseline.c: there is no setpoint "c"'),
        ({"a": "wsh / 2"}, r'baseline.a: .*"wsh"'),
        ({"a": "b + 1"}, r'baseline.a: a baseline may use only .* "b" is under inputs'),
        ({"a": "1 +"}, r"agent.yaml:\d+: baseline.a: "),
        ({"a": [1, 2]}, r"agent.yaml:\d+: baseline.a: "),
    ],
)
def test_a_bad_baseline_is_named(tmp_path, baseline, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, {"baseline": baseline})


def test_an_undefined_baseline_claims_nothing_and_says_why(tmp_path):
    rig = Rig(tmp_path, WISH | {"baseline": {"a": "sqrt(-wish)"}})
    rig.run_until(70)
    assert rig.status.earnings.average is None
    assert "baseline is undefined" in rig.status.earnings.caveats[0]
    assert rig.writes()


@pytest.mark.parametrize("seed", range(3))
def test_the_regressions_slopes_are_those_of_its_values_and_it_stays_small(tmp_path, seed):
    problem, random = load(tmp_path)[0].problem, np.random.default_rng(seed)
    p, seen = problem.model.p_nominal, None
    for time, u in enumerate(random.uniform(0.5, 5.5, (50, 2))):
        new = Observations.one(30.0 * time, u, np.zeros(0), np.sqrt([u @ u]), np.array([1e-4]))
        seen = seen.followed_by(new) if seen else new
        seen = seen.rows(seen.worth_keeping(problem.span))
    assert (len(seen.times), seen.times[0], seen.times[-1]) == (36, 0, 30 * 49)
    regression = Regression(problem, set(), 30.0)
    regression.fit(seen, [problem.predict(u, p) for u in seen.inputs], problem.y_scales)
    u = random.uniform(2, 4, 2)
    gap, slopes = regression.gaps(problem.predict(u, p))
    assert gap[0] == pytest.approx(np.sqrt(u @ u) - 0.8 * u.sum(), abs=0.03)
    beside = [regression.gaps(problem.predict(u + step, p))[0][0] for step in 1e-5 * np.eye(2)]
    assert slopes[0] == pytest.approx((beside - gap) / 1e-5, abs=1e-3)


def test_a_rehearsal_finds_the_true_benefit_and_shows_up_a_false_claim(tmp_path, monkeypatch):
    files = write_files(tmp_path, WISH, {"events": [{"at": "200s", "set": {"wish": 0}}]})
    run = rehearse(*files, duration=400).runs[0]
    held = np.searchsorted([move.time for move in run.moves], times := np.arange(0.5, 400))
    inputs = [run.start, *(move.inputs for move in run.moves)]
    wishes = np.where(times < 200, 4, 0)
    gains = [cost(1, 0.5, w) - cost(**inputs[k], wish=w) for k, w in zip(held, wishes, strict=True)]
    assert run.benefit.true_average == pytest.approx(np.mean(gains), rel=0.005)
    assert run.benefit.low <= np.mean(gains) <= run.benefit.high
    assess = Auditor.assess

    def against_the_first_steady_state(*arguments):
        found = assess(*arguments)
        return replace(found, gain=cost(1, 0.5) - found.cost)

    monkeypatch.setattr(Auditor, "assess", against_the_first_steady_state)
    false = rehearse(*files, duration=400).runs[0].benefit
    assert false.low > 1.25 * false.true_average


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "windows"),
    [(lambda: chillers("continuous"), 45), (lambda: restless("reactor").when("continuous"), 60)],
    ids=["chillers", "restless"],
)
def test_the_claim_is_near_the_truth_on_a_plant_that_changes(case, windows):
    benefit = case().run(windows).benefit
    assert benefit.average == pytest.approx(benefit.true_average, rel=0.25)
    assert benefit.low <= benefit.true_average <= benefit.high


@pytest.mark.parametrize(
    ("unit", "found"),
    [
        ("$/h", ("$", 3600)),
        ("k€ / day", ("k€", 86400)),
        ("EUR per hour", ("EUR", 3600)),
        ("M$/yr", ("M$", 365.25 * 86400)),
        ("kW", ("kWh", 3600)),
        *((unit, None) for unit in ("", "$/t", "V/A", "%", "/h", "mol/m")),
    ],
)
def test_rates(unit, found):
    assert per_time(unit) == found


@pytest.mark.parametrize(
    ("value", "error", "words"),
    [
        (12.345, 0.7, "+12.3 ± 1.4 $"),
        (123456.7, 4321, "+123,500 ± 8,600 $"),
        (-0.004321, 0, "-0.004321 $"),
        (-0.01, 2, "0.0 ± 4.0 $"),
        (0.0, 0.0, "0 $"),
        (None, None, "not known"),
    ],
)
def test_a_gain_has_the_digits_that_are_known(value, error, words):
    assert gain_words(value, error, "$") == words
