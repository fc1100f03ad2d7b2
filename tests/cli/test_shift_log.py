import json
import re

import pytest

from tests.projects import load
from trimtab.cli.folding import Folder, folded
from trimtab.cli.shift_log import ShiftLog
from trimtab.loop.description import describe_run
from trimtab.records import TRACKING, Decision, Notice
from trimtab_sim.rehearsal import rehearse_project


@pytest.fixture
def run(tmp_path):
    return describe_run(load(tmp_path)[0], 0.0, 1.0)


def hold(cycle, reason=None, **changes):
    fields = {
        "time": 600.0 * cycle,
        "number": cycle,
        "cycle": cycle,
        "inputs": {"a": 1.0},
        "proposed": {"a": 1.0},
        "parameters": {},
        "measurements": {},
        "objective": 2 + cycle / 100,
        "kind": "holding",
        "action": "held",
        "reason": reason or f"It backs off by {0.1**cycle:.2g} from h2 <= 5.",
        "shadow_prices": {"h2 <= 5": 1 / cycle},
    }
    unknown = dict.fromkeys(("objective_error", "expected_gain", "gain_uncertainty"))
    return Decision(**fields | unknown | changes)


def move(cycle, kind="improving"):
    return hold(cycle, "Better.", kind=kind, action="moved", proposed={"a": 2.0})


def test_holds_that_differ_in_numbers_are_one_line_and_a_summary(run):
    first, summary, moved = folded(run, [*map(hold, range(1, 8)), move(8)])
    assert "Holding. It backs off by 0.1 from" in first.text
    assert summary.text == "Held 6 more times in 60 min, until cycle 7. The objective is 2.07."
    assert (summary.time, moved.time) == (4200, 4800)


@pytest.mark.parametrize(
    "news",
    [
        hold(3, "No move is known to be safe."),
        hold(3, "It backs off by 0.1 from h3 <= 5."),
        hold(3, shadow_prices={}),
        hold(3, note="Not acted on: the link was lost."),
        hold(3, action="refused"),
        Notice(time=1800, level="alarm", topic="limit", text="A limit is broken."),
    ],
)
def test_news_is_told_at_once_and_in_order(run, news):
    folder = Folder(run)
    told = [[line.time for line in folder.lines(x)] for x in (hold(1), hold(2), news)]
    assert told == [[600], [], [1200, 1800]]


def test_continuous_decisions_without_news_are_counted(run):
    quiet = [move(2, TRACKING), hold(3, kind=TRACKING), move(4, TRACKING)]
    _, summary = folded(run, [move(1), *quiet])
    assert "for 30 min, with small moves in 2 of 3 cycles, until cycle 4" in summary.text


def test_a_long_rest_is_summed_up_as_it_goes(run):
    _, *summaries = folded(run, map(hold, range(1, 122)))
    assert [line.text.split()[1] for line in summaries] == ["50", "50", "20"]


def test_the_text_accounts_for_every_cycle_and_the_json_keeps_each(tmp_path, capsys):
    project, plant = load(tmp_path, {"method": {"name": "auto"}})
    records = rehearse_project(project, plant, [0], 25, True).runs[0].records
    printed = []
    for as_json in (False, True):
        with ShiftLog(as_json) as log:
            log.begin(describe_run(project, 0.0, 1.0), "journal", None)
            for record in records:
                log(record)
        printed.append(capsys.readouterr().out)
    text, entries = printed[0], map(json.loads, printed[1].splitlines())
    assert [x["decision"]["cycle"] for x in entries if "decision" in x] == list(range(1, 26))
    repeats = sum(map(int, re.findall(r"Held (\d+) more", text)))
    assert text.count("  Cycle ") + repeats == 25
    assert repeats > 3 * text.count("Holding.")
