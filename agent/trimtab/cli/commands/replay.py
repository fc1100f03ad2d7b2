"""``trimtab replay``."""

import math
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trimtab.cli import recorded
from trimtab.cli.output import JsonFlag, console, print_json, say, stages, table
from trimtab.errors import Finding, InputError, suggest
from trimtab.replay import summary
from trimtab.replay.survey import Survey, survey
from trimtab.table.hints import Hints
from trimtab.table.signals import Signal, choose

if TYPE_CHECKING:
    from trimtab.replay.advice import Advice, Adviser

_PERIODS_SHOWN = 30
_MEANS_SHOWN = 4


def command(
    data: Annotated[
        Path, typer.Argument(metavar="DATA.csv", help="A CSV, TSV or xlsx export, or a journal.")
    ],
    window: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Default: the agent file's, or the suggested one."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            "--columns",
            metavar="NAME",
            help="A name, a list with commas or a pattern such as 'FI-*'. Default: all. "
            "With --agent, NAME=COLUMN says where one of its names is recorded.",
        ),
    ] = None,
    band: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=SIZE",
            help="The drift in a window, or the slow swing, that does not matter in a signal. "
            "Repeat it for others. Default: from the agent's model, if there is one.",
        ),
    ] = None,
    agent: Annotated[
        Path | None, typer.Option(metavar="AGENT.yaml", help="Show what it would have advised.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="Instead of the agent file's method.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with a plot.")
    ] = None,
    as_json: JsonFlag = False,
    time: recorded.Time = None,
    time_unit: recorded.Unit = None,
    sample: recorded.Sample = None,
    dates: recorded.Dates = None,
    timezone: recorded.Zone = None,
    decimal: recorded.Decimal = None,
    encoding: recorded.Encoding = None,
    sheet: recorded.Sheet = None,
    tags: recorded.Tags = None,
    good: recorded.Good = None,
) -> None:
    """Find the steady periods in recorded data, and what the agent would have advised."""
    length, period = recorded.duration(window, "--window"), recorded.duration(sample, "--sample")
    hints = Hints(time, time_unit, period, dates, timezone, decimal, encoding, sheet, tags, good)
    if report and report.exists() and data.exists() and report.samefile(data):
        raise InputError(Finding("this would overwrite the data", str(report), place="--report"))
    bands = [_band(text) for text in band or []]
    found, advice = _replay(data, hints, length, column or [], bands, _adviser(agent, method))
    if report:
        from trimtab.web.replay_report import write_replay_report

        write_replay_report(report, found, advice)
    if as_json:
        print_json(summary.document(found, advice))
    else:
        _show(found, advice)
        console.print(f"The plot is in {report}." if report else "--report FILE.html draws a plot.")


def _band(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        size = float(number)
    except ValueError:
        size = math.nan
    if not (name.strip() and 0 <= size < math.inf):
        message = f'"{text}" is not a name and a size of zero or more; write it like TI-101=0.05'
        raise InputError(Finding(message, place="--band"))
    return name.strip(), size


def _banded(signals: list[Signal], bands: list[tuple[str, float]]) -> list[Signal]:
    names = [signal.name for signal in signals]
    sizes: dict[str, float] = {}
    for pattern, size in bands:
        like = [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
        if not (named := [pattern] if pattern in names else like):
            message = f'no chosen signal is named "{pattern}" {suggest(pattern, names)}'
            raise InputError(Finding(message, place="--band"))
        sizes |= dict.fromkeys(named, size)
    return [replace(signal, band=sizes.get(signal.name, signal.band)) for signal in signals]


def _adviser(agent: Path | None, method: str | None) -> "Adviser | None":
    if agent is None:
        if method:
            raise InputError(
                Finding("a method needs an agent file: give --agent", place="--method")
            )
        return None
    from trimtab.replay.advice import Adviser

    return Adviser(agent, method)


def _replay(
    data: Path,
    hints: Hints,
    window: float | None,
    patterns: list[str],
    bands: list[tuple[str, float]],
    adviser: "Adviser | None",
) -> "tuple[Survey, list[Advice] | None]":
    with stages() as stage, recorded.reading(data, hints, stage("Reading")) as recording:
        if adviser is None:
            signals = _banded(choose(recording, patterns), bands)
            return survey(recording, signals, window, progress=stage("Testing")), None
        settings = adviser.settings.steady_state
        signals = _banded(adviser.signals(recording, patterns), bands)
        window = window or settings.window
        found = survey(recording, signals, window, settings.detector, stage("Testing"))
        return found, adviser.advise(found, stage("Optimizing"))


def _print(title: str, grid: summary.Grid) -> None:
    shown = table(*grid[0], title=title)
    for row in grid[1]:
        shown.add_row(*row)
    console.print(shown)


def _show(found: Survey, advice: "list[Advice] | None") -> None:
    _print("Signals", summary.signal_grid(found))
    if found.periods:
        _print("Steady periods", summary.period_grid(found, _PERIODS_SHOWN, _MEANS_SHOWN))
    if advice:
        _print("The agent's advice", summary.advice_grid(found, advice[:_PERIODS_SHOWN]))
    if len(found.periods) > _PERIODS_SHOWN:
        console.print(f"These are the first {_PERIODS_SHOWN} periods. --json gives them all.")
    if not found.periods and len(found.signals) > 1:
        console.print("The signals are never all steady at once. --column chooses fewer.")
    for hint in summary.hints(found):
        console.print(hint, soft_wrap=True)  # one line, for it has flags to copy
    facts = summary.facts(found)
    say(" ".join(f"{name}: {value}." for name, value in facts.items()))
