"""Step tests with known answers. SciPy simulates them, and the plant simulator runs the models."""

import json

import numpy as np
import yaml
from scipy import signal

from tests.projects import trimtab
from trimtab.project import load_plant
from trimtab_sim.process import Process


def steps(seed, low=0.0, high=10.0, moves=12, hold=60):
    return np.repeat(np.random.default_rng(seed).uniform(low, high, moves).round(2), hold)


def respond(values, numerator, denominator, delay=0):
    """From rest, with samples a second apart and the input held between them."""
    late = np.append(np.zeros(delay), values - values[0])[: len(values)]
    top, bottom, _ = signal.cont2discrete((numerator, denominator), 1.0)
    return values[0] + signal.lfilter(top[0], bottom, late)


def noisy(values, sigma, seed=0):
    return values + np.random.default_rng([seed, 99]).normal(0, sigma, len(values))


def write_csv(path, columns, step=1.0):
    rows = zip(*columns.values(), strict=True)
    lines = [",".join(f"{v:.9g}" for v in (k * step, *row)) for k, row in enumerate(rows)]
    path.write_text("\n".join([",".join(["time_s", *columns]), *lines]), encoding="utf-8")
    return path


def fit(capsys, folder, *arguments):
    """The report, or the message of a failure, which must have written nothing."""
    before = set(folder.iterdir())
    status, out, err = trimtab(capsys, "fit", *arguments, "-o", folder / "fitted.yaml", "--json")
    if status:
        assert (status, out, set(folder.iterdir())) == (2, "", before)
        return err
    return json.loads(out)


def as_plant(folder, sensors, instant=False):
    spec = yaml.safe_load((folder / "fitted.yaml").read_text(encoding="utf-8"))
    spec["sensors"] = {name: {"noise": 0} for name in sensors}
    (folder / "as_plant.yaml").write_text(yaml.safe_dump(spec, sort_keys=False), encoding="utf-8")
    return Process(load_plant(folder / "as_plant.yaml"), 0, instant)


def simulate(plant, inputs, step=1.0):
    rows = []
    for k, values in enumerate(zip(*inputs.values(), strict=True)):
        plant.advance(k * step)
        for name, value in zip(inputs, values, strict=True):
            plant.set_input(name, float(value))
        rows.append(plant.truth().copy())
    return np.array(rows).T


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
