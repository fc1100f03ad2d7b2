"""Names, numbers and comments for a model file. What came from a user's file stays text."""

import json
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import yaml

from trimtab.fit.result import Prediction
from trimtab.fit.terms import Term
from trimtab.printable import one_line
from trimtab.settings.fields import NAME
from trimtab.table.headings import tidy

_WIDTH = 100


def listed(names: Sequence[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def number(value: float, digits: int = 6) -> str:
    """As YAML 1.1 needs it, with a point before any exponent."""
    text = f"{float(f'{value:.{digits}g}') + 0.0:.15g}"
    return text if "." in text else text.replace("e", ".0e")


def scalar(text: str) -> str:
    """Quoted where YAML would read anything else. No variable is left to be filled in."""
    plain = re.fullmatch(r"[^\W\d][\w/]*", text) and yaml.safe_load(text) == text
    return text if plain else json.dumps(tidy(text).replace("${", "$ {"), ensure_ascii=False)


def comment(text: str) -> list[str]:
    line = one_line(text)
    return [f"# {part}" for part in textwrap.wrap(line, _WIDTH - 2)]


def remarked(line: str, remark: str) -> str:
    return f"{line:<38}  # {tidy(remark)}" if remark else line


def monomial(term: Term, names: Sequence[str]) -> str:
    powers = {k: term.count(k) for k in term}
    return " * ".join(names[k] + f"^{power}" * (power > 1) for k, power in powers.items())


def header(
    origin: str, test: str, predictions: Iterable[Prediction], warnings: Iterable[str]
) -> str:
    lines = comment(f"{origin} {test}")
    for p in predictions:
        noise = f", noise {p.amount(p.noise)}" if p.noise == p.noise else ""
        error = f"error {p.amount(p.held_out_rms)} RMS" if p.errors.size else "not tested"
        lines += comment(f"  {p.name}: {error}, standard deviation {p.amount(p.spread)}{noise}")
    for warning in warnings:
        lines += comment(f"Warning: {warning}")
    return "\n".join(lines) + "\n"


class Names:
    """Hands out names that the model language accepts, each once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)

    def new(self, wish: str) -> str:
        text = unicodedata.normalize("NFKC", wish)
        stem = text if re.fullmatch(r"\w+", text) else re.sub(r"[\W_]+", "_", text).strip("_")
        stem = stem if re.match(r"[^\W\d]", stem) else f"x_{stem}".rstrip("_")
        name, count = stem, 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        return name

    def of(self, wishes: Sequence[str], notes: list[str]) -> Mapping[str, str]:
        """A name that is fine as it stands is never displaced by a mended one."""
        fine = [wish for wish in wishes if NAME.fullmatch(wish)]
        self._taken |= set(fine)
        names = {wish: wish if wish in fine else self.new(wish) for wish in wishes}
        if changed := [f'"{wish}" is {name}' for wish, name in names.items() if wish != name]:
            notes.append(f"In the model, {listed(changed)}.")
        return names
