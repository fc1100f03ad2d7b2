import numpy as np
import pytest

from trimtab.settings.tags import Channel, Measurement
from trimtab.signals import Readings
from trimtab.steady.screen import Screen

NOISE = np.random.default_rng(0).normal(size=300)
STUCK = np.append(NOISE, np.full(100, 0.3))


def causes(values, stamps=None, **keys):
    screen = Screen([Channel("measurement", "y", Measurement(node="ns=2;s=y", **keys), ())], 1, 60)
    stamps = np.arange(len(values), dtype=float) if stamps is None else stamps
    rows = enumerate(zip(np.c_[values], np.c_[stamps], strict=True))
    return [screen.check(time, Readings(value, {}, stamp)).get(0) for time, (value, stamp) in rows]


def test_range_and_nan():
    assert causes([1, 11, -1, np.nan, np.inf], min=0, max=10, unit="m") == [
        None,
        "above its max of 10 m",
        "below its min of 0 m",
        "not a number",
        "not a number",
    ]


@pytest.mark.parametrize("keys", [{"noise": 1}, {}])
def test_a_noisy_signal_that_sticks_is_frozen_before_it_fills_a_window(keys):
    assert 300 < causes(STUCK, **keys).index("frozen") < 350


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        (STUCK, {"noise": 1, "frozen_after": "5min"}),
        (np.full(300, 2.0), {"noise": 0}),
        (np.full(300, 2.0), {}),
        (NOISE[:60].repeat(8), {"noise": 1}),
    ],
    ids=["coarse", "exact", "constant", "slow server"],
)
def test_what_is_not_frozen(values, keys):
    assert not any(causes(values, **keys))


def test_stale_goes_by_the_agents_own_clock():
    stamps = 1e9 + np.minimum(np.arange(30.0), 10)
    assert causes(NOISE[:30], stamps, stale_after="5s").index("stale") == 16
    assert not any(causes(NOISE[:30], stamps))
    assert not any(causes(NOISE[:30], stamps * np.nan, stale_after="5s"))


def test_one_freeze_soon_after_the_start_does_not_hide_the_next():
    values = np.concatenate([NOISE[:6], np.full(70, 0.3), NOISE[6:8], np.full(45, 0.4)])
    assert causes(values, noise=1)[-1] == "frozen"
