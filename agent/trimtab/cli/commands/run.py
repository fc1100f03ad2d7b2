"""``trimtab run``."""

import asyncio
import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli.output import AgentPath, DebugLog
from trimtab.cli.serving import run_agent
from trimtab.cli.shift_log import ShiftLog
from trimtab.errors import Finding, InputError
from trimtab.journal.writer import Journal
from trimtab.link.debug_log import debug_log
from trimtab.loop.events import Command
from trimtab.project import load_project
from trimtab.service.agent import Agent
from trimtab.service.worker import Worker


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def command(
    agent: AgentPath,
    speed: Annotated[
        float,
        typer.Option(envvar="TRIMTAB_SPEED", help="Plant seconds in one wall-clock second."),
    ] = 1.0,
    cycles: Annotated[int | None, typer.Option(min=1, help="Stop after so many cycles.")] = None,
    journal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="TRIMTAB_JOURNAL", help="Instead of AGENT.db."),
    ] = None,
    endpoint: Annotated[
        str | None,
        typer.Option(metavar="URL", envvar="TRIMTAB_ENDPOINT", help="Instead of the file's."),
    ] = None,
    web_host: Annotated[
        str | None, typer.Option(envvar="TRIMTAB_WEB_HOST", help="Where the page listens.")
    ] = None,
    web_port: Annotated[
        int | None, typer.Option(envvar="TRIMTAB_WEB_PORT", help="The page's port.")
    ] = None,
    log_format: Annotated[
        LogFormat, typer.Option(envvar="TRIMTAB_LOG_FORMAT", help="How to print the shift log.")
    ] = LogFormat.TEXT,
    resume: Annotated[
        bool, typer.Option("--resume", help="Lift a pause that the journal remembers.")
    ] = False,
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Believe the readings that the agent doubts.")
    ] = False,
    accept_tags: Annotated[
        str,
        typer.Option(
            metavar="CODE",
            envvar="TRIMTAB_ACCEPT_TAGS",
            help="Commission the changed tags whose alarm gives this code.",
        ),
    ] = "",
    retry_login: Annotated[
        bool, typer.Option("--retry-login", help="Do not wait after earlier refused log-ins.")
    ] = False,
    debug_file: DebugLog = None,
) -> None:
    """Run the agent against an OPC UA server, until it is stopped."""
    if not 0 < speed < math.inf:
        raise InputError(Finding(f"must be a positive number, not {speed:g}", place="--speed"))
    flags = {"opcua.endpoint": endpoint, "web.host": web_host, "web.port": web_port}
    project = load_project(agent, {key: flag for key, flag in flags.items() if flag is not None})
    _ = project.law

    async def serve(opened: Journal, worker: Worker, log: ShiftLog) -> None:
        live = Agent(
            project,
            opened,
            speed=speed,
            cycles=cycles,
            observer=log,
            accept_tags=accept_tags.strip().lower(),
            retry_login=retry_login,
        )
        if resume:
            live.handle.submit(Command("resume", origin="the command line"))
        if confirm:
            live.handle.submit(Command("confirm", origin="the command line"))
        await run_agent(live, worker, log)

    with (
        debug_log(debug_file),
        Journal(journal or project.journal_path) as opened,
        Worker(project) as worker,
        ShiftLog(as_json=log_format is LogFormat.JSON) as log,
    ):
        asyncio.run(serve(opened, worker, log))
