"""A model, plant or agent file made plain, ready for its settings class and its checks."""

from collections.abc import Iterator

from trimtab.language.entries import Entries
from trimtab.language.extends import Merge, chain
from trimtab.language.ranges import Ranges
from trimtab.language.table_files import read_tables
from trimtab.model.checks import parameter_values
from trimtab.settings.document import Document
from trimtab.settings.yaml_tree import KeyPath

PLANT_KEYS = frozenset({"sensors", "events", "server"})


def make_plain(document: Document) -> Ranges:
    """For a model or a plant file. Raises InputError for what cannot be read or written out.

    A size such as N in ``x[1..N]`` has its last value in every file of the chain.
    """
    documents = chain(document)
    ranges = Ranges(parameter_values(*documents))
    for k, each in enumerate(documents):
        Entries(each, ranges).write_out()
        read_tables(each)
        if k:
            Merge(documents[k - 1], each).apply()
    _keep_sizes(document, ranges, _changed_by_events(document))
    return ranges


def make_agent_plain(agent: Document, ranges: Ranges | None) -> None:
    """``ranges`` are those of its model."""
    ranges = ranges or Ranges({})
    Entries(agent, ranges).write_out()
    blocks = (("parameters",), ("design", "disturbances"))
    _keep_sizes(agent, ranges, ((*path, name) for path in blocks for name in agent.section(*path)))


def _changed_by_events(document: Document) -> Iterator[KeyPath]:
    for number, event in enumerate(document.items("events")):
        for key in ("set", "wander") if isinstance(event, dict) else ():
            names = event[key] if isinstance(event.get(key), dict) else ()
            yield from (("events", number, key, name) for name in names)


def _keep_sizes(document: Document, ranges: Ranges, changed: Iterator[KeyPath]) -> None:
    for path in changed:
        if path[-1] in ranges.sizes:
            cause = f"{path[-1]} is used in an index or a range, so only the model can set it"
            document.report(path, cause)
