"""The first page of a report, and the benefit in the other commands."""

import csv
import json
import re
from datetime import UTC, datetime

import pytest

from tests.loop.rig import Rig
from tests.projects import trimtab
from tests.web.site import HOSTILE
from trimtab.journal.period import period_of
from trimtab.journal.reader import JournalReader
from trimtab.journal.writer import Journal
from trimtab.loop.description import describe_run
from trimtab.records import Account, Notice

DAY = 86400
START = datetime(2026, 3, 1).timestamp()


def hour(k, **changes):
    """Ten days that earn 2 $/h, and from the sixth on 4 $/h."""
    gain = 3600.0 * (2 if k < 120 else 4)
    fields = {"time": START + 3600 * (k + 1), "seconds": 3600, "in_control": 2700, "assessed": 3600}
    fields |= {"gain": gain, "gain_error": gain / 10, "objective": 1, "baseline_objective": 3}
    fields |= {"over": {}, "alarmed": {}, "prices": {HOSTILE: 2, "b <= 2": 3}}
    return Account(**fields | {"backoffs": {HOSTILE: 0.25}} | changes)


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    folder = tmp_path_factory.mktemp("period")
    limits = [{"expression": "10 * level <= 50", "name": HOSTILE}, "b <= 2"]
    rig = Rig(folder, {"objective_unit": "$/h", "constraints": limits})
    rig.run_until(100)
    accounts = [hour(k) for k in range(240)]
    accounts[30] = hour(30, over={"b <= 2": 1800}, alarmed={"limits": 900})
    alarm = Notice(time=START + 30.75 * 3600, level="alarm", topic="limits", text=HOSTILE)
    last = Notice(time=START + 10 * DAY, level="info", topic="stop", text="Stopped.")
    with Journal(folder / "agent.db") as opened:
        opened.store([describe_run(rig.loop.project, START, 1), *accounts, alarm, last, rig.status])
    return folder / "agent.db"


def first_page(journal, capsys, *flags):
    page = journal.with_suffix(".html")
    assert trimtab(capsys, "report", journal, "-o", page, *flags)[0] == 0
    text = page.read_text("utf-8")
    assert HOSTILE not in text
    summary = text[text.index('<section class="card summary">') : text.index("</section>")]
    return " ".join(re.sub(r"<script.*?</script>|<[^>]+>", " ", summary).split())


def test_the_first_page_sums_the_chosen_period(journal, capsys):
    whole = first_page(journal, capsys)
    assert "Benefit +720 ± 140 $ Average benefit +3.00 ± 0.60 $/h" in whole
    assert "In control 7.5 d (75.0%) Over a limit 30 min (0.2%)" in whole
    # Its price is the lower, but its quantity varies far more.
    assert "The limit that cost the most: &lt;/script" in whole
    assert "15 min 1 &lt;/script" in whole
    two_days = first_page(journal, capsys, "--from", "2026-03-05", "--to", "2026-03-06")
    assert "Benefit +144 ± 29 $" in two_days
    assert "Over a limit none" in two_days
    assert "Alarms There were none." in two_days
    two_hours = first_page(
        journal, capsys, "--from", "2026-03-02 05:00", "--to", "2026-03-02 07:00"
    )
    assert "Of the benefit, 25% came while a limit was broken." in two_hours
    assert "Benefit +6.0 ± 1.2 $" in first_page(journal, capsys, "--last", "90min")


def test_adjoining_periods_add_up_wherever_they_are_cut(journal):
    cut = START + 30.9 * 3600
    with JournalReader(journal) as reader:
        whole, before, after = (
            period_of(reader, *ends)
            for ends in ((START, START + 10 * DAY), (START, cut), (cut, START + 10 * DAY))
        )
    assert before.earnings.total + after.earnings.total == pytest.approx(whole.earnings.total)
    assert (before.over + after.over, whole.over) == pytest.approx((1800, 1800))
    assert (after.alarms["limits"].logged, after.alarms["limits"].latest) == (0, HOSTILE)
    assert whole.limits[HOSTILE].backoff_cost / 3600 == pytest.approx(240 * 2 * 0.25)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--from", "5.3.2026"], '--from: "5.3.2026" is not a date'),
        (["--to", "9999-12-31"], '--to: "9999-12-31" is not a date'),
        (["--last", "7"], "--last: the duration"),
        (["--from", "2026-03-05", "--last", "1d"], "only one of"),
        (["--from", "2026-03-05", "--to", "2026-03-02"], "--to: must be later"),
        (["--from", "2027-01-01"], "the journal runs from 2026-03-01 00:00 to 2026-03-1"),
    ],
)
def test_a_bad_period_is_named(journal, capsys, flags, message):
    status, _, err = trimtab(capsys, "report", journal, "-o", journal.with_suffix(".html"), *flags)
    assert (status, message in " ".join(err.split())) == (2, True)


def test_status_and_export_give_the_benefit(journal, capsys):
    out = trimtab(capsys, "status", journal)[1]
    assert "Benefit now: +9.000 +/- 0.090 $/h. The objective is 6.25 $/h, and would be 15.25" in out
    earnings = json.loads(trimtab(capsys, "status", journal, "--json")[1])["earnings"]
    assert (earnings["now"], earnings["total_unit"]) == (pytest.approx(9), "$")
    output = journal.with_suffix(".csv")
    assert trimtab(capsys, "export", journal, "--table", "accounts", "-o", output)[0] == 0
    with output.open(encoding="utf-8-sig", newline="") as file:
        row = list(csv.DictReader(file))[30]
    assert (row["benefit"], row["seconds over b <= 2"]) == ("2.0", "1800.0")
    assert row["time (UTC)"] == f"{datetime.fromtimestamp(START + 31 * 3600, UTC):%F %T}"
