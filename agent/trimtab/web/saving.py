"""Saving a report or an export: whole or not at all, and never over a journal."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from trimtab.errors import Finding, InputError

_JOURNAL_PARTS = ("", "-wal", "-shm", ".lock")


def _is_journal(path: Path) -> bool:
    for part in _JOURNAL_PARTS:
        database = Path(str(path).removesuffix(part))
        if database.is_file():
            with database.open("rb") as file:
                if file.read(16) == b"SQLite format 3\0":
                    return True
    return False


@contextmanager
def saving(path: Path, encoding: str = "utf-8") -> Iterator[TextIO]:
    """A text file that takes the place of ``path`` once it is complete. Line ends are kept."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.name[:64]}.{os.getpid()}.part"
    try:
        if _is_journal(target):
            raise InputError(Finding("this belongs to a journal; name another file", str(path)))
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            with path.open("w", encoding=encoding, errors="replace", newline="") as file:
                yield file
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding=encoding, errors="replace", newline="") as file:
            yield file
        draft.replace(target)
    except OSError as error:
        raise InputError(Finding(f"cannot write the file: {error.strerror}", str(path))) from None
    finally:
        with suppress(OSError):
            draft.unlink()
