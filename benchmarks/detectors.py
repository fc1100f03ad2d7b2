"""How well, and how cheaply, steady state is detected: ``python -m benchmarks.detectors``."""

import time

import numpy as np
from scipy.signal import lfilter

from trimtab.settings.steady import CaoRhinehart, DefaultDetector, SteadyState
from trimtab.settings.tags import Channel, Measurement
from trimtab.signals import Readings
from trimtab.steady.screen import Screen
from trimtab.steady.watch import Watch
from trimtab.steady.window import WindowTest

RNG = np.random.default_rng(0)
WINDOWS = 4000
RESPONSES = 100


def noise(rho, *shape):
    white = RNG.normal(size=(*shape[:-1], shape[-1] + 50))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], white)[..., 50:]


def assess(windows, detector):
    signals = windows.shape[1]
    test = WindowTest(detector, [str(k) for k in range(signals)], np.full(signals, np.nan))
    return test.assess(windows, np.zeros(windows.shape[:2]))


def cases(count):
    white, place = noise(0, WINDOWS, 1, count), np.arange(count)
    return {
        "white noise (at 120: at least 95%)": white,
        "AR(1) 0.8 (at 120: at least 90%)": noise(0.8, WINDOWS, 1, count),
        "drift of 3.6 sigma (at 120: at most 2%)": white + 3.6 * place / count,
        "a spike of 50 sigma": white + 50 * (place == RNG.integers(count, size=(WINDOWS, 1, 1))),
        "quantized at 3 sigma": np.round(white / 3),
        "50 signals, white": noise(0, WINDOWS // 10, 50, count),
        "50 signals, AR(1) 0.8": noise(0.8, WINDOWS // 10, 50, count),
        "a step of 20 sigma, 3 samples ago": white + 20 * (place >= count - 3),
        "two swings of 10 sigma": white + 10 * np.sin(4 * np.pi * place / count),
    }


def acceptance():
    print("Windows called steady, by samples in the window; last, cao_rhinehart at 120")
    runs = [(count, DefaultDetector()) for count in (10, 20, 60, 120)] + [(120, CaoRhinehart())]
    print(" " * 42 + "".join(f"{count:8}" for count, _ in runs))
    columns = [
        {name: (assess(w, detector).score <= 1).all(axis=1).mean() for name, w in cases(n).items()}
        for n, detector in runs
    ]
    for name in columns[0]:
        print(f"{name:42}" + "".join(f"{column[name]:8.1%}" for column in columns))


def first_verdict(lag, step, count=60, band=0.0):
    settings = SteadyState(window=f"{count}s", detector={"drift_band": {"y": band}})
    watch = Watch(settings, ["y"], np.ones(1), 1.0)
    times = np.arange(40.0 * count)
    values = step * np.exp(-times / (lag * count)) + RNG.normal(size=len(times))
    verdicts = (watch.add(t, y) for t, y in zip(times, values[:, None], strict=True))
    verdict = next(v for v in verdicts if v and v.steady)
    return verdict.mean[0] * np.sqrt(count), verdict.mean[0] / verdict.error[0], verdict.end / count


def settling(band, steps):
    print(
        f"\nFirst steady verdict on a first-order response, 60 samples a window, band {band} sigma"
    )
    print("lag/window  step/sigma  bias/(sigma/sqrt n)  within 2 errors  windows waited")
    for lag in (0.1, 0.3, 1, 2):
        for step in steps:
            runs = [first_verdict(lag, step, band=band) for _ in range(RESPONSES)]
            bias, errors, waited = np.array(runs).T
            covered = np.mean(np.abs(errors) < 2)
            print(f"{lag:10}{step:12}{bias.mean():21.1f}{covered:17.0%}{waited.mean():16.1f}")


def microseconds(take, samples):
    start = time.process_time()
    for k, sample in enumerate(samples):
        take(float(k), sample)
    return (time.process_time() - start) / len(samples) * 1e6


def speed():
    print("\nMicroseconds a sample, 60 samples a window")
    for signals, target in ((3, " (target 60)"), (1000, "")):
        names = [f"y{k}" for k in range(signals)]
        watch = Watch(SteadyState(window="60s"), names, np.ones(signals), 1.0)
        cost = microseconds(watch.add, RNG.normal(size=(6000, signals)))
        print(f"detector, {signals} signals: {cost:.0f}{target}")
    for signals, target in ((10, " (target 20)"), (1000, "")):
        tag = Measurement(node="ns=2;s=y", noise=1, min=-9, max=9)
        screen = Screen([Channel("measurement", "y", tag, ())] * signals, 1.0, 60.0)
        cost = microseconds(screen.check, [Readings(y) for y in RNG.normal(size=(6000, signals))])
        print(f"screening, {signals} channels: {cost:.0f}{target}")


if __name__ == "__main__":
    acceptance()
    settling(0, (5, 20, 200))
    settling(2, (5, 20, 200))
    settling(20, (20, 200, 2000))
    speed()
