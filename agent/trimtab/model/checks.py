"""Checks of names and equations.

They read a document's raw data, not its settings, so that they still run when another part of the
file is malformed, and the user sees every problem at once.
"""

from collections.abc import Callable, Collection
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

from trimtab.errors import suggest
from trimtab.model.expressions import (
    CONSTANTS,
    ExpressionError,
    Node,
    names_in,
    parse_equation,
    parse_expression,
)
from trimtab.settings.document import Document
from trimtab.settings.yaml_tree import KeyPath

SECTIONS = ("inputs", "parameters", "states", "define")

Parsed = TypeVar("Parsed")


def parse_at(
    document: Document, path: KeyPath, text: Any, parse: Callable[[str], Parsed]
) -> Parsed | None:
    """What ``text`` parses to, or None. Validation reports a value that is not text at all."""
    if isinstance(text, str | int | float) and not isinstance(text, bool):
        try:
            return parse(str(text))
        except ExpressionError as error:
            document.report(path, str(error))
    return None


def check_names(document: Document, path: KeyPath, node: Node, known: Collection[str]) -> None:
    for name in names_in(node):
        if name not in known and name not in CONSTANTS:
            document.report(path, f'unknown name "{name}" {suggest(name, known, "known are")}')


def declared_names(document: Document) -> dict[str, str]:
    """Every name of a model or plant file, with its section."""
    names: dict[str, str] = {}
    for section in SECTIONS:
        for name in document.section(section):
            if names.setdefault(name, section) != section:
                document.report((section, name), f'"{name}" is already declared in {names[name]}')
    return names


def check_model(document: Document) -> None:
    names = declared_names(document)
    uses: dict[str, list[str]] = {}
    for name, text in document.section("define").items():
        if tree := parse_at(document, ("define", name), text, parse_expression):
            check_names(document, ("define", name), tree, names)
            uses[name] = names_in(tree)
    try:
        TopologicalSorter(uses).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        document.report(
            ("define", cycle[0]),
            f"circular definition: {' -> '.join(cycle)}; "
            "make one of them a state with an algebraic equation",
        )
    _check_equations(document, names, uses)
    for section in ("units", "sensors"):
        for name in document.section(section):
            if name not in names:
                document.report((section, name), f'the file has no "{name}" {suggest(name, names)}')


def _check_equations(document: Document, names: dict[str, str], uses: dict[str, list[str]]) -> None:
    states, equations = document.section("states"), document.items("equations")
    rated: set[str] = set()
    pending: list[str] = []
    for index, text in enumerate(equations):
        path = ("equations", index)
        if not (equation := parse_at(document, path, text, parse_equation)):
            continue
        check_names(document, path, equation.rate, names)
        pending += names_in(equation.rate)
        if (state := equation.state) is None:
            continue
        if state not in states:
            document.report(path, f"der({state}): there is no such state {suggest(state, states)}")
        elif state in rated:
            document.report(path, f"a second equation for der({state}); keep one")
        rated.add(state)
    if len(equations) != len(states):
        lacking = [state for state in states if state not in rated]
        hint = f" (no der() for {', '.join(lacking[:8])})" if lacking else ""
        document.report(
            ("equations",) if equations else ("states",),
            f"{len(equations)} equation(s) for {len(states)} state(s); each state needs one{hint}",
        )
    elif not document.findings:
        _check_states_appear(document, pending, uses)


def _check_states_appear(
    document: Document, pending: list[str], uses: dict[str, list[str]]
) -> None:
    reached: set[str] = set()
    while pending:
        if (name := pending.pop()) not in reached:
            reached.add(name)
            pending += uses.get(name, [])
    for state in document.section("states"):
        if state not in reached:
            document.report(
                ("states", state),
                f"no equation depends on {state}, so nothing fixes its steady state; "
                "give it an outflow or a controller, or leave it out",
            )
