"""A benefit in words, with no more digits than are known."""

import math

from trimtab.status import Earnings

INTERVAL = 2.0
"""People are shown this many standard deviations to either side: about 95%."""


def gain_words(value: float | None, error: float | None, unit: str, plain: bool = False) -> str:
    """Such as ``+12.3 ± 1.4 $/h``. A ``plain`` one is ASCII, for any terminal."""
    if value is None:
        return "not known"
    doubt = INTERVAL * (error or 0.0)
    last = max(doubt / 10, abs(value) / 1e3)
    if not 0 < last < math.inf:
        return f"{value + 0.0:g} {unit}".rstrip()
    decimals = -math.floor(math.log10(last))
    shown, spread = (f"{round(x, decimals) + 0.0:,.{max(decimals, 0)}f}" for x in (value, doubt))
    sign = "+/-" if plain else "\N{PLUS-MINUS SIGN}"
    interval = f" {sign} {spread}" if round(doubt, decimals) else ""
    return f"{'+' * (round(value, decimals) > 0)}{shown}{interval} {unit}".rstrip()


def earnings_words(earnings: Earnings, unit: str, plain: bool = False) -> dict[str, str]:
    """``now``, ``average`` and, where the objective is a rate, ``total``."""
    words = {
        "now": gain_words(earnings.now, earnings.now_error, unit, plain),
        "average": gain_words(earnings.average, earnings.average_error, unit, plain),
    }
    if earnings.total_unit:
        total = earnings.total, earnings.total_error, earnings.total_unit
        words["total"] = gain_words(*total, plain)
    return words
