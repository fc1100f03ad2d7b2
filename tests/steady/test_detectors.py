import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.detectors import assess
from trimtab.settings.steady import CaoRhinehart, DefaultDetector, SteadyState, ToleranceBand
from trimtab.steady.watch import Watch

PLACE = np.arange(120)


def noise(rho=0.0, windows=1500, signals=1):
    white = np.random.default_rng(7).normal(size=(windows, signals, 170))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], white)[..., 50:]


def share_steady(windows, detector=None):
    return (assess(windows, detector or DefaultDetector()).score <= 1).all(axis=1).mean()


def test_the_default_detectors_rates():
    assert share_steady(noise()) >= 0.95
    assert share_steady(noise(0.8)) >= 0.90
    assert share_steady(noise() + 0.03 * PLACE) <= 0.02
    assert share_steady(np.round(noise() / 3)) >= 0.95
    assert share_steady(noise(windows=200, signals=50)) >= 0.9
    assert share_steady(noise() + 20 * (PLACE > 116)) <= 0.02


def test_a_lone_spike_changes_neither_the_verdict_nor_the_mean():
    found = assess(noise() + 500 * (PLACE == 77), DefaultDetector())
    assert (found.score <= 1).mean() >= 0.95
    assert abs(found.mean.mean()) < 0.02


@pytest.mark.parametrize("rho", [0, 0.8])
def test_the_standard_error_is_the_scatter_of_the_means(rho):
    found = assess(noise(rho), DefaultDetector())
    assert np.median(found.error) == pytest.approx(found.mean.std(), rel=0.2)


def test_the_named_detectors():
    assert share_steady(noise(), CaoRhinehart()) > 0.9
    assert share_steady(noise() + 0.5 * PLACE, CaoRhinehart()) == 0
    band = ToleranceBand(band={"0": 5})
    assert share_steady(noise() + 0.02 * PLACE, band) > 0.99
    assert share_steady(noise() + 0.1 * PLACE, band) == 0


def verdicts(signals, sigma, start=0, **settings):
    watch = Watch(SteadyState(window="60s", **settings), ["y", "z"], np.full(2, sigma), 1.0)
    watch.restart(start)
    found = (watch.add(float(time), row) for time, row in enumerate(np.transpose(signals)))
    return [verdict for verdict in found if verdict]


@pytest.mark.parametrize("sigma", [0, np.nan, 0.01])
def test_a_noise_free_tail_is_accepted_once_it_is_nearly_there(sigma):
    tail = 5 + 10 * np.exp(-np.arange(1500) / 30)
    found = verdicts([tail, np.full(1500, 2.0)], sigma)
    assert found[0].unsettled == ("y",)
    assert next(v for v in found if v.steady).mean == pytest.approx([5, 2], abs=0.02)


def test_samples_from_before_a_move_and_its_dead_time_are_left_out():
    signals = noise(windows=1, signals=2)[0].repeat(2, axis=1) + 99 * (np.arange(240) < 50)
    assert verdicts(signals, 1, start=20, min_wait="30s")[0].start == 50
