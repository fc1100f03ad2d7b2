"""Seeded random plants whose response is not the model's: 2 to 5 inputs, and 1 to 3 curved limits.

The steady plants are those of `wandering`, and the model gives each measurement one lag. The true
plant has some of these traits, which its name lists by their initials:

    passing   A move sets off a transient of up to ten times its lasting effect on the cost
    ringing   Some inputs are the setpoints of loops that ring
    inverse   Some measurements first go the wrong way
    dead      Each input reaches each measurement after a dead time of its own, up to a window
    coloured  Disturbances with correlation times from a third of a window to four windows
    held      One more limited quantity, which a loop holds: next to no gain, yet noise and wander
    wander    The slow wander of `wandering`

As the manual advises, the window is two to three of the slowest time constant, and has 60 samples.
Half of the plants with dead times state the longest as `min_wait`.
"""

import re

import numpy as np

from benchmarks.plants.generated import line
from benchmarks.plants.lively import lagged
from benchmarks.plants.slow_truth import FAST, SlowlyScored
from benchmarks.plants.wandering import LAGS_IN_A_WINDOW, disturbed, safely_started
from tests.projects import node

USED_IN_TUNING = range(12)
HELD_OUT = range(200, 230)

CHANCES = {
    "passing": 0.55, "ringing": 0.4, "inverse": 0.35, "dead": 0.45, "coloured": 0.6, "held": 0.35,
    "wander": 0.7,
}  # fmt: skip
CALM = 0.25
"""The share of the plants that are spared both the coloured disturbances and the wander."""
PASSING = {"cost": (2, 10), "limit": (0.3, 1.5)}
RINGING = {"cost": (1, 4), "limit": (0.3, 1)}
"""A transient's peak after a step, over the step's lasting effect (its RMS over the input box)."""
COLOURED = {"cost": (0.05, 0.25), "limit": (0.02, 0.06)}
"""Standard deviations, in spreads."""
HELD_MARGIN = 5
"""The held quantity's limits are this many of its wander's standard deviations away."""
SAMPLES = 60


def responsive(seed):
    random, size = np.random.default_rng([seed, 2]), 2 + seed % 4
    traits = _traits(random)
    title = f"responsive {seed} {''.join(t[0] if t in traits else '-' for t in CHANCES)}"
    drawn, shift, upsets = safely_started(title, size, random, further=COLOURED["limit"][1])
    case = disturbed(drawn.case, shift, upsets) if "wander" in traits else drawn.case
    box = random.random((1000, size))
    spreads = {name: f(box).std() for name, f in drawn.values.items()}
    slopes = {name: _slopes(f, box) for name, f in drawn.values.items()}
    if "held" in traits:
        # Its loop lets a move of a quarter of a range through as a part of one usual wander.
        case, slopes["held"] = _with_held(case, random), np.full(size, 2 / size**0.5)
    plant = _Response(case, traits, random)
    for name in case.agent["measurements"]:
        plant.add(name, slopes[name], spreads.get(name))
    stated = plant.longest_dead_time and random.random() < 0.5
    agent = {"steady_state": {"min_wait": f"{plant.longest_dead_time:g}s"}} if stated else None
    believed = lagged(case, case.window / LAGS_IN_A_WINDOW, random).model
    return SlowlyScored(title, believed, case.plant, case.agent).changed(
        plant=plant.spec, agent=agent
    )


def _traits(random):
    """At least one of them is in the response to a move."""
    while True:
        traits = {trait for trait, chance in CHANCES.items() if random.random() < chance}
        if traits & {"passing", "ringing", "inverse", "dead"}:
            return traits - {"coloured", "wander"} if random.random() < CALM else traits


def _slopes(function, box):
    """The RMS slope along each scaled input."""
    changes = [function(box + 1e-4 * axis) - function(box) for axis in np.eye(box.shape[1])]
    return np.sqrt(np.mean(np.square(changes), axis=1)) / 1e-4


def _with_held(case, random):
    """Adds ``held``, which wanders about 50 with a standard deviation of 1."""
    z = [f"z{k}" for k in range(len(case.model["inputs"]))]
    believed, true = (f"50 + {line(z, random.normal(0, 0.01, len(z)))}" for _ in range(2))
    noise, time = float(random.uniform(0.1, 0.5)), random.integers(1, 7) * case.window
    wander = {"at": "0s", "wander": {"upset_held": {"sigma": 1, "time": f"{time:g}s"}}}
    limits = f"{50 - HELD_MARGIN} <= held <= {50 + HELD_MARGIN}"
    return case.changed(
        {"define": {"held": believed}},
        {
            "define": {"held": f"{true} + upset_held"},
            "parameters": {"upset_held": 0.0},
            "sensors": {"held": noise},
            "events": [*case.plant.get("events", ()), wander],
        },
        {
            "measurements": {"held": {"node": node("held"), "noise": noise}},
            "constraints": [*case.agent["constraints"], limits],
        },
    )


def _peak(frequency, damping):
    """The largest v after a unit step in u, where x' = w v and v' = w (u - x - 2 d v)."""
    poles = frequency * np.roots([1, 2 * damping, 1]).astype(complex)
    time = np.log(poles[1] / poles[0]) / (poles[0] - poles[1])
    return abs(frequency * np.diff(np.exp(poles * time))[0] / (poles[0] - poles[1]))


class _Response:
    """Writes the true plant's dynamics into ``spec``, as changes to the steady plant of a case.

    Dead times and the disturbances' knots fall on samples, which spares the integrator stops.
    """

    def __init__(self, case, traits, random):
        self.case, self.traits, self.random, self.window = case, traits, random, case.window
        self.spec = {
            "define": {}, "states": {}, "equations": [], "parameters": {},
            "events": [*case.plant.get("events", ())],
        }  # fmt: skip
        self.longest_dead_time = 0.0
        size, names = len(case.plant["inputs"]), list(case.agent["measurements"])
        shares = random.uniform(0.5, 1, len(names))
        slowest = self.window / random.uniform(2, 3)
        self.lags = dict(zip(names, slowest * shares / shares.max(), strict=True))
        self.reach = random.uniform(0.3, 1) if "dead" in traits else 0.0
        self.rings = {k: self._ring(slowest) for k in self._some("ringing", size)}
        self.inverse = {names[k] for k in self._some("inverse", len(names))}

    def add(self, name, slopes, spread):
        """The measurement is its lagged steady value, its transients and its own disturbance."""
        kind, steady = "cost" if name == "cost" else "limit", self.case.plant["define"][name]
        terms = [f"{name}_lagged"]
        for k, slope in enumerate(slopes):
            pair = f"{name}_{k}"
            late = self._late(pair, k)
            felt = self._inverted(pair, late) if name in self.inverse else late
            shift = f" + shift_z{k}" if "wander" in self.traits else ""
            steady = re.sub(rf"\bz{k}\b", f"({felt}{shift})", steady)
            if "passing" in self.traits and (kind == "cost" or self.random.random() < 0.5):
                peak = slope * self._size(PASSING[kind])
                terms.append(self._transient(f"{pair}_passing", late, peak, *self._filling()))
            if k in self.rings:
                peak = slope * self._size(RINGING[kind])
                terms.append(self._transient(f"{pair}_ringing", late, peak, *self.rings[k]))
        self._state(f"{name}_lagged", f"({steady} - {name}_lagged) / {self.lags[name]:.4g}")
        if "coloured" in self.traits and spread:
            terms.append(self._coloured(name, spread * self.random.uniform(*COLOURED[kind])))
        self.spec["define"][name] = " + ".join(terms)

    def _some(self, trait, count):
        """About half of so many, and at least one, if the plant has the trait."""
        if trait not in self.traits:
            return []
        return self.random.permutation(count)[: 1 + self.random.binomial(count - 1, 0.4)].tolist()

    def _size(self, ends):
        return self.random.choice([-1, 1]) * np.exp(self.random.uniform(*np.log(ends)))

    def _ring(self, slowest):
        """A frequency and a damping. It dies away no slower than the slowest lag."""
        frequency = 2 * np.pi / (self.window * self.random.uniform(0.35, 0.9))
        return frequency, 1 / (frequency * slowest * self.random.uniform(0.7, 1))

    def _filling(self):
        """The frequency and the damping of two lags."""
        rise, fall = self.window * self.random.uniform([0.03, 0.1], [0.08, 0.3])
        return (rise * fall) ** -0.5, (rise + fall) / (2 * (rise * fall) ** 0.5)

    def _state(self, name, rate):
        self.spec["states"][name] = {"initial": 1}
        self.spec["equations"].append(f"der({name}) = {rate}")

    def _late(self, pair, k):
        """The scaled input as it reaches the measurement."""
        dead = self.window / SAMPLES * round(SAMPLES * self.random.uniform(0, self.reach))
        self.longest_dead_time = max(self.longest_dead_time, dead)
        scaled = self.case.model["define"][f"z{k}"]
        self.spec["define"][f"{pair}_late"] = f"delay({scaled}, {dead:g})" if dead else scaled
        return f"{pair}_late"

    def _inverted(self, pair, source):
        """(1 - a T s) / (1 + T s)."""
        lag, a = self.window * self.random.uniform(0.1, 0.25), self.random.uniform(0.7, 2)
        self._state(state := f"{pair}_slow", f"({source} - {state}) / {lag:.4g}")
        return f"{state} - {a:.3g} * ({source} - {state})"

    def _transient(self, name, source, peak, frequency, damping):
        """A term with no steady gain, which peaks at ``peak`` after a unit step in ``source``."""
        x, v = f"{name}_x", f"{name}_v"  # v stands at 1, as the integrator's tolerance is relative
        self._state(x, f"{frequency:.4g} * ({v} - 1)")
        self._state(v, f"{frequency:.4g} * ({source} - {x} - {2 * damping:.4g} * ({v} - 1))")
        return f"{peak / _peak(frequency, damping):.4g} * ({v} - 1)"

    def _coloured(self, name, sigma):
        time = self.window / 3 * self.random.choice([1, 2, 3, 6, 12])
        wander = {FAST + name: {"sigma": float(f"{sigma:.4g}"), "time": f"{time:g}s"}}
        self.spec["parameters"] |= dict.fromkeys(wander, 0.0)
        self.spec["events"].append({"at": "0s", "wander": wander})
        return FAST + name
