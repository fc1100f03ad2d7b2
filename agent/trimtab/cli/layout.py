"""Text and tables laid out for a terminal's width, with every number whole."""

import re
from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.console import Console, ConsoleOptions
from rich.segment import Segment
from rich.style import Style

from trimtab.printable import one_line

_GAP = 3
_UNBREAKABLE = re.compile(r"[-+]?\.?\d(?:[\d.,:]|[eE][-+]?\d)*%?|.")
# A sign stays with its term, and a name with its value, where there is room.
_PHRASE = re.compile(r"(?:[-+] )?\S+(?: (?:[<>=]?=|->|\+/-) \S+)*")
# A short cell that starts with a number is one value: 1.5 h, 4.2 +/- 0.1, a date with its time.
_VALUE = re.compile(r"[-+<>]?\.?\d.{0,24}")


def printable(text: str) -> str:
    """A server's text must not be able to forge a line, or steer the terminal."""
    return one_line(text, "?")


def _packed(pieces: Sequence[str], width: int, joint: str) -> list[str]:
    lines: list[str] = []
    for piece in pieces:
        if lines and cell_len(lines[-1] + joint + piece) <= width:
            lines[-1] += joint + piece
        else:
            lines.append(piece)
    return lines


def wrapped(text: str, width: int) -> list[str]:
    """Broken at spaces. A word that is wider than a line is broken too, but not in a number."""
    if cell_len(text) <= width:
        return [text]
    return _packed(_pieces(_PHRASE.findall(text), width), width, " ")


def _pieces(phrases: Sequence[str], width: int) -> list[str]:
    pieces: list[str] = []
    for phrase in phrases:
        for word in [phrase] if cell_len(phrase) <= width else phrase.split():
            pieces += _packed(_UNBREAKABLE.findall(word), width, "")
    return pieces


def shortened(text: str, width: int) -> str:
    """Cut off, if it must be, outside any number."""
    return text if cell_len(text) <= width else "".join(wrapped(text, width - 4)[:1]) + " ..."


def _narrowest(line: str, most: int) -> int:
    """A word over ``most`` is a long name, which can be broken."""
    phrases = [line] if _VALUE.fullmatch(line) else _PHRASE.findall(line)
    return max(map(cell_len, _pieces(phrases, most)), default=0)


class Table:
    """Words wrap to fit. Columns that still do not fit go on below, beside the first one again."""

    def __init__(self, headers: Sequence[str], title: str | None = None) -> None:
        self._title = title
        self._rows: list[list[list[str]]] = []
        self.add_row(*headers)

    def add_row(self, *cells: str, end_section: bool = False) -> None:
        """With ``end_section``, an empty line follows the row."""
        self._rows.append([list(map(printable, cell.split("\n"))) for cell in cells])
        if end_section:
            self._rows.append([])

    def _lines_of(self, column: int) -> list[str]:
        return [line for row in self._rows if column < len(row) for line in row[column]]

    def _parts(self, width: int) -> Iterator[dict[int, int]]:
        """The width of each column, for each part of the table."""
        columns = [self._lines_of(k) for k in range(len(self._rows[0]))]
        least = [max(_narrowest(x, (width - _GAP) // 2) for x in lines) for lines in columns]
        parts = [{0: least[0]}]
        for k in range(1, len(columns)):
            if len(parts[-1]) > 1 and _total(parts[-1] | {k: least[k]}) > width:
                parts.append({0: least[0]})
            parts[-1][k] = least[k]
        whole = [max(map(cell_len, lines)) for lines in columns]
        for part in parts:
            while _total(part) < width and (tight := [k for k in part if part[k] < whole[k]]):
                part[min(tight, key=part.__getitem__)] += 1
            yield part

    def __rich_console__(self, _: Console, options: ConsoleOptions) -> Iterator[Segment]:
        width, bold = options.max_width - 1, Style(bold=True)
        for line in wrapped(printable(self._title), width) if self._title else ():
            yield Segment(f"{line}\n", bold)
        header, *rows = self._rows if self._rows[-1] else self._rows[:-1]
        for part in self._parts(width):
            yield Segment.line()
            yield from (Segment(line, bold) for line in _row_lines(header, part))
            yield Segment(f" {('-' if options.ascii_only else '─') * _total(part)}\n")
            yield from (Segment(line) for row in rows for line in _row_lines(row, part))
        yield Segment.line()


def _total(widths: dict[int, int]) -> int:
    return sum(widths.values()) + _GAP * (len(widths) - 1)


def _row_lines(row: list[list[str]], widths: dict[int, int]) -> Iterator[str]:
    cells = [
        ([piece for line in row[k] for piece in wrapped(line, width)], width)
        for k, width in widths.items()
        if k < len(row)
    ]
    for k in range(max((len(lines) for lines, _ in cells), default=1)):
        texts = (("".join(lines[k : k + 1]), width) for lines, width in cells)
        padded = (text + " " * (width - cell_len(text)) for text, width in texts)
        yield f" {(' ' * _GAP).join(padded)}".rstrip() + "\n"
