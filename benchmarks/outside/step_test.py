"""The tutorial's first two steps on an outside plant: a step test, and `trimtab fit`."""

import subprocess
import sys
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

import trimtab.fit
from benchmarks.outside.cache import cached
from trimtab.errors import Finding, InputError

SEED, CANDIDATES = 100, 200


def plan(start, lower, upper, holds):
    """From the start, each input walks up and down five levels, by at most two at a time.

    Of the random walks that cover every range, it takes the D-optimal one for slopes and squares.
    """
    random, size = np.random.default_rng(0), len(start)
    first = np.round(4 * (start - lower) / (upper - lower))
    strides = random.integers(0, 3, (CANDIDATES, holds - 1, size)).cumsum(axis=1)
    walks = first + strides * random.choice([-1, 1], (CANDIDATES, 1, size))
    whole = [z for z in 1 - np.abs(walks % 8 - 4) / 4 if np.ptp(z, axis=0).min() == 1]
    best = max(whole, key=lambda z: np.linalg.det(np.cov(np.hstack([z, z**2]).T)))
    return [start, *lower + (upper - lower) * best]


def _record(outside, path):
    test, agent = outside.test, outside.agent
    plant, rows = outside.class_of(test.plant)(SEED, **test.options), []
    start = np.array([plant.start[name] for name in agent["setpoints"]])
    for u in plan(start, *np.array(outside.bounds(), float), test.holds):
        setpoints = outside.named(u)
        for _ in range(round(test.seconds / test.every)):
            readings = plant.step(setpoints, test.every)[0]
            rows.append([*u, *(readings[name] for name in agent["measurements"])])
    lines = [",".join(["time", *agent["setpoints"], *agent["measurements"]])]
    for k, row in enumerate(np.reshape(rows, (-1, test.mean_of, len(rows[0]))).mean(axis=1)):
        time = datetime(2025, 3, 4) + timedelta(seconds=k * test.mean_of * test.every)
        lines.append(",".join([str(time), *(f"{value:.6g}" for value in row)]))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def step_test(outside):
    """The path of the historian's export."""
    sources = [Path(__file__), *outside.sources()]
    return cached(f"{outside.folder}.csv", outside.test, sources, partial(_record, outside))


def spreads(outside):
    """Each measurement's standard deviation in the step test, whatever a model makes of it."""
    table = np.genfromtxt(step_test(outside), delimiter=",", names=True)
    return {name: float(table[name].std()) for name in outside.agent["measurements"]}


def fitted(outside):
    """The path of the model. It is fitted again whenever the code of `fit` has changed."""
    data = step_test(outside)
    inputs, outputs = (",".join(outside.agent[key]) for key in ("setpoints", "measurements"))

    def fit(path):
        command = ["fit", data, "--inputs", inputs, "--outputs", outputs, "--output", path]
        done = subprocess.run(
            [sys.executable, "-m", "trimtab", *command], capture_output=True, text=True
        )
        if done.returncode:
            raise InputError(Finding(f"trimtab fit failed: {done.stderr.strip()}"))

    sources = [data, *Path(trimtab.fit.__file__).parent.rglob("*.py")]
    return cached(f"{outside.folder}.yaml", None, sources, fit)
