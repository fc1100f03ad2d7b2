"""The names and numbers that a caller's program hands over, checked."""

import math
import reprlib
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from trimtab.errors import Finding, InputError, suggest


def number(value: Any) -> float | None:
    """None for what is no real number. An array of one element counts as that element."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, str | bytes | np.complexfloating | np.ndarray):
        with suppress(TypeError, ValueError, OverflowError):
            return float(value)
    return None


def as_dict(place: str, given: Any) -> dict[str, Any]:
    """Anything with ``items`` will do, such as a row of a pandas table."""
    if not callable(getattr(given, "items", None)):
        cause = f"expected a dict of names and numbers, found {reprlib.repr(given)}"
        raise InputError(Finding(cause, place=place))
    return {str(name): value for name, value in given.items()}


def numbers(place: str, given: Any, names: Collection[str], *, gaps: bool) -> dict[str, float]:
    """A float for each name. It is finite unless ``gaps``, where None or no entry is NaN."""
    values = as_dict(place, given)
    causes = [
        f'the agent file has no "{name}" {suggest(name, names)}'
        for name in values
        if name not in names
    ]
    found, misnamed = {}, bool(causes)
    for name in names:
        value = values.get(name)
        if (real := math.nan if value is None else number(value)) is None:
            causes.append(f'"{name}" must be a number, but is {reprlib.repr(value)}')
        elif gaps or math.isfinite(real):
            found[name] = real
        elif name in values or not misnamed:
            causes.append(f'"{name}" needs a finite value')
    if causes:
        raise InputError(*(Finding(cause, place=place) for cause in causes))
    return found
