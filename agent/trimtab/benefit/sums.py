"""From gains summed over time to an average and a total."""

from trimtab.durations import per_time
from trimtab.status import Earnings


def summed(since: float | None, seconds: float, gain: float, error: float, unit: str) -> Earnings:
    """``gain`` and ``error`` are in the objective's ``unit`` times seconds."""
    total_unit, period = per_time(unit) or ("", None)
    if not seconds:
        return Earnings(total_unit=total_unit)
    return Earnings(
        since=since,
        seconds=seconds,
        average=gain / seconds,
        average_error=error / seconds,
        total=period and gain / period,
        total_error=period and error / period,
        total_unit=total_unit,
    )
