"""The syntax of endpoints and node addresses. Nothing here needs a server."""

import base64
import re
import uuid
from dataclasses import dataclass
from functools import cache
from urllib.parse import unquote, urlsplit

DEFAULT_PORT = 4840

_ID = re.compile(
    r"(?:ns=(?P<index>[^;]*);\s*|nsu=(?P<uri>[^;]*);\s*)?(?P<kind>[isgb])=(?P<id>(?s:.*))"
)
_PATH = re.compile(r"/|(0:)?(Root|Objects)/")
_STEP = re.compile(r"(?:&.|[^/])+")
_MEMBER = re.compile(r'(?:"(?P<quoted>[^"]+)"|(?P<name>[^."\[\]]+))(?:\[(?P<index>[0-9]{1,9})\])?')
_FORMS = "write it like nsu=urn:my:plc;s=Level, ns=2;i=17 or /Objects/Tank/Level"

Identifier = int | str | uuid.UUID | bytes


@dataclass(frozen=True)
class NodeName:
    """A node by its identifier, in a namespace that is given by URI or by index."""

    namespace: str | int
    identifier: Identifier


@dataclass(frozen=True)
class BrowsePath:
    """A node by the browse names that lead to it from the Objects folder."""

    steps: tuple[str, ...]


def parse_address(text: str) -> NodeName | BrowsePath:
    """Raises ValueError with the cause. A string identifier is kept exactly as it is written."""
    if _PATH.match(text):
        return _browse_path(text)
    match = _ID.fullmatch(text)
    if match is None:
        raise ValueError(f'"{text}" is not a node address; {_FORMS}')
    index, uri = match["index"], match["uri"]
    if index is not None and not (re.fullmatch(r"[0-9]{1,5}", index) and int(index) < 2**16):
        raise ValueError(f'"ns=" takes a number from 0 to 65535; for a URI write "nsu={index};"')
    if uri == "":
        raise ValueError(f'"{text}" has no namespace URI after "nsu="')
    return NodeName(uri or int(index or 0), _identifier(match["kind"], match["id"]))


def parse_folder(text: str) -> NodeName | BrowsePath:
    """Like an address, but Objects itself will do, and so will a path without its first slash."""
    if _ID.fullmatch(text):
        return parse_address(text)
    return BrowsePath(_steps(text))


@cache
def parse_member(text: str) -> tuple[str | int, ...]:
    """The names and array indices in ``Loop.Alarms[2]``. Raises ValueError with the cause."""
    steps: list[str | int] = []
    position = 0
    while match := _MEMBER.match(text, position):
        steps.append(match["quoted"] or match["name"].strip())
        steps += [int(match["index"])] if match["index"] else []
        if match.end() == len(text):
            return tuple(steps)
        if text[match.end()] != ".":
            break
        position = match.end() + 1
    raise ValueError(f'"{text}" is not a member; write it like Pv, Loop.Pv or Levels[2]')


def format_address(uri: str, identifier: Identifier) -> str:
    """The ``nsu=`` form, which does not depend on the order of the server's namespaces."""
    kind = {int: "i", str: "s", bytes: "b"}.get(type(identifier), "g")
    text = base64.b64encode(identifier).decode() if isinstance(identifier, bytes) else identifier
    return f"nsu={uri.replace('%', '%25').replace(';', '%3B')};{kind}={text}"


def format_path(steps: tuple[str, ...]) -> str:
    return "/".join(("/Objects", *(re.sub(r"[&/]", r"&\g<0>", step) for step in steps)))


def namespace_index(uri: str, namespaces: list[str]) -> int | None:
    """Where a server keeps the namespace. The URI may be written with or without %-escapes."""
    return next((namespaces.index(u) for u in (uri, unquote(uri)) if u in namespaces), None)


def parse_endpoint(text: str) -> str:
    """The URL with its port filled in. Raises ValueError, which never quotes a password."""
    if "@" in text:
        raise ValueError('keep the user name and password out of the endpoint: use "login"')
    try:
        url = urlsplit(text)
        port = url.port
        (url.hostname or "").encode("idna")
    except ValueError:
        raise ValueError(f'"{text}" has no valid host and port (1 to 65535)') from None
    if url.scheme != "opc.tcp" or not url.hostname or re.search(r"\s", url.netloc) or port == 0:
        raise ValueError(f'"{text}" is not an endpoint; write it like opc.tcp://192.168.0.1:4840')
    return url._replace(
        netloc=url.netloc if port else f"{url.netloc.rstrip(':')}:{DEFAULT_PORT}"
    ).geturl()


def _identifier(kind: str, text: str) -> Identifier:
    try:
        if kind == "i" and 0 <= int(text) < 2**32:
            return int(text)
        if kind == "g":
            return uuid.UUID(text)
        if kind == "b" and text:
            return base64.b64decode(text, validate=True)
        if kind == "s" and text:
            return text
    except ValueError:
        pass
    wanted = {"i": "a whole number", "g": "a GUID", "b": "base64 text", "s": "a name"}[kind]
    raise ValueError(f'"{kind}=" must be followed by {wanted}, not "{text}"')


def _steps(text: str) -> tuple[str, ...]:
    steps = [re.sub(r"&([&/])", r"\1", step) for step in _STEP.findall(text)]
    for folder in ("Root", "Objects"):
        if steps and steps[0] in (folder, f"0:{folder}"):
            del steps[0]
    return tuple(steps)


def _browse_path(text: str) -> BrowsePath:
    if not (steps := _steps(text)):
        raise ValueError(f'the browse path "{text}" names no tag; {_FORMS}')
    return BrowsePath(steps)
