"""A log of the exchange with the server, to attach to a bug report.

Only what is named here gets in. That leaves out passwords, user names, keys, nonces, session
tokens and the text in String tags, any of which may be a secret.
"""

import logging
import platform
import queue
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from logging.handlers import QueueHandler, QueueListener, RotatingFileHandler
from pathlib import Path
from typing import Any

from asyncua import ua

from trimtab.errors import Finding, InputError
from trimtab.link.status import name_of

log = logging.getLogger("trimtab.link")
log.propagate = False
log.setLevel(logging.INFO)

_FILE_BYTES = 10_000_000
_ITEMS = 40


@contextmanager
def debug_log(path: Path | None) -> Iterator[None]:
    """Appends to the file from a thread, so that a slow disk holds up no sample."""
    if path is None:
        yield
        return
    try:
        file = RotatingFileHandler(path, maxBytes=_FILE_BYTES, backupCount=1, encoding="utf-8")
    except OSError as error:
        cause = f"cannot write the debug log: {error.strerror}"
        raise InputError(Finding(cause, str(path))) from None
    file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    lines: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    handler, listener = QueueHandler(lines), QueueListener(lines, file)
    listener.start()
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        versions = (f"{name} {version(name)}" for name in ("trimtab", "asyncua", "cryptography"))
        log.debug("%s, Python %s", ", ".join(versions), platform.python_version())
        yield
    finally:
        log.setLevel(logging.INFO)
        log.removeHandler(handler)
        listener.stop()
        file.close()


def log_items(questions: list[Any], answers: list[Any]) -> None:
    """The first items of a request with their results, and as many of the rest that failed."""
    if not log.isEnabledFor(logging.DEBUG):
        return
    pairs = list(zip(questions, answers, strict=False))
    failed = [pair for pair in pairs[_ITEMS:] if _status(pair[1]) != "Good"]
    lines = [f"    {_item(*pair)}" for pair in (*pairs[:_ITEMS], *failed[:_ITEMS])]
    log.debug("  %d items\n%s", len(pairs), "\n".join(lines))


def log_endpoints(endpoints: list[ua.EndpointDescription]) -> None:
    for endpoint in endpoints:
        tokens = [
            (token.TokenType.name, token.PolicyId, token.SecurityPolicyUri)
            for token in endpoint.UserIdentityTokens or ()
        ]
        log.debug(
            "  endpoint %r: %r, %s, level %d, a certificate of %d bytes, tokens %r",
            (endpoint.EndpointUrl or "").rpartition("@")[2],
            endpoint.SecurityPolicyUri,
            endpoint.SecurityMode.name,
            endpoint.SecurityLevel,
            len(endpoint.ServerCertificate or b""),
            tokens,
        )


def _status(answer: Any) -> str:
    return name_of(answer if isinstance(answer, ua.StatusCode) else answer.StatusCode)


def _item(question: Any, answer: Any) -> str:
    if isinstance(question, ua.BrowsePath):
        names = [element.TargetName.to_string() for element in question.RelativePath.Elements]
        targets = [target.TargetId.to_string() for target in answer.Targets or ()]
        return f"{names!r}: {_status(answer)} {targets!r}"
    node = repr(question.NodeId.to_string())
    if isinstance(question, ua.BrowseDescription):
        found = f"{len(answer.References or ())} references" + " so far" * bool(
            answer.ContinuationPoint
        )
        return f"{node} {question.BrowseDirection.name}: {_status(answer)} {found}"
    data = question.Value if isinstance(question, ua.WriteValue) else answer
    what = ua.AttributeIds(question.AttributeId).name
    what += f"[{question.IndexRange}]" if question.IndexRange else ""
    public = question.NodeId == ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
    return f"{node} {what}: {_status(answer)} {_value(data.Value, public)}"


def _value(variant: ua.Variant | None, public: bool) -> str:
    if variant is None or variant.Value is None:
        return "(no value)"
    value, kind = variant.Value, variant.VariantType.name
    if public or isinstance(value, int | float):
        return f"{kind} {value!r}"
    if isinstance(value, ua.NodeId | ua.QualifiedName):
        return f"{kind} {value.to_string()!r}"
    return f"{kind} of length {len(value)}" if isinstance(value, list) else kind
