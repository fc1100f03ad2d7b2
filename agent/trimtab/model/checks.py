"""Checks of names and equations.

They read a document's raw data, not its settings, so that they still run when another part of the
file is malformed, and the user sees every problem at once.
"""

import math
from collections.abc import Callable, Collection
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

from trimtab.errors import suggest
from trimtab.model.algebra import CASADI
from trimtab.model.expressions import (
    ARITY,
    ExpressionError,
    Tables,
    parse_equation,
    parse_expression,
)
from trimtab.model.trees import CONSTANTS, Delay, Lookup, Node, names_in, table_key, walk
from trimtab.settings.document import Document
from trimtab.settings.yaml_tree import KeyPath

SECTIONS = ("inputs", "parameters", "states", "define")
MAX_DELAYS, MAX_POINTS_READ = 100, 100_000

Parsed = TypeVar("Parsed")


class Vocabulary:
    """The names and tables that a file's expressions may use."""

    def __init__(self, document: Document, names: Collection[str], model: Document | None) -> None:
        self._document, self._names = document, dict.fromkeys(names)
        written = model.section("tables") if model else {}
        self.tables = {
            n: 1 + (isinstance(x, dict) and x.get("z") is not None) for n, x in written.items()
        }
        self._known = {*names, *CONSTANTS, *map(table_key, self.tables)}
        self.trees: list[tuple[KeyPath, Node]] = []
        """Every expression that has been checked."""
        self._told: set[tuple[object, ...]] = set()

    def parse(
        self, path: KeyPath, text: Any, parse: Callable[[str, Tables], Parsed]
    ) -> Parsed | None:
        """What ``text`` parses to, or None. Validation reports a value that is not text at all."""
        if isinstance(text, str | int | float) and not isinstance(text, bool):
            try:
                return parse(str(text), self.tables)
            except ExpressionError as error:
                if self.is_first(path, None):
                    self._document.report(path, str(error))
        return None

    def check(self, path: KeyPath, node: Node) -> None:
        self.trees.append((path, node))
        for name in names_in(node):
            if name not in self._known and self.is_first(path, name.partition("[")[0]):
                self._document.report(path, f'unknown name "{name}" {self._advice(name)}')

    def is_first(self, path: KeyPath, subject: str | None) -> bool:
        """A line that is written out many times has each of its mistakes as many times."""
        count = len(self._told)
        self._told.add((self._document.source.finding(path, ""), subject))
        return len(self._told) > count

    def _advice(self, name: str) -> str:
        if name in self.tables:
            return f"(that is a table; write {name}(...))"
        return suggest(name, self._names, "known are")


def declared_names(document: Document) -> dict[str, str]:
    """Every name of a model or plant file, with its section."""
    names: dict[str, str] = {}
    for section in SECTIONS:
        for name in document.section(section):
            if names.setdefault(name, section) != section:
                document.report((section, name), f'"{name}" is already declared in {names[name]}')
    return names


def parameter_values(*documents: Document) -> dict[str, float]:
    """Those that are written as numbers, with or without a range. The last document prevails."""
    values: dict[str, Any] = {}
    for document in documents:
        for name, entry in document.section("parameters").items():
            values[name] = (
                entry.get("value", values.get(name)) if isinstance(entry, dict) else entry
            )
    return {name: value for name, value in values.items() if type(value) in (int, float)}


def check_model(document: Document) -> None:
    names = declared_names(document)
    vocabulary = Vocabulary(document, names, document)
    uses: dict[str, list[str]] = {}
    for name, text in document.section("define").items():
        if tree := vocabulary.parse(("define", name), text, parse_expression):
            vocabulary.check(("define", name), tree)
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
    _check_equations(document, vocabulary, uses)
    _check_tables(document, vocabulary.trees)
    _check_delays(document, vocabulary.trees)
    for section in ("units", "sensors"):
        for name in document.section(section):
            if name not in names and vocabulary.is_first((section, name), None):
                document.report((section, name), f'the file has no "{name}" {suggest(name, names)}')


def _check_tables(document: Document, trees: list[tuple[KeyPath, Node]]) -> None:
    sizes = {}
    for name, entry in document.section("tables").items():
        if name in (*ARITY, "sum", "der"):
            document.report(("tables", name), f"{name}() is built in; give the table another name")
        axes = (
            [entry.get(key) for key in "xy"[: 1 + ("z" in entry)]]
            if isinstance(entry, dict)
            else []
        )
        sizes[name] = math.prod(len(axis) for axis in axes if isinstance(axis, list))
    read = sum(sizes[x.table] for _, tree in trees for x in walk(tree) if isinstance(x, Lookup))
    if read > MAX_POINTS_READ:
        cause = f"{read:,} points, counted at each use, are over the limit of {MAX_POINTS_READ:,}"
        document.report(("tables",), cause)


def _check_delays(document: Document, trees: list[tuple[KeyPath, Node]]) -> None:
    delays = {x: path for path, tree in trees for x in walk(tree) if isinstance(x, Delay)}
    if len(delays) > MAX_DELAYS:
        cause = f"the model has {len(delays):,} delays, over the limit of {MAX_DELAYS}"
        document.report(list(delays.values())[MAX_DELAYS], cause)
        return
    numbers = {n: CASADI.number(str(x)) for n, x in parameter_values(document).items()}
    for delay, path in delays.items():
        if {*names_in(delay.time)} <= numbers.keys():
            time = float(CASADI.build(delay.time, numbers))
            if not 0 <= time < math.inf:
                document.report(path, f"a delay of {time:g}; its time must be zero or more")


def _check_equations(
    document: Document, vocabulary: Vocabulary, uses: dict[str, list[str]]
) -> None:
    states, equations = document.section("states"), document.items("equations")
    rated: set[str] = set()
    pending: list[str] = []
    for index, text in enumerate(equations):
        path = ("equations", index)
        if not (equation := vocabulary.parse(path, text, parse_equation)):
            continue
        vocabulary.check(path, equation.rate)
        pending += names_in(equation.rate)
        if (state := equation.state) is None:
            continue
        if state not in states:
            if vocabulary.is_first(path, "der"):
                document.report(
                    path, f"der({state}): there is no such state {suggest(state, states)}"
                )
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
