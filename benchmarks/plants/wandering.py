"""Seeded random plants that never stand still: 2 to 4 inputs, 1 to 3 limits, and dynamics.

The disturbances are unmeasured, and the model has no parameter for them. ``shift_zK`` slides the
whole plant along an input, and its optimum with it; ``upset_NAME`` adds to one measurement.
Together they move each measurement by 10% to 30% of its spread, as a standard deviation.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from benchmarks.plants.generated import draw
from benchmarks.plants.lively import lagged

USED_IN_TUNING = range(12)
HELD_OUT = range(100, 112)

WINDOWS_TO_FORGET = 30
LAGS_IN_A_WINDOW = 3
START_LOSS = 8
"""The start loses at least this many times what the wandering costs at the nominal optimum."""
START_MARGIN = 3
"""The start is this many of the wandering's standard deviations inside each limit."""


def wandering(seed):
    random = np.random.default_rng([seed, 1])
    drawn, shift, upsets = safely_started(f"wandering {seed}", 2 + seed % 3, random)
    case = disturbed(drawn.case, shift, upsets)
    return lagged(case, case.window / LAGS_IN_A_WINDOW, random)


def safely_started(title, size, random, further=0.0):
    """A steady plant with limits and a fair start, and the shift and upsets that it can bear.

    The start also leaves room for a ``further`` disturbance, as a share of each spread.
    """
    while True:
        drawn = draw(title, size, random)
        if not drawn.bounds:
            continue
        box = random.uniform(0, 1, (1000, size))
        total, shift, upsets = _sizes(drawn, box, random)
        total = {n: np.hypot(total[n], further * f(box).std()) for n, f in drawn.values.items()}
        start = _start(drawn, box, total, _wandering_loss(drawn, box, shift, upsets, random))
        if start is not None:
            return replace(drawn, case=_started_at(drawn.case, start)), shift, upsets


def _sizes(drawn, box, random):
    """Standard deviations: of each measurement in all, of the shifts, and of each upset."""
    total = {name: random.uniform(0.1, 0.3) * f(box).std() for name, f in drawn.values.items()}
    nudge = 1e-3 * random.standard_normal(box.shape)
    slope = {name: (f(box + nudge) - f(box)).std() / 1e-3 for name, f in drawn.values.items()}
    shift = 0.9 * min(total[name] / slope[name] for name in total)
    return total, shift, {n: np.sqrt(total[n] ** 2 - (shift * slope[n]) ** 2) for n in total}


def _optimum(drawn, box, shift, upsets):
    """The best inputs under those disturbances, or None if no point of ``box`` is feasible."""
    cost, scale = drawn.values["cost"], {name: f(box).std() for name, f in drawn.values.items()}

    def room(z):
        limits = drawn.bounds.items()
        return np.array(
            [(top - drawn.values[n](z + shift) - upsets[n]) / scale[n] for n, top in limits]
        )

    feasible = box[(room(box) >= 0).all(axis=0)]
    if not len(feasible):
        return None
    return minimize(
        lambda z: cost(z + shift) / scale["cost"],
        feasible[np.argmin(cost(feasible + shift))],
        method="SLSQP",
        bounds=[(0, 1)] * box.shape[1],
        constraints={"type": "ineq", "fun": room},
    ).x


def _wandering_loss(drawn, box, shift, upsets, random):
    """The nominal optimum's cost, and how far on average holding it is from the true optimum's."""
    cost, gaps = drawn.values["cost"], []
    nominal = _optimum(drawn, box, 0.0, dict.fromkeys(upsets, 0.0))
    for _ in range(12):
        slid = shift * random.standard_normal(box.shape[1])
        added = {name: sigma * random.standard_normal() for name, sigma in upsets.items()}
        best = _optimum(drawn, box, slid, added)
        if best is None or nominal is None:
            return np.inf, np.inf
        gaps.append(abs(cost(nominal + slid) - cost(best + slid)))
    return cost(nominal), np.mean(gaps)


def _start(drawn, box, total, losses):
    """A point that is safely feasible and clearly poor, if there is one."""
    (best, loss), cost = losses, drawn.values["cost"](box)
    fits = cost >= best + max(START_LOSS * loss, cost.std())
    fits &= (np.abs(box - 0.5) < 0.47).all(axis=1)
    for name, top in drawn.bounds.items():
        fits &= drawn.values[name](box) <= top - START_MARGIN * total[name]
    return box[fits][0] if fits.any() else None


def _started_at(case, start):
    inputs = {
        name: {"initial": float(ends["min"] + share * (ends["max"] - ends["min"]))}
        for (name, ends), share in zip(case.model["inputs"].items(), start, strict=True)
    }
    return case.changed(model={"inputs": inputs}, plant={"inputs": inputs})


def disturbed(case, shift, upsets):
    scaled = [f"z{k}" for k in range(len(case.model["inputs"]))]
    added = {z: (f"shift_{z}", shift) for z in scaled}
    added |= {name: (f"upset_{name}", sigma) for name, sigma in upsets.items()}
    time = f"{WINDOWS_TO_FORGET * case.window:g}s"
    wander = {p: {"sigma": float(f"{sigma:.4g}"), "time": time} for p, sigma in added.values()}
    plant = {
        "define": {name: f"{case.plant['define'][name]} + {p}" for name, (p, _) in added.items()},
        "parameters": dict.fromkeys(wander, 0.0),
        "events": [{"at": "0s", "wander": wander}],
    }
    return case.changed(plant=plant)
