"""``trimtab check``."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from trimtab.cli.model_notes import is_model, model_notes, table_notes
from trimtab.cli.output import AgentPath, DebugLog, JsonFlag, errors, print_json, printable, say
from trimtab.cli.suggestions import suggestions
from trimtab.errors import Finding, InputError, SolveError, TrimtabError
from trimtab.model.optimum import best_optimum
from trimtab.model.trees import names_in
from trimtab.project import Project, load_plant, load_project
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Document, Source
from trimtab.signals import SWITCH

_FEW_SAMPLES, _ADVISED_SAMPLES = 20, 60


def command(
    agent: AgentPath,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also check the tags on the server. Writes nothing.")
    ] = False,
    endpoint: Annotated[
        str | None,
        typer.Option(metavar="URL", envvar="TRIMTAB_ENDPOINT", help="Instead of the file's."),
    ] = None,
    plant: Annotated[
        Path | None, typer.Option(metavar="PLANT.yaml", help="Also check a plant file against it.")
    ] = None,
    try_writes: Annotated[
        bool,
        typer.Option("--try-writes", help="With --connect: write each tag's present value back."),
    ] = False,
    journal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="TRIMTAB_JOURNAL", help="Instead of AGENT.db."),
    ] = None,
    debug_file: DebugLog = None,
    as_json: JsonFlag = False,
) -> None:
    """List every problem in an agent, model or plant file and, with --connect, on the server."""
    if try_writes and not connect:
        raise InputError(Finding("it goes with --connect", place="--try-writes"))
    if (alone := is_model(agent)) and connect:
        raise InputError(Finding("it needs an agent file", str(agent), place="--connect"))
    problems: list[Finding] = []
    notes: list[Finding] = []
    project, status = None, 2
    try:
        if alone:
            notes += model_notes(agent)
        else:
            project = load_project(agent, {"opcua.endpoint": endpoint} if endpoint else None)
            notes += [*_notes(project), *suggestions(project)]
            notes += table_notes(project.problem, project.model_source)
            _ = project.law
    except InputError as error:
        problems += error.findings
    if plant:
        found, switches = _check_plant(project, plant)
        problems, notes = problems + found, notes + switches
        if not problems:
            notes += [note for note in model_notes(plant)[1:] if note not in notes]
    if connect:
        try:
            from trimtab.link.debug_log import debug_log

            with debug_log(debug_file):
                found, warnings = _check_server(
                    agent, endpoint, project, journal, try_writes and not problems
                )
            problems, notes = problems + found, notes + warnings
        except TrimtabError as error:
            status = 2 if problems or isinstance(error, InputError) else 1
            problems.append(Finding(str(error)))
    if as_json:
        listed = {"problems": [asdict(f) for f in problems], "notes": [asdict(f) for f in notes]}
        print_json({"ok": not problems, **listed})
    else:
        _show(agent, problems, notes, connect)
    if problems:
        raise typer.Exit(status)


def _show(agent: Path, problems: list[Finding], notes: list[Finding], connect: bool) -> None:
    for note in notes:
        say(f"note: {note}")
    for problem in problems:
        errors.print(printable(str(problem)), soft_wrap=True)
    if problems:
        errors.print(f"{len(problems)} problem{'s' * (len(problems) > 1)} found.")
    else:
        checked = "in the files or on the server" if connect else "in the files"
        say(f"{agent}: no problems {checked}.")


def _check_plant(project: Project | None, path: Path) -> tuple[list[Finding], list[Finding]]:
    from trimtab_sim.bench import Bench

    try:
        plant = load_plant(path)
        if project is None:
            return [], []
        switches = project.problem.switches(Bench(project, plant, 0).wiring.encodings)
    except InputError as error:
        return list(error.findings), []
    text, names = f"the plant's tag has only a few values: {SWITCH}", project.problem.inputs
    return [], [
        project.source.finding(("setpoints", names[k]), text) for k in np.flatnonzero(switches)
    ]


def _check_server(
    agent: Path,
    endpoint: str | None,
    project: Project | None,
    journal: Path | None,
    try_writes: bool,
) -> tuple[list[Finding], list[Finding]]:
    from trimtab.journal.reader import JournalReader
    from trimtab.link.inspection import inspect_server

    settings, source, bounds = None, Source(), {}
    if project:
        settings, source = project.settings, project.source
        bounds = {name: (entry.min, entry.max) for name, entry in project.model.inputs.items()}
    else:  # a mistake in the model need not hide those on the server
        with suppress(InputError):
            document = Document(agent)
            if endpoint:
                document.override(("opcua", "endpoint"), endpoint)
            settings, source = document.validate(AgentFile), document.source
    if settings is None:
        return [], [Finding("the server was not checked: mend the file first")]
    journal, commissioning = journal or settings.journal.path or agent.with_suffix(".db"), None
    if journal.exists():
        with JournalReader(journal) as reader:
            commissioning = reader.commissioning()
    return asyncio.run(inspect_server(settings, source, bounds, commissioning, try_writes))


def _notes(project: Project) -> Iterator[Finding]:
    """What is allowed, but worth knowing before the first run."""
    settings, problem = project.settings, project.problem

    def note(*path: Any, text: str) -> Finding:
        return project.source.finding(path, text)

    goal = "minimize" if settings.minimize else "maximize"
    subjects = [(goal, "the objective"), *(("constraints", limit.name) for limit in problem.limits)]
    for row, (key, subject) in enumerate(subjects):
        if states := problem.unmeasured(row):
            needs = f"{subject} needs {', '.join(states[:6])}{', ...' * (len(states) > 6)}"
            yield note(key, text=f"{needs}: not measured, so that part comes from the model")
    if not problem.modelled.all():
        names = ", ".join(np.array(problem.measurements)[~problem.modelled])
        yield note("measurements", text=f"no model of {names}: learned from measurements alone")
    if settings.mode == "advisory":
        yield note("mode", text='advisory: nothing is written without "mode: closed_loop"')
    yield from _unlimited_moves(project)
    if settings.max_probe_cost is not None and project.method_options.name != "auto":
        yield note("max_probe_cost", text="only the method auto keeps to it")
    limited = {n for x in problem.limits for side in x.sides(()) for n in names_in(side.node)}
    if (loads := sorted(limited & settings.live_parameters.keys())) and not settings.baseline:
        text = f"a limit moves with {loads[0]}, but the benefit is counted from fixed setpoints"
        yield note("parameters", loads[0], text=f'{text}; give a "baseline" that follows it')
    if (count := settings.steady_state.window / settings.schedule.sample) < _FEW_SAMPLES:
        text = f"only {count:.3g} samples in a window; {_ADVISED_SAMPLES} give a sound verdict"
        yield note("steady_state", "window", text=text)
    if problem.modelled.all():
        with suppress(SolveError):
            if not best_optimum(problem, problem.model.p_nominal).feasible:
                yield note("constraints", text="in the model, no inputs meet all of them")


def _unlimited_moves(project: Project) -> Iterator[Finding]:
    for name, setpoint in project.settings.setpoints.items():
        if setpoint.max_move is None:
            path, ends = ("setpoints", name), project.model.inputs[name]
            yield project.source.finding(path, "no max_move: one move may cross the whole range")
            if (ends.min, ends.max) == (0, 1):
                yield project.source.finding(path, f"if its tag holds only 0 or 1: {SWITCH}")
