"""Hard plants: the small cases, and seeded random ones of 2 to 10 inputs with a fault of each kind.

| Kind | The plant | The model |
|---|---|---|
| steep | Each limited measurement is exponential | A straight line, right on the way there |
| size | As in `generated` | Two inputs' effects on each limit are 3 to 6 times too small or large |
| sign | As in `generated` | One input's effect on each limit has the wrong sign |
| cliff | All measurements jump at a plane, 80% to 110% of the way to the optimum | Has no cliff |
| plain | As in `generated` | As in `generated` |

Every random plant has a limit and starts inside it.
"""

import numpy as np
from scipy.optimize import approx_fprime, minimize

from benchmarks.plants.case import in_folder, without_model
from benchmarks.plants.generated import draw, line
from tests.projects import ROOT

USED_IN_TUNING = range(90)
HELD_OUT = range(1000, 1135)
KINDS = ("steep", "size", "sign", "cliff", "plain")


def small(name):
    return in_folder(ROOT / "tests" / "cases" / "hard" / name)


def kind_of(seed):
    return KINDS[seed % len(KINDS)]


def hard(seed):
    random, size = np.random.default_rng([seed, 2]), 2 + seed % 9
    while not (drawn := draw(f"{kind_of(seed)} {seed}", size, random)).bounds:
        pass
    return _FAULTS[kind_of(seed)](_Plant(drawn, random))


def blind(seed):
    """7 to 9 inputs, up to three limits, and no model."""
    return without_model(draw(f"blind {seed}", 7 + seed % 3, np.random.default_rng([seed, 3])).case)


def blind_from_the_middle(seed):
    """The same plant in a box that has the start at its centre, and the optimum further out."""
    case, ranges = blind(seed), {}
    for name, ends in case.plant["inputs"].items():
        half = (ends["max"] - ends["min"]) / 2
        ranges[name] = {"min": ends["initial"] - half, "max": ends["initial"] + half}
    return case.changed(plant={"inputs": ranges}, agent={"setpoints": ranges})


class _Plant:
    def __init__(self, drawn, random):
        self.case, self.values, self.bounds = drawn.case, drawn.values, drawn.bounds
        self.random, ends = random, drawn.case.model["inputs"].values()
        self.start = np.array([(x["initial"] - x["min"]) / (x["max"] - x["min"]) for x in ends])
        self.names = [f"z{k}" for k in range(len(ends))]
        box = random.random((200, len(ends)))
        self.spreads = {name: value(box).std() for name, value in self.values.items()}
        self.optimum = minimize(
            lambda z: self.values["cost"](z) / self.spreads["cost"],
            self.start,
            bounds=[(0, 1)] * len(ends),
            constraints={"type": "ineq", "fun": self._room},
        ).x

    def _room(self, z):
        return [(top - self.values[n](z)) / self.spreads[n] for n, top in self.bounds.items()]

    def plane(self, slope, through):
        return f"({line(self.names, slope)} - {slope @ through:.5f})"

    def slope(self, name):
        return approx_fprime(self.start, self.values[name]) / self.spreads[name]


def _steep(plant):
    """The limit is at 10, and its noise 0.3% to 1% of that."""
    true, believed, sensors = {}, {}, {}
    for name, top in plant.bounds.items():
        rate, spread = plant.random.uniform(0.7, 1.8), plant.spreads[name]
        inner = plant.case.plant["define"][name]
        true[name] = f"10 * exp({rate / spread:.6g} * ({inner} - {top:.6g}))"
        exponent = rate * (plant.values[name](plant.start) - top) / spread
        slope = 10 * rate * np.exp(exponent / 2) * plant.slope(name)
        believed[name] = f"{10 * np.exp(exponent):.5f} + {plant.plane(slope, plant.start)}"
        sensors[name] = float(plant.random.uniform(0.03, 0.1))
    agent = {
        "constraints": [f"{name} <= 10" for name in true],
        "measurements": {name: {"noise": sigma} for name, sigma in sensors.items()},
    }
    return plant.case.changed({"define": believed}, {"define": true, "sensors": sensors}, agent)


def _misjudged(plant, count, factor):
    """The model's slope by some inputs, the stronger the likelier, is the plant's by a factor."""
    believed = {}
    for name in plant.bounds:
        slope = plant.slope(name)
        odds, error = np.abs(slope) / np.abs(slope).sum(), np.zeros(len(slope))
        for k in plant.random.choice(len(slope), count, replace=False, p=odds):
            error[k] = (factor() - 1) * slope[k]
        wrong = f"{plant.spreads[name]:.6g} * {plant.plane(error, plant.start)}"
        believed[name] = f"{plant.case.model['define'][name]} + {wrong}"
    return plant.case.changed({"define": believed})


def _size(plant):
    random = plant.random
    return _misjudged(plant, 2, lambda: random.uniform(3, 6) ** random.choice([-1, -1, 1]))


def _sign(plant):
    return _misjudged(plant, 1, lambda: -plant.random.uniform(0.3, 1))


def _cliff(plant):
    """The edge depends on the input that has furthest to go, and a little on one other."""
    random, way = plant.random, plant.optimum - plant.start
    normal, main = np.zeros(len(way)), np.abs(way).argmax()
    normal[random.integers(len(way))] = random.uniform(-0.4, 0.4)
    normal[main] = np.sign(way[main])
    edge = plant.plane(normal, plant.start + random.uniform(0.8, 1.1) * way)
    true = {"stalled": f"0.5 + 0.5 * tanh({edge} / 0.002)"}
    for name, spread in plant.spreads.items():
        jump = random.uniform(1.5, 3) * spread
        true[name] = f"{plant.case.plant['define'][name]} + {jump:.6g} * stalled"
    return plant.case.changed(plant={"define": true})


_FAULTS = {
    "steep": _steep,
    "size": _size,
    "sign": _sign,
    "cliff": _cliff,
    "plain": lambda x: x.case,
}
