"""The ``trimtab`` command: finds the subcommand, and turns errors into exit statuses."""

import os
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from trimtab.cli.output import errors, printable
from trimtab.errors import InputError, TrimtabError

# In the order that a new user meets them.
COMMANDS = (
    *("demo", "init", "check", "analyze", "design", "rehearse", "replay", "simulate"),
    *("browse", "certificate", "run", "status", "report", "export", "schema"),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"trimtab {version('trimtab')}")
        raise typer.Exit


def _root(
    show_version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Keeps a process plant at its economic optimum, over OPC UA, although its model is wrong."""


def build(arguments: list[str]) -> typer.Typer:
    """The application. Only the command asked for is imported, which keeps start-up short."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    first = arguments[0] if arguments else ""
    for name in [first] if first in COMMANDS else [] if first == "--version" else COMMANDS:
        app.command(name)(import_module(f"trimtab.cli.commands.{name}").command)
    return app


def run(arguments: list[str]) -> int:
    """Runs one command line and gives its exit status: 0 done, 1 failed, 2 bad input."""
    try:
        build(arguments)(arguments, prog_name="trimtab")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 0
    except (TrimtabError, OSError) as error:
        errors.print("\n".join(map(printable, str(error).splitlines())), soft_wrap=True)
        return 2 if isinstance(error, InputError) else 1
    return 0


def main() -> None:
    # The matrices are small: more BLAS threads only add latency, and would compete with sampling.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        # A Windows console, or a pipe in a legacy code page, cannot show every unit.
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))
