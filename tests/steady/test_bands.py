import re

import numpy as np
import pytest

from benchmarks.detectors import first_verdict
from tests.loop.rig import Rig
from tests.projects import load
from trimtab.errors import InputError
from trimtab.settings.steady import SteadyState
from trimtab.steady.watch import Watch

TIMES = np.arange(1200.0)


def verdicts(values, sigma, spread=100.0, **settings):
    """The spread gives a band of 1."""
    steady = SteadyState(window="60s", **settings)
    watch = Watch(steady, ["y"], np.full(1, sigma), 1.0, np.full(1, spread))
    noisy = values + np.random.default_rng(5).normal(0, sigma, len(values))
    found = (watch.add(time, y) for time, y in zip(TIMES, noisy[:, None], strict=True))
    return [verdict for verdict in found if verdict]


@pytest.mark.parametrize("sigma", [0.05, 0.001])
@pytest.mark.parametrize("values", [0.5 * TIMES / 60, 0.5 * np.sin(TIMES / 20)])
def test_what_is_within_the_band_passes_whatever_the_sensor(values, sigma):
    found = verdicts(values / 2, sigma)
    assert np.mean([v.steady for v in found]) > 0.6
    assert np.median([v.error for v in found if v.steady]) > 0.2


def test_what_is_beyond_the_band_does_not_pass():
    assert not any(v.steady for v in verdicts(1.5 * TIMES / 60, 0.01))


@pytest.mark.parametrize(
    "changes",
    [{"spread": 0.0}, {"detector": {"drift_band": {"y": 0}}}, {"detector": {"band": {"y": 0.1}}}],
)
def test_no_model_or_a_stated_band_keeps_the_test_strict(changes):
    assert not any(v.steady for v in verdicts(0.5 * TIMES / 60, 0.01, **changes))


@pytest.mark.parametrize("lag", [0.3, 1, 2])
@pytest.mark.parametrize("step", [50, 100, 3000])
def test_the_error_covers_a_tail_that_the_band_lets_pass(lag, step):
    assert abs(first_verdict(lag, step, band=100)[1]) < 2


def test_a_band_for_an_unknown_measurement_is_refused(tmp_path):
    with pytest.raises(InputError, match=r'agent.yaml:\d+.*no measurement "z"'):
        load(tmp_path, {"steady_state": {"detector": {"drift_band": {"z": 1}}}})


def test_the_band_in_a_time_outs_alarm_passes_the_plant(tmp_path):
    plant = {"events": [{"at": "0s", "set": {"gain": 3}, "over": "10min"}]}
    rig = Rig(tmp_path, plant=plant)
    rig.run_until(400)
    (alarm,) = rig.status.alarms
    assert "schedule: {when: continuous}" in alarm
    size, band = re.search(r"level by ([\d.]+).*drift_band: {level: ([\d.]+)}", alarm).groups()
    assert float(size) < float(band) < 2 * float(size)
    (tmp_path / "banded").mkdir()
    detector = {"drift_band": {"level": float(band)}}
    steady = {"window": "30s", "timeout": "5min", "detector": detector}
    rig = Rig(tmp_path / "banded", {"steady_state": steady}, plant=plant)
    rig.run_until(150)
    assert rig.writes()
