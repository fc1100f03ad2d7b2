"""``trimtab fit``."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from trimtab.cli import fitting, recorded
from trimtab.cli.output import JsonFlag, console, errors, print_json, say, table
from trimtab.errors import Finding, InputError
from trimtab.fit import summary
from trimtab.fit.result import Fitted
from trimtab.table.hints import Hints
from trimtab.web.saving import saving


def _of_model(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="An existing model")


def _of_simulator(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="A simulator", **limits)


def command(
    data: Annotated[
        Path | None,
        typer.Argument(metavar="[DATA.csv]", help="A CSV, TSV or xlsx export, or a journal."),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Columns, patterns or NAME=COLUMN. For a simulator, ranges: A=0..10,B=1..2.",
        ),
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option(metavar="X,Y", help="What the model is to predict.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Default: model.yaml, or MODEL-fitted.yaml."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    validate: Annotated[
        Path | None, typer.Option(metavar="OTHER.csv", help="Test on these data instead.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with plots.")
    ] = None,
    as_json: JsonFlag = False,
    model: Annotated[Path | None, _of_model("MODEL.yaml", "Fit this model's parameters.")] = None,
    parameters: Annotated[
        list[str] | None, _of_model("K1,K2", "Default: all that the outputs depend on.")
    ] = None,
    function: Annotated[
        str | None, _of_simulator("FILE.py:NAME", "Run this Python function.")
    ] = None,
    fmu: Annotated[Path | None, _of_simulator("FILE.fmu", "Run this FMU.")] = None,
    samples: Annotated[
        int | None, _of_simulator("N", "Default: 100 for each input.", min=10, max=20_000)
    ] = None,
    jobs: Annotated[int | None, _of_simulator("N", "Default: one a core.", min=1)] = None,
    timeout: Annotated[
        str | None, _of_simulator("DURATION", "For each point. Default: 10min.")
    ] = None,
    settle: Annotated[
        str | None, _of_simulator("DURATION", "The FMU's settling time. Default: found.")
    ] = None,
    lag: Annotated[str | None, _of_simulator("DURATION", "The plant's time constant.")] = None,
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
    """Write a model from recorded data or from a simulator, or fit a model's parameters."""
    if sum(source is not None for source in (data, function, fmu)) != 1:
        message = "give one of DATA.csv, --function FILE.py:NAME and --fmu FILE.fmu"
        raise InputError(Finding(message))
    _needs("DATA.csv", data, model=model, validate=validate)
    _needs("--model", model, parameters=parameters)
    _needs(
        "--function or --fmu", function or fmu, samples=samples, jobs=jobs, timeout=timeout, lag=lag
    )
    _needs("--fmu", fmu, settle=settle)
    output = output or (model.with_stem(f"{model.stem}-fitted") if model else Path("model.yaml"))
    code = Path(function.rpartition(":")[0]) if function else None
    _check_targets(output, report, [data, validate, fmu, code], model, force)
    notes: list[str] = []
    if data:
        period = recorded.duration(sample, "--sample")
        hints = Hints(
            time, time_unit, period, dates, timezone, decimal, encoding, sheet, tags, good
        )
        wanted = fitting.Wanted(inputs or [], outputs or [], model, parameters or [], output)
        fitted = fitting.from_data(data, validate, hints, wanted, notes)
    else:
        effort = fitting.Effort(
            samples,
            jobs or _cores(),
            recorded.duration(timeout, "--timeout") or 600.0,
            recorded.duration(settle, "--settle"),
            recorded.duration(lag, "--lag"),
        )
        fitted = fitting.from_simulator(
            function or fmu or "", inputs or [], outputs or [], effort, notes
        )
    # A long fit leaves time for the file to appear.
    _check_targets(output, report, [], None, force)
    _save(fitted, output, report, notes)
    if as_json:
        print_json({"model": str(output), **summary.document(fitted), "notes": notes})
    else:
        _show(fitted)
    for warning in fitted.warnings:
        errors.print(f"Warning: {warning}", soft_wrap=True)
    if not as_json:
        plots = f"The plots are in {report}." if report else "--report FILE.html draws the fit."
        console.print(f"Wrote {output}. {plots}", soft_wrap=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _needs(what: str, given: object, **flags: object) -> None:
    for flag, value in flags.items():
        if value and not given:
            raise InputError(Finding(f"this flag needs {what}", place=f"--{flag}"))


def _check_targets(
    output: Path, report: Path | None, sources: list[Path | None], model: Path | None, force: bool
) -> None:
    for flag, path, kept in (
        ("--output", output, sources),
        ("--report", report, [*sources, model, output]),
    ):
        if path is None:
            continue
        if any(other and os.path.realpath(other) == os.path.realpath(path) for other in kept):
            cause = "the fit itself uses this file; name another"
        elif path.is_dir():
            cause = "this is a folder; name a file"
        elif path.is_file() and not force:
            cause = "this file exists, so nothing was written; name another, or give --force"
        else:
            continue
        raise InputError(Finding(cause, str(path), place=flag))


def _save(fitted: Fitted, output: Path, report: Path | None, notes: list[str]) -> None:
    """Both files or neither."""
    with saving(output) as file:
        file.write(fitted.text)
        if report:
            from trimtab.web.fit_report import write_fit_report

            write_fit_report(report, f"The fit of {output.name}", fitted, notes)


def _show(fitted: Fitted) -> None:
    for title, (headers, rows) in summary.grids(fitted).items():
        shown = table(*headers, title=title)
        for row in rows:
            shown.add_row(*row)
        console.print(shown)
    say(fitted.test)
