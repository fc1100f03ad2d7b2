"""Columns that say whether a value is good, in words or in the codes of OPC DA and OPC UA."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

from trimtab.table.headings import Heading
from trimtab.table.hints import Unreadable

_NAME = re.compile(
    r"quality|qualit[äeé]|\b(status(code)?|data ?integrity|qual|questionable|is ?(good|valid))\b"
    r"|\S q$|^q$"
)
_CERTAIN = re.compile(r"(opc|data)? ?(quality|qualität|integrity)( ?(code|flag))?|status ?code")
_BAD = re.compile(r"\W*(bad|uncertain|questionable|doubtful|invalid|error|fail)", re.IGNORECASE)
_CODE = re.compile(r"(?:0x|16#)([0-9a-f]{1,8})|(-?\d{1,10})(?:[.,]0*)?", re.IGNORECASE)
_DA_GOOD = 0xC0
"""OPC DA sets both of these bits for good. Siemens marks good by the upper one alone."""
_UA_NOT_GOOD = 0xC000_0000
"""OPC UA sets one of these bits for uncertain and the other for bad."""
_MOST_CODES = 24


def code_of(cell: str) -> int | None:
    found = _CODE.fullmatch(cell.strip())
    if not found:
        return None
    return (int(found[1], 16) if found[1] else int(found[2])) & 0xFFFF_FFFF


def may_be_quality(found: Heading, cells: Sequence[str]) -> bool:
    """A product's quality is a measurement, which has decimals or many values."""
    figures = {cell.strip() for cell in cells if cell.strip()[:1].isdigit()}
    coded = len(figures) <= _MOST_CODES and all(
        code_of(cell) is not None or cell[-1].isalpha() or cell[-1] == ")" for cell in figures
    )
    return bool(_NAME.search(found.words)) and coded


def _convention(codes: Collection[int]) -> Callable[[int], bool] | None:
    """Tells a good code. Zero is good in OPC UA and bad in OPC DA, so the other codes decide."""
    if len(codes) > _MOST_CODES or {191, 196} & set(codes) or {127, 130} & set(codes):
        return None
    if {192, 216} & set(codes):
        return lambda code: code & _DA_GOOD == _DA_GOOD and not code & _UA_NOT_GOOD
    if any(code > 0xFFFF for code in codes):
        return lambda code: not code & _UA_NOT_GOOD
    if 128 in codes:
        return lambda code: bool(code & 0x80)
    return None


def bad_cells(
    columns: Mapping[int, Sequence[str]],
    headings: Sequence[Heading],
    good: str | None,
    notes: list[str],
) -> dict[int, list[bool]]:
    """For each column that is a quality after all, which of its distinct cells mark bad values."""
    codes = {k: {c for c in map(code_of, cells) if c is not None} for k, cells in columns.items()}
    found = {}
    for k, cells in columns.items():
        words, is_good = headings[k].words, _convention(codes[k])
        if good is not None:
            listed = [part.strip().casefold() for part in good.split(",")]
            known = {*listed, *map(code_of, listed), ""} - {None}
            if known & {*(cell.casefold() for cell in cells if cell), *codes[k]} or "qual" in words:
                found[k] = [not known & {cell.casefold(), code_of(cell)} for cell in cells]
                continue
        if is_good is None and "qual" in words and len(codes[k]) <= 3:
            # A tag that was bad throughout is judged by the codes of the others.
            is_good = _convention(set().union(*codes.values()))
        if is_good or not codes[k] or (len(codes[k]) == 1 and _CERTAIN.fullmatch(words)):
            found[k] = [_is_bad(cell, words, is_good) for cell in cells]
        elif _CERTAIN.fullmatch(words) and len(codes[k]) <= 4 and min(codes[k]) == 0:
            shown = ", ".join(map(str, sorted(codes[k])))
            message = (
                f"the codes {shown} are not those of OPC; say which mean good, as in --good 0, "
                "or give --good any if this is no quality code"
            )
            raise Unreadable(message, place=headings[k].title)
        elif 1 < len(codes[k]) <= 4:
            notes.append(
                f'"{headings[k].title}" was not taken for a quality code. If it is one, '
                "--good CODE says which values are good."
            )
    return found


def _is_bad(cell: str, words: str, is_good: Callable[[int], bool] | None) -> bool:
    if (code := code_of(cell)) is not None:
        return is_good is not None and not is_good(code)
    if cell.casefold() in ("true", "false") and "status" not in words:
        return (cell.casefold() == "true") == ("questionable" in words)
    return bool(_BAD.match(cell.lstrip("0123456789 ")))
