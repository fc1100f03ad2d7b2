from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from trimtab.loop.schedule import MoveSchedule
from trimtab.settings.schedule import Schedule


def moves(cron, start, days, zone="UTC"):
    """The local times of the moves of a plant that is always steady, looked at every hour."""
    schedule = MoveSchedule(Schedule(sample="10s", cron=cron, timezone=zone), None)
    for hour in range(24 * days):
        when = start + timedelta(hours=hour, seconds=5)
        if schedule.allows(hour * 3600, when.timestamp()):
            schedule.use(hour * 3600)
            yield when.astimezone(ZoneInfo(zone))


MONDAY = datetime(2024, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("weekdays", "expected"),
    [
        ("0", "Sun"),
        ("7", "Sun"),
        ("1-5", "Mon Tue Wed Thu Fri"),
        ("5-7", "Fri Sat Sun"),
        ("SAT,sun", "Sat Sun"),
        ("fri-mon", "Mon Fri Sat Sun"),
        ("*/2", "Tue Thu Sat Sun"),
    ],
)
def test_weekdays_count_as_in_crontab(weekdays, expected):
    assert [f"{when:%a}" for when in moves(f"0 8 * * {weekdays}", MONDAY, 7)] == expected.split()


def test_day_and_weekday_together_mean_either():
    assert [when.day for when in moves("0 8 3 * 0", MONDAY, 8)] == [3, 7]


def test_local_time_holds_across_a_daylight_saving_change():
    found = list(moves("0 8 * * *", datetime(2024, 3, 30, tzinfo=UTC), 2, "Europe/Oslo"))
    assert [(when.hour, when.astimezone(UTC).hour) for when in found] == [(8, 7), (8, 6)]


def test_a_cron_time_that_was_missed_is_not_made_up_for_later():
    schedule = MoveSchedule(Schedule(sample="10s", cron="0 8 * * *", timezone="UTC"), None)
    eight = MONDAY.timestamp() + 8 * 3600
    assert [schedule.allows(t, eight + t) for t in (-10, 0, 50, 70, 9000)] == [0, 1, 1, 0, 0]
    assert schedule.next_move(9000) == 86400


def test_a_clock_set_back_neither_repeats_a_move_nor_stalls_the_schedule():
    schedule = MoveSchedule(Schedule(sample="10s", cron="0 * * * *", timezone="UTC"), None)
    noon = MONDAY.timestamp() + 12 * 3600
    assert schedule.allows(0, noon)
    schedule.use(0)
    assert not schedule.allows(100, noon + 100)
    assert not schedule.allows(110, noon + 5)
    assert schedule.allows(120, noon - 365 * 86400)


def test_every_ignores_the_wall_clock_and_outlasts_a_restart():
    schedule = MoveSchedule(Schedule(sample="10s", every="30min"), decided_at=1000)
    assert not schedule.allows(2799, 9e9)
    assert schedule.allows(2800, 0)


def by_brute_force(minutes, hours, zone, times):
    """A time of day is due when a clock on the wall first reaches or passes it."""
    latest = None
    for time in times:
        face = datetime.fromtimestamp(time, ZoneInfo(zone)).replace(tzinfo=None)
        due = [face]
        if len(hours) < 24 and latest:
            steps = (face - latest) // timedelta(minutes=15)
            due = [face - timedelta(minutes=15 * k) for k in range(steps)]
        latest = max(face, latest or face)
        if any(when.minute in minutes and when.hour in hours for when in due):
            yield time


@pytest.mark.parametrize("zone", ["Europe/Oslo", "America/Santiago", "Australia/Lord_Howe"])
@pytest.mark.parametrize(
    ("cron", "minutes", "hours"),
    [
        ("30 2 * * *", [30], [2]),
        ("0 0 * * *", [0], [0]),
        ("15,45 23,1-3 * * *", [15, 45], [23, 1, 2, 3]),
        ("*/30 * * * *", [0, 30], range(24)),
    ],
)
def test_cron_fires_once_across_every_change_of_the_clocks(zone, cron, minutes, hours):
    start = int(MONDAY.timestamp())
    year = range(start, start + 366 * 86400, 900)
    schedule, fired = MoveSchedule(Schedule(sample="10s", cron=cron, timezone=zone), None), []
    for time in year:
        if schedule.allows(time, time):
            schedule.use(time)
            fired.append(time)
    assert fired == list(by_brute_force(minutes, hours, zone, year))
    if len(hours) == 1:
        assert len(fired) == 366


def test_a_date_that_never_comes_allows_no_move():
    assert list(moves("0 8 30 2 *", MONDAY, 1)) == []
