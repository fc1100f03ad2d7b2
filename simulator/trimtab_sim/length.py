"""How long a rehearsal runs."""

import math

from trimtab.durations import parse_duration
from trimtab.errors import Finding, InputError
from trimtab.loop.settling import timeout_of
from trimtab.settings.agent import AgentFile

_DEFAULT_CYCLES = 25


def length_of(cycles: int | None, duration: str | float | None) -> tuple[int, float | None]:
    """Checks what was asked for, and gives the cycles and the seconds, which go first if given."""
    if duration is None:
        if cycles is not None and cycles < 1:
            raise InputError(Finding("must be at least 1", place="cycles"))
        return cycles or _DEFAULT_CYCLES, None
    if cycles is not None:
        raise InputError(Finding("a rehearsal runs for a duration or for cycles; give only one"))
    try:
        seconds = parse_duration(duration) if isinstance(duration, str) else float(duration)
    except ValueError as error:
        raise InputError(Finding(str(error), place="duration")) from None
    if not 0 < seconds < math.inf:
        raise InputError(Finding("must be a finite time above 0", place="duration"))
    return 0, seconds


def patience(settings: AgentFile) -> float:
    """How many seconds a run of cycles waits for the next before it gives up."""
    wait = 3 * timeout_of(settings.steady_state) + 2 * (settings.schedule.every or 0.0)
    return wait + (8 * 86400 if settings.schedule.cron else 0.0)
