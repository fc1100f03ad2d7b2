"""Columns that count rows, time or a total. They never rest, and say nothing of steadiness."""

import re

import numpy as np

from trimtab.arrays import Array
from trimtab.table.headings import Heading

_NAME = re.compile(
    r"\b(id|idx|index|row|line|no|nr|num|number|n|sample|scan|record|seq(uence)?|(row|rec|msg)(id|no)"
    r"|count(er|s)?|cnt|cycles?|ticks?|total(i[sz]e[rd])?|tot|cumulative|cum|accumulated|energy"
    r"|heartbeat|watchdog|alive|uptime|runtime|z(ä|ae)hler(stand)?|unnamed|fq[ir]*t?|[kmg]?wh)\d*\b"
)


def is_counter(heading: Heading, values: Array) -> bool:
    """It goes up by one in every row or, if its name says so, only ever one way.

    Either may start again now and then.
    """
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    steps = steps if np.sign(steps).sum() >= 0 else -steps
    forward, back = steps[steps > 0], -steps[steps < 0]
    if len(forward) < 5 or len(back) > len(forward) / 5:
        return False
    if (back < 3 * np.median(forward)).any():
        return False
    whole = bool((values == np.round(values)).all())
    if whole and np.mean(steps[steps >= 0] == 1) > 0.95:
        return True
    named = _NAME.search(f"{heading.words} {heading.unit.lower()}") or heading.words == "column 1"
    # "Total flow" may rise all through a start-up too, but it does not keep its pace.
    first, last = (float(np.maximum(part, 0).mean()) for part in np.array_split(steps, 3)[::2])
    paced = min(first, last) > max(first, last) / 4
    timed = heading.is_time and len(heading.words) > 2
    return bool((named or timed) and paced and (whole or len(forward) > len(steps) / 5))
