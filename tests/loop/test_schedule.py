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
