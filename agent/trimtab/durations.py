"""Durations as people write and read them."""

import re

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLED = {
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("day", "days"), "d"),
}
_DAYS = {"week": 7.0, "month": 365.25 / 12, **dict.fromkeys(("a", "y", "yr", "year"), 365.25)}
_RATE = re.compile(r"(.*?\S)(?:\s*/\s*|\s+per\s+)([a-z]+|Min|Hr|Hour|Day|Year)")
_PART = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?)\s*([a-z]*)\s*")


def parse_duration(value: object) -> float:
    """Seconds in a text such as ``90s`` or ``1h 30min``. Raises ValueError with the cause."""
    text = str(value).strip().lower()
    units = ", ".join(SECONDS)
    total, position = 0.0, 0
    while position < len(text) or not position:
        part = _PART.match(text, position)
        if part is None:
            raise ValueError(f'"{value}" is not a duration; write it like 90s, 5min or 1.5h')
        number, unit = part.group(1), _SPELLED.get(part.group(2), part.group(2))
        if not unit:
            raise ValueError(
                f'the duration "{value}" has no unit; write {number}s or {number}min ({units})'
            )
        if unit not in SECONDS:
            raise ValueError(f'the duration "{value}" has the unknown unit "{unit}" (use {units})')
        total, position = total + float(number) * SECONDS[unit], part.end()
    return total


def per_time(unit: str) -> tuple[str, float] | None:
    """What a rate adds up to, and over how many seconds: ``$/h`` gives ``$`` and 3600."""
    if unit in ("W", "kW", "MW", "GW"):
        return f"{unit}h", SECONDS["h"]
    if not (rate := _RATE.fullmatch(unit.strip())):
        return None
    period = rate[2].lower()
    seconds = SECONDS.get(_SPELLED.get(period, period)) or _DAYS.get(period, 0) * SECONDS["d"]
    return (rate[1], seconds) if seconds else None


def format_duration(seconds: float) -> str:
    """A rounded duration for a sentence: ``45 s``, ``4 min``, ``1.5 h``."""
    for unit, least in (("d", 2.0), ("h", 1.5), ("min", 1.5)):
        amount = seconds / SECONDS[unit]
        if amount >= least:
            return f"{round(amount, 1 if amount < 10 else 0):g} {unit}"
    return f"{seconds:.2g} s"
