"""The errors that Trimtab raises on purpose, and the wording that they share."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

_NAMES_SHOWN = 12


class TrimtabError(Exception):
    """A failure whose message is written for the user. Commands print it and exit with 1."""


@dataclass(frozen=True)
class Finding:
    """One problem with the user's input. ``place`` is a key path, a column or a flag."""

    message: str
    file: str = ""
    line: int | None = None
    place: str = ""

    def __str__(self) -> str:
        where = f"{self.file}:{self.line}" if self.line else self.file
        return ": ".join(part for part in (where, self.place, self.message) if part)


class InputError(TrimtabError):
    """Everything found wrong with the input, in one list. Commands exit with 2."""

    def __init__(self, *findings: Finding) -> None:
        super().__init__(*findings)
        self.findings = findings

    def __str__(self) -> str:
        return "\n".join(map(str, self.findings))


class SolveError(TrimtabError):
    """The model has no steady state here, or an optimization did not converge."""


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that ``word`` is most likely a misspelling of."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.65)
    return folded[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str], lead: str = "it has") -> str:
    """The tail of a message about an unknown word: ``(it has u1, u2); did you mean "u2"?``."""
    names = list(choices)
    stem = word.partition("[")[0] + "["
    if len(family := [name for name in names if name.startswith(stem)]) > 1:
        return f"({lead} {family[0]} to {family[-1]})"
    shown = ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
    match = closest(word, names)
    return f"({lead} {shown or 'none'})" + (f'; did you mean "{match}"?' if match else "")
