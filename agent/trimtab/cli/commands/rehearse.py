"""``trimtab rehearse``."""

import math
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from trimtab.cli.folding import folded
from trimtab.cli.output import (
    AgentPath,
    JsonFlag,
    console,
    errors,
    print_blocks,
    print_json,
    progress,
    table,
)
from trimtab.durations import format_duration
from trimtab.errors import Finding, InputError
from trimtab.loop.description import describe_run
from trimtab.project import Project, load_plant
from trimtab.settings.plant import PlantFile
from trimtab.web.rehearsal_scores import score_blocks
from trimtab_sim.external.sources import names_simulator
from trimtab_sim.length import length_of
from trimtab_sim.rehearsal import load_for_rehearsal, rehearse_project, rehearse_simulator
from trimtab_sim.results import Rehearsal, Run

_MOST_ALARMS = 3


def command(
    agent: AgentPath,
    plant: Annotated[
        str,
        typer.Option(
            "--plant",
            metavar="PLANT",
            help="A plant file, FILE.py:Class, module:Class or FILE.fmu.",
        ),
    ],
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Instead of the file's method. Repeat it to compare."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How many noise seeds, from 0.")] = 1,
    cycles: Annotated[
        int | None, typer.Option(min=1, help="Steady states in each run; 25 by default.")
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Plant time in each run, such as 25h, in place of cycles."
        ),
    ] = None,
    instant: Annotated[
        bool, typer.Option("--instant", help="Skip the dynamics: one noisy sample a cycle.")
    ] = False,
    jobs: Annotated[int, typer.Option(min=0, help="Parallel seeds; 0 is one a core.")] = 0,
    log: Annotated[bool, typer.Option("--log", help="Show the first seed's shift log.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the agent on a simulated plant in virtual time, and score what it does."""
    count, seconds = length_of(cycles, duration)
    projects, spec = _load(agent, plant, method)
    with progress() as bar:
        task = bar.add_task("Rehearsing", total=seeds * len(projects))
        options = range(seeds), count, instant, jobs, lambda _: bar.advance(task), seconds
        results = [
            rehearse_project(project, spec, *options)
            if spec
            else rehearse_simulator(project, plant, *options, apart=True)
            for project in projects
        ]
    if report:
        from trimtab.web.rehearsal_report import write_rehearsal_report

        documents = [_document(result, curves=True) for result in results]
        write_rehearsal_report(
            report, describe_run(projects[0], 0.0, 1.0), documents, bool(seconds)
        )
        errors.print(f"Wrote {report}", soft_wrap=True)
    documents = [_document(result) for result in results]
    if as_json:
        print_json(documents[0] | ({"methods": documents} if len(results) > 1 else {}))
    else:
        if log:
            for project, result in zip(projects, results, strict=True):
                _show_log(project, result.runs[0])
        elif len(results) == 1 and spec and not seconds:
            _show_points(projects[0], results[0])
        print_blocks(score_blocks(documents, projects[0].objective_unit, bool(seconds)))
    for result in results:
        _warn_of_alarms(result)
    stalled = [(result, run) for result in results for run in result.runs if run.stalled]
    for result, run in stalled:
        where = f"{result.method}, seed {run.seed}, after {len(run.points)} cycles"
        errors.print(f"Gave up ({where}): {run.stalled}", soft_wrap=True)
    if stalled:
        raise typer.Exit(1)


def _warn_of_alarms(result: Rehearsal) -> None:
    """Poor scores are easily blamed on the method when the cause was an alarm."""
    alarms = Counter(
        text for run in result.runs for text in dict.fromkeys(alarm.text for alarm in run.alarms)
    )
    for text, seeds in alarms.most_common(_MOST_ALARMS):
        where = f"{result.method}, {seeds} of {len(result.runs)} seeds"
        errors.print(f"Alarm ({where}): {text}", soft_wrap=True)


def _load(
    agent: Path, plant: str, methods: list[str] | None
) -> tuple[list[Project], PlantFile | None]:
    """Reports what is wrong with all the files together. A class or an FMU has no plant file."""
    findings: list[Finding] = []
    projects, is_file = [], not names_simulator(plant)
    for name in list(dict.fromkeys(methods)) if methods else [None]:
        try:
            projects.append(load_for_rehearsal(agent, name, served=is_file))
        except InputError as error:
            findings += error.findings
    try:
        spec = load_plant(plant) if is_file else None
    except InputError as error:
        findings += error.findings
    if findings:
        raise InputError(*dict.fromkeys(findings))
    return projects, spec


def _document(result: Rehearsal, curves: bool = False) -> dict[str, Any]:
    return {
        "method": result.method,
        "against": "holding still" if result.runs[0].objective else "optimum",
        "summed_loss": result.summed_loss,
        "final_loss": result.final_loss,
        "share_over": result.share_over,
        "scores": asdict(result.scores),
        "runs": [
            {
                "seed": run.seed,
                "stalled": run.stalled,
                "points": [asdict(point) for point in run.points],
                "loss_unit": run.loss_unit and asdict(run.loss_unit),
                "duration": run.duration,
                "start": run.start,
                "moves": [vars(move) for move in run.moves],
                "alarms": [vars(alarm) for alarm in run.alarms],
                "scores": asdict(run.scores),
                "benefit": asdict(run.benefit),
            }
            | (_plotted(run) if curves else {})
            for run in result.runs
        ],
    }


def _plotted(run: Run) -> dict[str, Any]:
    objective = run.objective and vars(run.objective)
    return {"curves": [vars(curve) for curve in run.curves], "objective": objective}


def _figure(value: float | None, style: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, style)


def _show_log(project: Project, run: Run) -> None:
    for line in folded(describe_run(project, 0.0, 1.0), run.records):
        console.print(f"{format_duration(line.time):>8}  {line.text}", soft_wrap=True)


def _show_points(project: Project, result: Rehearsal) -> None:
    names = project.problem.inputs
    headers = ("cycle", "time", *names, "objective", "optimum", "loss", "then")
    points = table(*headers, title=f"{project.name}, seed {result.runs[0].seed}")
    for cycle, point in enumerate(result.runs[0].points, start=1):
        points.add_row(
            str(cycle),
            format_duration(point.time),
            *(f"{point.inputs[name]:.4g}" for name in names),
            _figure(point.objective, ".5g"),
            _figure(point.optimum, ".5g"),
            _figure(point.loss, ".1%")
            + (" over" if point.over else " beyond" if point.excess else ""),
            point.kind,
        )
    console.print(points)
