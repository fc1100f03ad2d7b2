"""A column of times as seconds, and the way back to words."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from trimtab.arrays import Array
from trimtab.durations import SECONDS
from trimtab.table.hints import Hints, TimeUnit, Unreadable
from trimtab.table.stamps import DAY, Stamps
from trimtab.table.zones import named_zone, true_times, zone_by_jumps

UNIT_SECONDS = {"ns": 1e-9, "us": 1e-6, **SECONDS}
_SERIAL_1970 = 25569.0
_SERIALS = (20_000, 80_000)
"""Spreadsheets count days from 1900: these are the years 1954 and 2119."""
_EPOCHS = (3e8, 5e9)
"""Seconds from 1970 to the years 1979 and 2128."""


@dataclass(frozen=True)
class Timeline:
    """``times`` count from 1970 if there is a ``zone`` to show them in. NaN is unreadable."""

    times: Array
    zone: tzinfo | None = None
    time_of_day: bool = False

    def label(self, time: float) -> str:
        """A time as the file would have it."""
        if self.zone is None and not self.time_of_day:
            return f"{round(time, 3):.12g} s"
        moment = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)).astimezone(
            self.zone or UTC
        )
        text = moment.replace(tzinfo=None).isoformat(" ", "milliseconds").removesuffix(".000")
        return text[11:] if self.time_of_day else text


def from_stamps(stamps: Stamps, hints: Hints, notes: list[str]) -> Timeline:
    wall, offsets = stamps.finish(hints.dates, notes)
    if not stamps.dated:
        return Timeline(wall - np.nan_to_num(offsets - offsets[0]), time_of_day=True)
    zoned = np.isfinite(offsets)
    if not zoned.any():
        return _local(wall, hints, notes)
    if not hints.timezone and np.isfinite(wall[~zoned]).any():
        raise Unreadable("some times have a time zone and some have none; give --timezone")
    local = _local(np.where(zoned, np.nan, wall), hints, notes)
    earliest = timezone(timedelta(seconds=offsets[zoned][np.nan_to_num(wall[zoned]).argmin()]))
    times = np.where(zoned, wall - offsets, local.times)
    return Timeline(times, local.zone if hints.timezone else earliest)


def from_numbers(
    values: Array, stated: TimeUnit | None, hints: Hints, notes: list[str]
) -> Timeline:
    """``stated`` is the unit that the column's heading gives."""
    known = np.unique(values[np.isfinite(values)])
    if len(known) < 2:
        return Timeline(values)
    middle, unit = float(np.median(known)), hints.time_unit or stated
    step = float(np.median(np.diff(known)))
    if _SERIALS[0] < middle < _SERIALS[1] and (unit == "d" or (not unit and _in_days(step))):
        wall = (_within(values, *_SERIALS) - _SERIAL_1970) * DAY
        # A spreadsheet's days are rounded, and mostly stand for whole seconds.
        whole = step * DAY > 0.8 and np.nanmax(np.abs(wall - np.round(wall))) < 0.45
        return _local(np.round(wall, 0 if whole else 3), hints, notes)
    if not unit and 19e12 < known[0] <= known[-1] < 21e12:
        packed = Stamps()
        packed.add([f"{value // 1e6:08.0f}T{value % 1e6:06.0f}" for value in values.tolist()])
        return from_stamps(packed, hints, notes)
    for scale in [UNIT_SECONDS[unit]] if unit else [1.0, 1e-3, 1e-6, 1e-9]:
        if _EPOCHS[0] < middle * scale < _EPOCHS[1]:
            zone = named_zone(hints.timezone) if hints.timezone else UTC
            return Timeline(_within(values * scale, *_EPOCHS), zone)
    if not unit:
        notes.append("The times were taken to be seconds. --time-unit says otherwise.")
    return Timeline(np.round(values * UNIT_SECONDS[unit or "s"], 9))


def _within(values: Array, low: float, high: float) -> Array:
    return np.where((values > low / 2) & (values < high * 2), values, np.nan)


def _in_days(step: float) -> bool:
    """Whether a step is too fine for seconds, or is round as a part of a day only."""
    half_minutes = step * DAY / 30
    decimal = abs(step * 200 - round(step * 200)) < 1e-4
    return step < 9e-4 or (
        step < 1 and not decimal and abs(half_minutes - round(half_minutes)) < 0.04
    )


def _local(wall: Array, hints: Hints, notes: list[str]) -> Timeline:
    known = np.isfinite(wall)
    zone = named_zone(hints.timezone) if hints.timezone else zone_by_jumps(wall[known])
    if zone is None or not known.any():
        return Timeline(wall, zone or UTC)
    if not hints.timezone:
        notes.append(
            f"The clock jumps by an hour just when it is changed in {zone}, so that was taken for "
            "daylight saving. --timezone names the zone; UTC takes the times as they stand."
        )
    times = wall.copy()
    times[known] = true_times(wall[known], zone)
    return Timeline(times, zone)
