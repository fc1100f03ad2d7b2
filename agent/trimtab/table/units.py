"""Cells of one signal that are written in different units, such as W and kW."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Array

_PREFIXES = {"": 1.0, "G": 1e9, "M": 1e6, "k": 1e3, "K": 1e3, "h": 1e2, "c": 1e-2, "m": 1e-3}
_PREFIXES |= {"u": 1e-6, "\N{GREEK SMALL LETTER MU}": 1e-6, "n": 1e-9}
_PREFIXED = re.compile(
    f"([{''.join(_PREFIXES)}]?)"
    r"(Wh?|VAh?|[vV][aA][rR]h?|V|Ah?|Pa[ag]?|bar[ag]?|g|t|[lL]|m[23]?|Hz|J|Nm?|s|S|[oO]hms?"
    r"|\N{GREEK CAPITAL LETTER OMEGA}|mol|Btu|cal)([/(].*)?"
)
_MULTIPLES = {"min": (60.0, "s"), "h": (3600.0, "s"), "t": (1e6, "g"), "bar": (1e5, "Pa")}
_BARE = ("k", "M", "G")
"""As in 1.2k. A lone m or K is a unit."""


def _in_base(unit: str) -> tuple[float, str]:
    unit = unicodedata.normalize("NFKC", unit)
    if unit in _BARE:
        return _PREFIXES[unit], ""
    found = _PREFIXED.fullmatch(unit)
    prefix, base, rest = found.groups("") if found else ("", unit, "")
    factor, base = _MULTIPLES.get(base, (1.0, base))
    power = int(base[1]) if base in ("m2", "m3") else 1
    return factor * _PREFIXES[prefix] ** power, ("l" if base == "L" else base) + rest


def in_one_unit(
    name: str, stated: str, values: Array, codes: NDArray[np.int32], units: Sequence[str]
) -> tuple[Array, str, list[str]]:
    """The values, their unit, and notes. ``codes`` gives each cell's place among ``units``.

    The unit is the heading's, if cells convert to it, and otherwise the commonest.
    """
    counts = np.bincount(codes[np.isfinite(values)], minlength=len(units))
    used = {units[k]: int(counts[k]) for k in np.argsort(-counts, kind="stable") if counts[k]}
    usual = next(iter(used), "")
    written = next((unit for unit in used if unit and unit not in _BARE), "")
    if usual in _BARE:
        usual = ""
    elif not usual and used.get(written, 0) > counts.sum() / 5:
        usual = written
    if stated and (not usual or _in_base(stated)[1] == _in_base(usual)[1]):
        usual = stated
    size, base = _in_base(usual)
    factors = np.ones(len(units))
    for k, unit in enumerate(units):
        factor, other = _in_base(unit)
        if unit and unit != usual:
            factors[k] = factor if unit in _BARE else factor / size if other == base else np.nan
    notes = []
    if converted := [u for u, f in zip(units, factors, strict=True) if u in used and 0 < f != 1]:
        target = usual or "plain numbers"
        notes.append(f"Values of {name} in {', '.join(converted)} were converted to {target}.")
    if lost := [u for u, f in zip(units, factors, strict=True) if u in used and np.isnan(f)]:
        notes.append(
            f"{sum(used[unit] for unit in lost)} values of {name} were left out, because they are "
            f"in {', '.join(lost[:5])} and the rest {f'in {usual}' if usual else 'have no unit'}."
        )
    return values * factors[codes], stated or usual, notes
