"""Writes a model file again with fitted parameters, and otherwise as its author left it."""

import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path

import yaml

from trimtab.errors import Finding, InputError
from trimtab.fit.estimation import Verdict
from trimtab.fit.wording import comment, number, remarked, scalar
from trimtab.settings.document import MAX_BYTES
from trimtab.settings.model import ModelFile
from trimtab.settings.text import read_text

_NAMES_FILES = re.compile(r"\b(extends|tables|server)\W?\s*:")


def calibrated_text(
    source: Path,
    target: Path,
    header: str,
    spec: ModelFile,
    verdicts: Mapping[str, Verdict],
) -> str:
    """A copy with the new numbers, or else a file that extends the old one."""
    remarks = {}
    for name, verdict in verdicts.items():
        known = math.isfinite(verdict.error)
        error = f"standard error {verdict.error:.2g}" if known else "not fixed by the data"
        remarks[name] = f"{error}; it was {spec.parameters[name]:.6g}"
    values = {name: number(verdict.value, 7) for name, verdict in verdicts.items()}
    changes = {name: _changes(spec, name, value) for name, value in values.items()}
    text = read_text(source, MAX_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    moved = source.resolve().parent != target.resolve().parent
    names_files = _NAMES_FILES.search(re.sub(r"(^|\s)#.*", "", text))
    if not (moved and names_files) and (copy := _replaced(text, changes)):
        lines = [comment(f"  {name} = {values[name]}: {remarks[name]}")[0] for name in values]
        return "\n".join([header.rstrip(), *lines, copy.rstrip()]) + "\n"
    if source.resolve() == target.resolve():
        message = "its parameters cannot be replaced where they stand; name another file"
        raise InputError(Finding(message, str(source), place="--output"))
    base = Path(os.path.relpath(source.resolve(), target.resolve().parent)).as_posix()
    lines = [
        remarked(f"  {scalar(name)}: {_entry(changes[name])}", remarks[name]) for name in values
    ]
    top = [header.rstrip(), "format: 1", f"extends: {json.dumps(base, ensure_ascii=False)}"]
    return "\n".join([*top, "parameters:", *lines]) + "\n"


def _changes(spec: ModelFile, name: str, value: str) -> dict[str, str]:
    """The keys of a parameter that change: its value, and an end that it has passed."""
    entry = spec.ranges.get(name)
    if entry is None or entry.covers(float(value)):
        return {"value": value}
    return {"value": value, "min" if float(value) < entry.ends[0] else "max": value}


def _entry(keys: Mapping[str, str]) -> str:
    block = ", ".join(f"{key}: {value}" for key, value in keys.items())
    return f"{{{block}}}" if len(keys) > 1 else keys["value"]


def _replaced(text: str, changes: Mapping[str, Mapping[str, str]]) -> str | None:
    """None unless each value stands by itself in the file's own ``parameters``."""
    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.YAMLError:
        return None
    block = next(
        (node for key, node in getattr(root, "value", ()) if key.value == "parameters"), None
    )
    entries = block.value if isinstance(block, yaml.MappingNode) else []
    nodes = []
    for key, node in (entry for entry in entries if entry[0].value in changes):
        if text[node.start_mark.index] in "&*":
            return None
        is_block, wanted = isinstance(node, yaml.MappingNode), changes[key.value]
        parts = [(k.value, part) for k, part in node.value] if is_block else [("value", node)]
        nodes += [(wanted[k], part) for k, part in parts if k in wanted]
    for new, node in reversed(nodes):
        start, end = node.start_mark.index, node.end_mark.index
        if not isinstance(node, yaml.ScalarNode) or text[start] in "&*":
            return None
        # A comment after the value stays in its column, if there is room.
        if gap := re.match(r" +(?=#)", text[end:]):
            end += gap.end()
        value = f"{new} ".ljust(end - start) if gap else new
        text = text[:start] + value + text[end:]
    return text if len(nodes) == sum(map(len, changes.values())) else None
