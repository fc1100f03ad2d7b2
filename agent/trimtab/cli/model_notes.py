"""What ``trimtab check`` says of a model or a plant file."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from trimtab.errors import Finding, InputError, SolveError
from trimtab.model.problem import Problem
from trimtab.model.symbolic import Model
from trimtab.model.table_ranges import TableRanges
from trimtab.project import load_model
from trimtab.settings.document import Document, Source
from trimtab.settings.plant import PlantFile

_AGENT_KEYS = {"model", "minimize", "maximize", "opcua", "setpoints", "measurements", "schedule"}
_MODEL_KEYS = {"inputs", "states", "define", "equations", "tables", "extends", "sensors", "events"}


def is_model(path: Path) -> bool:
    """Whether its keys are more those of a model or a plant file than an agent's."""
    with suppress(InputError):
        keys = Document(path).data.keys()
        return len(keys & _MODEL_KEYS) > len(keys & _AGENT_KEYS)
    return False


def model_notes(path: Path) -> list[Finding]:
    """What it is, and then its tables' notes. Raises InputError with all its problems."""
    spec, source = load_model(path)
    problem = Problem(Model(spec), "0")
    try:
        _ = problem.steady.anchor
    except SolveError as error:
        raise InputError(source.finding(("equations",), str(error))) from None
    kind = "plant" if isinstance(spec, PlantFile) else "model"
    sizes = f"{len(spec.inputs)} input(s) and {len(spec.states)} state(s)"
    what = Finding(f"a {kind} file with {sizes}; its agent file was not checked", str(path))
    return [what, *table_notes(problem, source)]


def table_notes(problem: Problem, source: Source) -> Iterator[Finding]:
    for name, excursion in TableRanges(problem).in_the_box().items():
        text = f"the inputs can have it read {excursion}; it continues in a straight line"
        yield source.finding(("tables", name), text)
