"""Seeded random plants: 2 to 6 inputs, up to three curved limits, and a model that is wrong.

The model has other coefficients, and lacks the plant's waves. The start is feasible.
"""

from dataclasses import dataclass

import numpy as np

from benchmarks.plants.case import Case, static
from benchmarks.plants.lively import disturbable, lagged

USED_IN_TUNING = range(20)
HELD_OUT = range(100, 120)


def _bowl(names, centre, root):
    rows = (
        " + ".join(f"{w:.4f} * ({n} - {c:.4f})" for w, n, c in zip(row, names, centre, strict=True))
        for row in root
    )
    return " + ".join(f"({row})^2" for row in rows)


def line(names, weights):
    return " + ".join(f"{w:.4f} * {n}" for w, n in zip(weights, names, strict=True))


@dataclass(frozen=True)
class Drawn:
    """A case without states, and its true measurements as functions of inputs scaled to 0..1."""

    case: Case
    values: dict
    bounds: dict
    idle: dict


def generated(seed, lag=None, disturbances=False):
    """``lag`` gives it dynamics, and ``disturbances`` a trip and upsets, as in `lively`."""
    random = np.random.default_rng(seed)
    drawn = draw(f"random {seed}", 2 + seed % 5, random)
    case = disturbable(drawn.case, drawn.idle) if disturbances else drawn.case
    return lagged(case, lag, random) if lag else case


def draw(title, size, random):
    mismatch = random.uniform(0.1, 0.35)
    lows, spans = random.uniform(-5, 50, size), 10 ** random.uniform(-2, 3, size)
    z = [f"z{k}" for k in range(size)]
    believed = {name: f"(u{k} - {lows[k]:.6g}) / {spans[k]:.6g}" for k, name in enumerate(z)}
    true, noise, values, bounds, idle = {}, {}, {}, {}, {}
    centre = random.uniform(0.25, 0.85, size)
    start = np.clip(
        centre - random.uniform(0.25, 0.5, size) * np.where(centre > 0.5, 1, -1), 0.03, 0.97
    )
    box = random.random((200, size))

    def wrong(values):
        return values * (1 + mismatch * random.standard_normal(np.shape(values)))

    def measure(name, bowl_centre, root, slope):
        """Adds a measurement, and gives its true value as a function."""
        unit, wave, phase = (
            10 ** random.uniform(-2, 5),
            random.normal(0, 3 / size**0.5, size),
            random.uniform(0, 6),
        )

        def smooth(x):
            return (((x - bowl_centre) @ root.T) ** 2).sum(axis=-1) + x @ slope

        spread = smooth(box).std()
        height = 0.6 * mismatch * spread
        shifted = bowl_centre + 0.4 * mismatch * random.standard_normal(size)
        true[name] = (
            f"{unit:.6g} * ({_bowl(z, bowl_centre, root)} + {line(z, slope)} "
            f"+ {height:.4f} * sin({line(z, wave)} + {phase:.4f}))"
        )
        believed[name] = (
            f"{unit:.6g} * ({_bowl(z, shifted, wrong(root))} + {line(z, wrong(slope))})"
        )
        noise[name] = float(unit * spread * random.uniform(0.003, 0.015))
        idle[name] = float(unit * (smooth(box).min() - 3 * spread))
        values[name] = lambda x: unit * (smooth(x) + height * np.sin(x @ wave + phase))
        return values[name]

    rotation = np.linalg.qr(random.standard_normal((size, size)))[0]
    measure("cost", centre, random.uniform(0.7, 1.5, (size, 1)) * rotation, np.zeros(size))
    for k in range(random.integers(0, 4)):
        towards = (centre - start) / np.linalg.norm(centre - start) + 0.7 * random.standard_normal(
            size
        ) / size**0.5
        value = measure(
            f"y{k}",
            random.random(size),
            0.6 * random.standard_normal((1, size)) / size**0.5,
            towards,
        )
        room = max(
            (value(centre) - value(start)) * random.uniform(0.6, 1.05), 0.5 * value(box).std()
        )
        bounds[f"y{k}"] = value(start) + room
    ends = np.column_stack([lows, lows + spans, lows + start * spans]).tolist()
    inputs = {f"u{k}": tuple(row) for k, row in enumerate(ends)}
    constraints = [f"{name} <= {bound:.6g}" for name, bound in bounds.items()]
    case = static(title, inputs, believed, true, noise, {"minimize": "cost"}, constraints)
    return Drawn(case, values, bounds, idle)
