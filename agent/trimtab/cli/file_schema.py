"""JSON Schemas of the three files, made from the settings classes."""

import json
from typing import Any

from pydantic.json_schema import models_json_schema

from trimtab.control.registry import CONTROL_LAWS, law_type
from trimtab.methods.registry import METHODS, method_type
from trimtab.settings.agent import AgentFile
from trimtab.settings.model import ModelFile
from trimtab.settings.plant import PlantFile

_FILES = {"agent": AgentFile, "model": ModelFile, "plant": PlantFile}


def _tidy(node: Any) -> Any:
    """Drops defaults that are held in another form than they are written in, such as seconds."""
    if isinstance(node, list):
        return [_tidy(item) for item in node]
    if not isinstance(node, dict):
        return node
    default = node.get("default")
    if (
        default is None
        or isinstance(default, dict)
        or (node.get("type") == "string" and not isinstance(default, str))
    ):
        node = {key: value for key, value in node.items() if key != "default"}
    if node.get("type") == "object" and isinstance(node.get("additionalProperties"), dict):
        # Under a name with a range, any value may be a list with one for each element.
        node = node | {"patternProperties": {r"\.\.|\[[^\]]*[A-Za-z]": {}}}
    return {k: _tidy(v) for k, v in node.items() if not (k == "title" and isinstance(v, str))}


def _allow_extends(root: dict[str, Any], definitions: dict[str, Any]) -> None:
    """A file that extends another may leave out what that one has."""
    about = "A model or plant file to start from. Entries here are merged into its own, by name."
    root["properties"]["extends"] = {"type": "string", "description": about}
    complete = {"additionalProperties": {"required": definitions["Input"].pop("required")}}
    root["if"] = {"required": ["extends"]}
    root["else"] = {"required": root.pop("required"), "properties": {"inputs": complete}}
    del definitions["Table"]["required"], definitions["Parameter"]["required"]
    for key in ("parameters", "tables", "define", "units"):
        block = root["properties"][key]
        block["additionalProperties"] = {"anyOf": [block["additionalProperties"], {"type": "null"}]}


def schema_text(kind: str) -> str:
    blocks: dict[str, dict[str, Any]] = {}
    if kind == "agent":
        blocks["method"] = {name: method_type(name).options_type for name in METHODS}
        blocks["control"] = {name: law_type(name).options_type for name in CONTROL_LAWS}
    classes: list[Any] = [
        _FILES[kind],
        *(options for block in blocks.values() for options in block.values()),
    ]
    references, shared = models_json_schema([(cls, "validation") for cls in dict.fromkeys(classes)])
    root = shared["$defs"].pop(_FILES[kind].__name__)
    for key, block in blocks.items():
        named = [
            {**references[options, "validation"], "properties": {"name": {"const": name}}}
            for name, options in block.items()
        ]
        root["properties"][key]["anyOf"] = [{"enum": list(block)}, *named]
    if kind != "agent":
        _allow_extends(root, shared["$defs"])
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return json.dumps({"$schema": dialect, **_tidy(root | shared)}, indent=1) + "\n"
