"""``trimtab replay``."""

import math
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trimtab.cli.output import JsonFlag, console, errors, print_json, progress, table
from trimtab.durations import parse_duration
from trimtab.errors import Finding, InputError, suggest
from trimtab.replay import summary
from trimtab.replay.survey import Survey, survey
from trimtab.table.hints import DateOrder, DecimalMark, Hints, Progress, TimeUnit
from trimtab.table.recording import read_recording
from trimtab.table.signals import Signal, choose

if TYPE_CHECKING:
    from trimtab.replay.advice import Advice, Adviser

_PERIODS_SHOWN = 30
_MEANS_SHOWN = 4


def _hint(metavar: str | None, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="If the file is ambiguous")


def command(
    data: Annotated[Path, typer.Argument(metavar="DATA.csv", help="A CSV, TSV or xlsx export.")],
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
    time: Annotated[str | None, _hint("COLUMN", "The column that holds the time.")] = None,
    time_unit: Annotated[TimeUnit | None, _hint(None, "Of times that are numbers.")] = None,
    sample: Annotated[str | None, _hint("DURATION", "The time between rows, if none.")] = None,
    dates: Annotated[DateOrder | None, _hint("ORDER", "day-, month- or year-first.")] = None,
    timezone: Annotated[str | None, _hint("ZONE", "Of local times, as in Europe/Oslo.")] = None,
    decimal: Annotated[DecimalMark | None, _hint(None, "The decimal mark.")] = None,
    encoding: Annotated[str | None, _hint("NAME", "A code page, such as cp1251.")] = None,
    sheet: Annotated[str | None, _hint("NAME", "The sheet of a workbook.")] = None,
    tags: Annotated[str | None, _hint("COLUMN", "The names, if each value has a row.")] = None,
) -> None:
    """Find the steady periods in recorded data, and what the agent would have advised."""
    length, period = _duration(window, "--window"), _duration(sample, "--sample")
    hints = Hints(time, time_unit, period, dates, timezone, decimal, encoding, sheet, tags)
    if report and report.exists() and data.exists() and report.samefile(data):
        raise InputError(Finding("this would overwrite the data", str(report), place="--report"))
    bands = [_band(text) for text in band or []]
    found, advice = _replay(data, hints, length, column or [], bands, _adviser(agent, method))
    for note in found.recording.notes:
        errors.print(note, soft_wrap=True)
    if report:
        from trimtab.web.replay_report import write_replay_report

        write_replay_report(report, found, advice)
    if as_json:
        print_json(summary.document(found, advice))
    else:
        _show(found, advice)
        console.print(f"The plot is in {report}." if report else "--report FILE.html draws a plot.")


def _duration(text: str | None, flag: str) -> float | None:
    try:
        seconds = None if text is None else parse_duration(text)
    except ValueError as error:
        raise InputError(Finding(str(error), place=flag)) from None
    if seconds == 0:
        raise InputError(Finding("the duration must be longer than zero", place=flag))
    return seconds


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
    with progress() as bar:

        def stage(name: str) -> Progress:
            task = bar.add_task(name, total=1.0)
            return lambda share: bar.update(task, completed=share)

        recording = read_recording(data, hints, stage("Reading"))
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
        console.print(hint, soft_wrap=True)
    facts = summary.facts(found)
    console.print(" ".join(f"{name}: {value}." for name, value in facts.items()), soft_wrap=True)
