"""No table breaks, crops or drops a number at 80 columns."""

import io
import json
import re
from collections import Counter
from unittest.mock import patch

import numpy as np
import pytest
from rich.console import Console

from benchmarks.plants.case import static
from tests.design.cases import disturbed
from tests.projects import node
from trimtab.cli.app import run
from trimtab.cli.commands import browse, demo
from trimtab.cli.layout import shortened
from trimtab.cli.output import console, table
from trimtab.link.listing import Listed

NUMBER = re.compile(r"(?<![\w.])-?\d[\d.]*(?:e[-+]\d+)?")
NAMES = [f"preheater_{k}_outlet_temperature_controller_setpoint_in_cascade" for k in range(20)]


def wide_case(inputs):
    names = NAMES[:inputs]
    cost = " + ".join(f"({n} / 1e5 + d * {1 + k / 20})^2" for k, n in enumerate(names))
    ranges = dict.fromkeys(names, (-4.321e5, 0, -2.3456e5))
    goal = {"minimize": "1.2345e-7 * cost"}
    case = static("wide", ranges, {"cost": cost}, {}, {"cost": 0.01}, goal)
    return disturbed(case.changed(*[{"parameters": {"d": 1}}] * 2), d=(0.9, 1.1))


@pytest.fixture(params=["piped", "terminal"])
def check(request, capsys, monkeypatch):
    """Holds what is printed at 80 columns against the same on a screen with room for it all."""
    monkeypatch.setattr(console, "_force_terminal", request.param == "terminal")

    monkeypatch.setattr(console, "_width", 80)

    def compare(show):
        with patch.object(console, "print", wraps=console.print) as spy:
            show()
        narrow, roomy = (
            re.sub(r"\x1b\[\d*m", "", capsys.readouterr().out),
            Console(width=10_000, file=io.StringIO(), markup=False),
        )
        for call in spy.call_args_list:
            roomy.print(*call.args)
        wide = roomy.file.getvalue()
        numbers = Counter(NUMBER.findall(wide))
        assert max(map(len, wide.splitlines())) > 80
        assert not numbers - Counter(NUMBER.findall(narrow))
        tables = [text for text in narrow.split("\n\n") if "───" in text]
        assert tables
        assert all(len(line) <= 80 for text in tables for line in text.splitlines())
        return narrow

    return compare


def test_each_number_stays_in_its_row_and_under_its_heading(check):
    values = np.random.default_rng(0).standard_normal((5, 24)) * 10.0 ** np.arange(-12, 12)
    cells = [[f"{value:.7g}" for value in row] for row in values]
    shown = table("row", *(f"c{k}" for k in range(24)))
    for k, row in enumerate(cells):
        shown.add_row(f"r{k}", *row)
    found = {}
    for part in check(lambda: console.print(shown)).strip().split("\n\n"):
        (_, *headings), _, *rows = map(str.split, part.splitlines())
        for name, *row in rows:
            found |= {(name, heading): x for heading, x in zip(headings, row, strict=True)}
    assert found == {(f"r{i}", f"c{j}"): cells[i][j] for i in range(5) for j in range(24)}


def test_a_long_word_is_broken_outside_its_numbers(check):
    shown = table("limit", "at", "why")
    shown.add_row("+".join(["1.234567e-05*flow"] * 9), "2026-01-31 12:00:00", "so [red] " * 20)
    text = check(lambda: console.print(shown))
    assert "2026-01-31 12:00:00" in text
    assert text.count("[red]") == 20


@pytest.mark.parametrize("width", range(14, 30))
def test_a_text_is_cut_short_outside_its_numbers(width):
    short = shortened("a=1.23457,b=-7.65432e-05, 123456 and more", width)
    assert len(short) <= width
    assert set(NUMBER.findall(short)) <= {"1.23457", "-7.65432e-05", "123456"}


@pytest.mark.parametrize("check", ["piped"], indirect=True)
@pytest.mark.parametrize(
    ("inputs", "command"),
    [
        (20, "rehearse agent.yaml --plant plant.yaml --instant --cycles 2 --method none"),
        (20, "analyze agent.yaml"),
        (2, "design agent.yaml"),
    ],
)
def test_commands_on_a_wide_plant(check, tmp_path, monkeypatch, inputs, command):
    wide_case(inputs).changed(agent={"design": {"time_limit": "1ms"}}).write(tmp_path)
    monkeypatch.chdir(tmp_path)
    check(lambda: run(command.split()))


@pytest.mark.parametrize("check", ["piped"], indirect=True)
@pytest.mark.parametrize("command", ["replay", "fit"])
def test_commands_on_recorded_data(check, tmp_path, command):
    random = np.random.default_rng(0)
    steps = np.repeat(random.uniform(-4e-5, 4e-5, 6), 40)
    rows = np.column_stack([np.arange(240), steps, -3 * steps + random.normal(0, 1e-7, 240)])
    data = tmp_path / "data.csv"
    np.savetxt(data, rows, delimiter=",", header=",".join(["time", *NAMES[:2]]), comments="")
    model = tmp_path / "model.yaml"
    inputs, define = {NAMES[0]: {"min": -1, "max": 1}}, {NAMES[1]: f"{NAMES[2]} * {NAMES[0]}"}
    model.write_text(json.dumps({"inputs": inputs, "parameters": {NAMES[2]: -2}, "define": define}))
    flags = ["--model", str(model)] if command == "fit" else []
    check(lambda: run([command, str(data), *flags]))


def test_the_demos_summary(check):
    stage = {"stage": "the feed's temperature falls to -12.3456", "time": 5400}
    stage |= {"inputs": dict.fromkeys(NAMES, -1.2345e-7), "measurements": {}}
    stage |= {"objective": -1.23456e11, "optimum": -1.23467e11}
    assert "1.5 h" in check(lambda: demo._show(wide_case(1).load("none")[0], [stage]))


def test_browse_on_a_narrow_terminal_keeps_values_and_ids_whole(capsys, monkeypatch):
    monkeypatch.setattr(console, "_force_terminal", True)
    monkeypatch.setattr(console, "_width", 80)
    value = {"low": -1.23456e-7, "high": 2.34567e-7, "now": 3.45678e-7}
    tag = Listed(node(NAMES[0]), f"/Objects/{NAMES[0]}", "Limits", "read", value, "Good", "V", None)
    browse._print_columns([("",) * 7, browse._row(tag)])
    assert capsys.readouterr().out.splitlines() == [
        f"/{NAMES[0]}",
        "    low=-1.23456e-07, high=2.34567e-07, ... V; Limits; read",
        f'    "{node(NAMES[0])}"',
    ]
