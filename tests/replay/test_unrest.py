"""Made-up exports of signals that drift, cycle, or were filled in by a historian."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.projects import trimtab, write_files

EXPORTS = Path(__file__).parent / "exports"


@pytest.fixture
def replay(capsys):
    def run(file, *flags):
        status, out, err = trimtab(capsys, "replay", EXPORTS / file, "--json", *flags)
        return json.loads(out) if status == 0 else (status, err)

    return run


@pytest.fixture
def export(tmp_path):
    def write(step, **columns):
        rows = np.column_stack(list(columns.values()))
        table, head = np.c_[step * np.arange(len(rows)), rows], ",".join(["time_s", *columns])
        np.savetxt(tmp_path / "made.csv", table, "%.5f", ",", header=head, comments="")
        return tmp_path / "made.csv"

    return write


def test_no_period_spans_a_slow_fall(replay):
    times, values = np.loadtxt(EXPORTS / "period_hides_decay.csv", delimiter=",", skiprows=1).T
    periods = replay("period_hides_decay.csv", "--window", "1h")["periods"]
    for period in periods:
        inside = (times >= period["start"]) & (times <= period["end"])
        rise = np.polyfit(times[inside], values[inside], 1)[0] * np.ptp(times[inside])
        assert abs(rise) < (3.05 - 2.63) / 2
    assert periods[-1]["means"]["PI1"] == pytest.approx(2.64, abs=0.02)


def test_a_long_flat_recording_is_not_cut_into_levels(replay, export):
    flat = export(1, y=5 + np.random.default_rng(0).normal(size=3000))
    found = replay(flat, "--window", "2min")
    assert len(found["periods"]) == 1
    assert found["hints"] == found["notes"] == []


def test_the_suggested_window_averages_out_a_ripple(replay):
    found = replay("ripple_suggested.csv")
    assert np.mean(found["steady"][int(found["suggested_window"]) :]) > 0.95


def test_an_analysers_climb_is_not_steady_between_its_readings(replay):
    found = replay("analyser_ramp.csv", "--window", "10min")
    assert not any(found["steady"])
    assert "AI1 is held for 15 min" in found["notes"][0]
    drift = found["signals"]["AI1"]["unrest"]
    assert (drift["kind"], drift["size"]) == ("drift", pytest.approx(10 / 15, rel=0.02))


def test_a_flat_analyser_is_steady_until_it_steps(replay, export):
    readings = 90 + np.random.default_rng(1).normal(0, 0.1, 60) + 3 * (np.arange(60) >= 40)
    steady = replay(export(60, AI1=readings.repeat(15)), "--window", "10min")["steady"]
    assert np.mean(steady[30:600]) > 0.85
    assert not any(steady[602:625])


def test_a_step_test_is_steady_between_its_steps(replay, export):
    levels = np.random.default_rng(2).uniform(40, 60, 12).repeat(100)
    steady = np.reshape(replay(export(1, u=levels), "--window", "20s")["steady"], (12, 100))
    assert steady[:, 20:].all()
    assert not steady[:, 2:18].any()


def test_a_tiny_drift_gets_its_size_and_a_band_that_passes_it(replay, capsys):
    found = replay("tiny_drift.csv", "--window", "2min")
    band = f"TI1={found['suggested_bands']['TI1']}"
    said = trimtab(capsys, "replay", EXPORTS / "tiny_drift.csv", "--window", "2min")[1]
    assert not any(found["steady"])
    for words in ("drifts up by 0.01 a window", "No model", f"--band {band}", "when: continuous"):
        assert words in said
    passed = replay("tiny_drift.csv", "--window", "2min", "--band", band)
    assert all(passed["steady"][120:])
    assert passed["periods"][0]["errors"]["TI1"] > 0.01 / 2  # The window's ends are so far off.


@pytest.mark.parametrize("flags", [(), ("--window", "60s")])
def test_a_limit_cycle_gets_its_period_size_and_a_band_that_passes_it(replay, flags):
    found = replay("limit_cycle.csv", *flags)
    cycle = found["signals"]["FI1"]["unrest"]
    assert (cycle["period"], cycle["size"]) == pytest.approx((170, 0.6), rel=0.1)
    passed = replay("limit_cycle.csv", *flags, "--band", f"FI*={cycle['band']}")
    assert np.mean(passed["steady"][int(found["window"]) :]) > 0.95


def test_an_interpolated_flat_signal_is_steady(replay):
    found = replay("interpolated.csv", "--window", "1h")
    assert all(found["steady"][60:])
    assert "The historian interpolated PI1" in found["notes"][0]


@pytest.mark.parametrize("wave", [np.sin, lambda phase: np.arcsin(np.sin(phase))])
def test_a_clean_wave_is_not_taken_for_interpolation(replay, export, wave):
    found = replay(export(1, y=100 + wave(np.arange(3000) * np.pi / 150)), "--window", "60s")
    assert found["notes"] == []
    assert np.mean(found["steady"]) < 0.05


def test_an_agents_model_gives_the_band(replay, export, tmp_path):
    creep = export(10, a=np.ones(200), b=np.full(200, 0.5), level=1.5 + 5e-5 * np.arange(200))
    flags = "--agent", write_files(tmp_path)[0], "--window", "10min"
    assert all(replay(creep, *flags)["steady"][60:])
    assert not any(replay(creep, *flags, "--band", "level=0")["steady"])


@pytest.mark.parametrize("band", ["TI1", "TI1=wide", "TI1=-1", "TI1=nan", "=1", "TI2=1"])
def test_a_bad_band_is_explained(replay, band):
    status, message = replay("tiny_drift.csv", "--band", band)
    assert (status, "--band" in message) == (2, True)
