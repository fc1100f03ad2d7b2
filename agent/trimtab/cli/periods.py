"""The period that a command's flags ask for."""

import math
from datetime import date, datetime, time, timedelta

from trimtab.durations import parse_duration
from trimtab.errors import Finding, InputError


def _moment(text: str, flag: str, whole_day: bool = False) -> float:
    """On this computer's clock, unless the text has an offset."""
    text = text.strip()
    try:
        if whole_day and len(text) <= len("2026-03-01"):
            return datetime.combine(
                date.fromisoformat(text) + timedelta(days=1), time()
            ).timestamp()
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError, OSError):
        cause = f'"{text}" is not a date; write it like 2026-03-01 or "2026-03-01 06:00"'
        raise InputError(Finding(cause, place=flag)) from None


def chosen_period(
    start: str | None, end: str | None, last: str | None, held: tuple[float, float]
) -> tuple[float, float]:
    """Its two ends, cut to what the journal has ``held``."""
    if start and last:
        raise InputError(Finding("give only one of --from and --last"))
    since = _moment(start, "--from") if start else -math.inf
    until = _moment(end, "--to", whole_day=True) if end else math.inf
    if since >= until:
        raise InputError(Finding("must be later than --from", place="--to"))
    if last:
        try:
            since = (until if end else held[1]) - parse_duration(last)
        except ValueError as error:
            raise InputError(Finding(str(error), place="--last")) from None
    since, until = max(since, held[0]), min(until, held[1])
    if since >= until and (start or end or last):
        first, final = (f"{datetime.fromtimestamp(x):%Y-%m-%d %H:%M}" for x in held)
        raise InputError(
            Finding(f"nothing is in that period: the journal runs from {first} to {final}")
        )
    return since, until
