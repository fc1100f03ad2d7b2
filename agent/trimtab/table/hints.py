"""What the user says about a file that does not speak for itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal["point", "comma"]
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d"]

Progress = Callable[[float], None]
"""Is told the share of a job that is done."""


@dataclass(frozen=True)
class Hints:
    """Each field is the flag of the same name. None leaves the matter to the reader."""

    time: str | None = None
    time_unit: TimeUnit | None = None
    sample: float | None = None
    dates: DateOrder | None = None
    timezone: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    tags: str | None = None
    good: str | None = None


class Unreadable(Exception):
    """A fault of the file or of a flag. The reader adds the file's name."""

    def __init__(self, message: str, line: int | None = None, place: str = "") -> None:
        super().__init__(message)
        self.message, self.line, self.place = message, line, place
