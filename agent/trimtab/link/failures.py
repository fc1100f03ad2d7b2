"""The ways in which the link fails, and their words."""

import re

from asyncua import ua

from trimtab.errors import TrimtabError
from trimtab.printable import one_line


class LinkDown(TrimtabError):
    """The server is absent or the connection failed. Trying again later may work.

    ``status`` is the name of the status code, if the server gave one. ``remedy`` is what a person
    should do, if it is not to check the server and the network.
    """

    def __init__(self, message: str, status: str = "", remedy: str = "") -> None:
        super().__init__(message)
        self.status, self.remedy = status, remedy


class Unreachable(LinkDown):
    """Nothing listens there."""


class NoAnswer(LinkDown):
    """The request timed out. The connection may still be open."""


class Unusable(Exception):
    """An answer that breaks the protocol. Its text says how, and follows the server's address."""


def explained(error: Exception, endpoint: str, step: str, timeout: float) -> LinkDown:
    """``step`` is what the server was asked to do, such as "create a session"."""
    if isinstance(error, ua.UaStatusCodeError):
        status = ua.StatusCode(error.code & 0xFFFF0000)
        reason = "".join(f" ({note!r})" for note in getattr(error, "__notes__", ()))
        answer = f"answered {status.name} when asked to {step}: {status.doc.rstrip('.')}"
        return LinkDown(f"{endpoint} {answer}{reason}", status.name)
    if isinstance(error, TimeoutError):
        return NoAnswer(f"{endpoint} did not answer within {timeout:g} s when asked to {step}")
    if isinstance(error, ConnectionRefusedError) or "Connect call failed" in str(error):
        question = "is the server running, and is the port right?"
        return Unreachable(f"{endpoint} cannot be reached: {question}")
    if isinstance(error, ConnectionError):
        return LinkDown(f"{endpoint} closed the connection")
    if isinstance(error, OSError):
        return Unreachable(f"{endpoint} cannot be reached: {error.strerror or error}")
    if isinstance(error, Unusable):
        return LinkDown(f"{endpoint} {error}")
    # The decoder quotes the bytes that it stumbled on, and those may hold a session's token.
    words = re.split(r"""\bb['"]|bytearray\(""", str(error))[0]
    detail = one_line(words[:200]).strip()
    return LinkDown(
        f"{endpoint} gave an answer that does not follow OPC UA when asked to {step}"
        + f" ({detail})" * bool(detail)
        + "; --debug-log records the exchange"
    )
