"""YAML text to plain data, with the line of every key.

PyYAML only parses here. Its own constructor would drop a duplicate key, turn the names ``on`` and
``no`` into booleans and ``010`` into 8, leave ``1e6`` as text, and expand aliases without limit.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

KeyPath = tuple[str | int, ...]

MAX_DEPTH = 32
MAX_ALIASES = 10_000
MAX_VALUES = 300_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_NUMBER = re.compile(r"[-+]?([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_INDEX = re.compile(r"(?<=\w)(\[[^][{}:#\"'\n]{1,80}\])+|(?<=[\w.=])\{(i|\w+\.\.\w+)\}")
_MASK = str.maketrans("[]{},", "\ue000\ue001\ue002\ue003\ue004")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
# Text pasted from a word processor or a web page.
_TYPOGRAPHY = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\u2212": "-"}
)


class YamlError(Exception):
    """The text cannot be read as YAML, or is past a limit."""

    def __init__(self, message: str, line: int | None) -> None:
        super().__init__(message)
        self.line = line


def plain_scalar(text: str) -> Any:
    """The value of unquoted text: a number, a boolean, nothing, or the text itself."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _NUMBER.fullmatch(text):
        return float(text.replace("_", ""))
    return _WORDS.get(text.lower(), text)


class YamlTree:
    """``data`` is the document; ``duplicates`` lists (path, line, line of the first use)."""

    def __init__(self, text: str) -> None:
        text = text.translate(_TYPOGRAPHY)
        # Inside {...} or [...], YAML wants quotes round x[1] and max(a, b). What is meant without
        # them is clear, so such a file is read again with those brackets and commas masked.
        try:
            self._parse(text, {})
            if not self._cut_short:
                return
        except YamlError:
            if _masked(text) == text:
                raise
        self._parse(_masked(text), {mask: sign for sign, mask in _MASK.items()})

    def _parse(self, text: str, unmask: dict[int, int]) -> None:
        self.data: Any = None
        self.lines: dict[KeyPath, int] = {}
        self.duplicates: list[tuple[KeyPath, int, int]] = []
        self._anchors: dict[str, Any] = {}
        self._values = self._aliases = 0
        self._unmask, self._cut_short = unmask, False
        self._events: Iterator[Any] = iter(yaml.parse(text, Loader=_LOADER))
        try:
            self._read_stream()
        except yaml.MarkedYAMLError as error:
            raise _syntax_error(error, text) from None
        except yaml.reader.ReaderError as error:
            line = text.encode().count(b"\n", 0, error.position) + 1
            raise YamlError("a control character: this is not a text file", line) from None

    def _read_stream(self) -> None:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                first = next(self._events)
                document = self._read(first, ())
                if self.data is None:
                    self.data = document
                elif document is not None:
                    raise YamlError('a second document after "---"; keep one', _line(first))

    def _count(self, path: KeyPath, line: int) -> None:
        self._values += 1
        if len(path) > MAX_DEPTH:
            raise YamlError(f"nested deeper than the limit of {MAX_DEPTH} levels", line)
        if self._values > MAX_VALUES:
            raise YamlError(f"over the limit of {MAX_VALUES:,} values, aliases expanded", line)
        self.lines.setdefault(path, line)

    def _read(self, event: Any, path: KeyPath) -> Any:
        line = _line(event)
        if isinstance(event, yaml.AliasEvent):
            return self._expand(str(event.anchor), path, line)
        self._count(path, line)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str", "tag:yaml.org,2002:float"):
            raise YamlError(f'the YAML tag "{event.tag}" is not allowed', line)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            text = event.value.translate(self._unmask)
            self._cut_short |= not event.style and text.count("(") > text.count(")")
            value = text if event.style or event.tag else plain_scalar(text)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._read(item, (*path, len(value))))
        else:
            value = self._read_mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _read_mapping(self, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise YamlError("a key must be a plain name", _line(event))
            key = event.value.translate(self._unmask)
            first = self.lines.setdefault((*path, key), _line(event))
            value = self._read(next(self._events), (*path, key))
            if key == "<<":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise YamlError('"<<" needs a mapping to merge', _line(event))
                    merged = source | merged
            elif key in own:
                self.duplicates.append(((*path, key), _line(event), first))
            else:
                own[key] = value
        return merged | own

    def _expand(self, anchor: str, path: KeyPath, line: int) -> Any:
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise YamlError(f"over the limit of {MAX_ALIASES:,} aliases", line)
        if anchor not in self._anchors:
            raise YamlError(f'the alias "*{anchor}" has no complete anchor above it', line)
        return self._copy(self._anchors[anchor], path, line)

    def _copy(self, value: Any, path: KeyPath, line: int) -> Any:
        self._count(path, line)
        if isinstance(value, dict):
            return {key: self._copy(item, (*path, key), line) for key, item in value.items()}
        if isinstance(value, list):
            return [self._copy(item, (*path, k), line) for k, item in enumerate(value)]
        return value


def _masked(text: str) -> str:
    lines = []
    for line in _INDEX.sub(lambda index: index.group().translate(_MASK), text).split("\n"):
        parts, depth = re.split("([()])", line), 0
        for k, part in enumerate(parts if line.count("(") == line.count(")") else ()):
            depth += (part == "(") - (part == ")")
            parts[k] = part.replace(",", chr(_MASK[ord(",")])) if depth > 0 else part
        lines.append("".join(parts))
    return "\n".join(lines)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> YamlError:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    source = "".join(text.split("\n")[line - 1 : line])
    if "\t" in source[: len(source) - len(source.lstrip())]:
        return YamlError("indented with a tab; YAML needs spaces", line)
    if source.startswith("```"):
        return YamlError("a Markdown fence; remove the lines that start with ```", line)
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    return YamlError(f"{cause}; check the indentation, brackets and quotes", line)
