"""One recording in many forms. It is flat, ramps in rows 300 to 420, and is flat again."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from tests.projects import trimtab, write_files

ROWS = np.arange(700)
RAMP = np.interp(ROWS, [300, 420], [0, 30])
VALUES = np.round(
    np.c_[50 + RAMP, 7 + 0 * RAMP] + np.random.default_rng(3).normal(size=(700, 2)), 3
).tolist()
# Clocks in Oslo go back at 01:00 UTC, in the middle of it.
TIMES = [
    datetime(2024, 10, 27, 0, 0, tzinfo=UTC) + timedelta(seconds=10 * int(row)) for row in ROWS
]


def table(stamp=lambda time: f"{time:%Y-%m-%dT%H:%M:%SZ}", gap=",", head=None):
    lines = [
        gap.join([stamp(time), *map(str, row)]) for time, row in zip(TIMES, VALUES, strict=True)
    ]
    return "\n".join([head or gap.join(["time", "FI 1", "TI 2"]), *lines]) + "\n"


@pytest.fixture
def replay(tmp_path, capsys):
    def run(content, *flags):
        path = tmp_path / "export.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        status, out, err = trimtab(capsys, "replay", path, "--window", "10min", "--json", *flags)
        return json.loads(out) if status == 0 else (status, err)

    return run


def test_the_flat_parts_are_steady_and_the_ramp_is_not(replay):
    steady = np.array(replay(table())["steady"])
    assert len(steady) == 700
    assert min(steady[70:290].mean(), steady[490:].mean()) > 0.85
    assert not steady[325:415].any()


FORMS = {
    "bom and crlf": (table().replace("\n", "\r\n").encode("utf-8-sig"),),
    "utf-16 tabs": (table(gap="\t").encode("utf-16"),),
    "decimal commas": (table(gap=";").replace(".", ","),),
    "title, units, cp1252": (
        table(head="Rig 3 export\n\ntime,FI 1,TI 2\n,m³/h,°C").encode("cp1252"),
    ),
    "empty rows": (table().replace("\n", "\n,,\n", 9),),
    "seconds": (table(lambda time: f"{(time - TIMES[0]).total_seconds():g}"),),
    "day first": (table(lambda time: f"{time:%d.%m.%Y %H:%M:%S}"),),
    "month first": (table(lambda time: f"{time:%m/%d/%Y %I:%M:%S %p}"),),
    "spreadsheet days": (table(lambda time: f"{25569 + time.timestamp() / 86400:.8f}"),),
    "offsets": (table(lambda time: time.astimezone(ZoneInfo("Europe/Oslo")).isoformat()),),
    "daylight saving": (
        table(lambda time: f"{time.astimezone(ZoneInfo('Europe/Oslo')):%Y-%m-%d %H:%M:%S}"),
        *("--timezone", "Europe/Oslo"),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_files_verdicts(replay, form):
    assert replay(*FORMS[form])["steady"] == replay(table())["steady"]


def test_a_workbook_reversed_rows_and_a_row_for_each_value(replay, tmp_path):
    clean, (head, *lines) = replay(table())["steady"], table().splitlines()
    book = openpyxl.Workbook()
    for row in (
        head.split(","),
        *([t.replace(tzinfo=None), *v] for t, v in zip(TIMES, VALUES, strict=True)),
    ):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert replay((tmp_path / "book.xlsx").read_bytes())["steady"] == clean
    assert replay("\n".join([head, *lines[::-1]]))["steady"] == clean[::-1]
    cells = (line.split(",") for line in lines)
    long = [
        f"{time},{tag},{value}"
        for time, *values in cells
        for tag, value in zip("AB", values, strict=True)
    ]
    assert replay("\n".join(["time,tag,value", *long]))["steady"][1::2] == clean


def test_a_few_bad_cells_are_passed_over(replay):
    text = (
        table()
        .replace(f",{VALUES[100][0]},", ",I/O Timeout,")
        .replace(f",{VALUES[600][0]},", ",Bad,")
    )
    assert np.mean(np.array(replay(text)["steady"]) == replay(table())["steady"]) > 0.97


def test_an_ambiguous_date_names_the_flag_that_settles_it(replay):
    text = table(lambda time: f"0{time.hour + 1}/0{2 * time.hour + 3}/2024 {time:%H:%M:%S}")
    status, message = replay(text)
    assert (status, "--dates day-first" in message) == (2, True)
    assert replay(text, "--dates", "day-first")["periods"][0]["from"].startswith("2024-03-01")


def test_columns_are_chosen_by_name(replay):
    assert np.mean(replay(table(), "--column", "TI 2")["steady"][325:415]) > 0.8
    assert 'did you mean "TI 2"' in replay(table(), "--column", "TI 22")[1]


def test_an_agent_file_adds_advice_and_the_report_a_plot(replay, tmp_path):
    agent, _ = write_files(tmp_path)
    lines = [f"{10 * k},1,0.5,{1.5 + (row[1] - 7) / 100:.5f}" for k, row in enumerate(VALUES)]
    found = replay(
        "\n".join(["time,a,b,level", *lines]), "--agent", agent, "--report", tmp_path / "r.html"
    )
    assert '{"a": 1.5, "b": 1.0}' in json.dumps(found)
    assert "level" in (tmp_path / "r.html").read_text(encoding="utf-8")
