"""What an embedded agent has learned, as text that shows whether it has been damaged."""

import hashlib

from trimtab.arrays import Stored
from trimtab.errors import Finding, InputError
from trimtab.loop.machine import Loop
from trimtab.records import Checkpoint


class Saved(Stored):
    checkpoint: Checkpoint
    last_write: int
    time: float | None
    """Of the last step, on the caller's clock."""
    origin: float
    """The caller's time at which the loop's clock read zero."""


class _Sealed(Stored):
    trimtab_agent: str
    sha256: str


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def checkpoint_of(loop: Loop) -> Checkpoint:
    """Up to the last sample, where the loop's own is up to a window old. It holds no pause."""
    fresh = {
        "supervision": loop.supervisor.state.model_dump_json(),
        "books": loop.ledger.earning.books.model_dump_json(),
        "paused": None,
    }
    return loop.learning.saved.model_copy(update=fresh)


def to_text(saved: Saved) -> str:
    body = saved.model_dump_json()
    return _Sealed(trimtab_agent=body, sha256=_digest(body)).model_dump_json()


def from_text(text: str) -> Saved:
    try:
        sealed = _Sealed.model_validate_json(text)
        if sealed.sha256 == _digest(sealed.trimtab_agent):
            return Saved.model_validate_json(sealed.trimtab_agent)
    except ValueError:
        pass
    cause = "it is damaged, or is not the text of an Agent's state; leave it out to start afresh"
    raise InputError(Finding(cause, place="state"))
