"""A step test on a plant file, as a historian would export it."""

import numpy as np

from trimtab.model.steady_state import SteadyStates
from trimtab.model.symbolic import Model
from trimtab_sim.process import Process


def step_test(spec, seed, moves=15, samples=100, lags=4):
    """Each move is to a random point of the box, and is held for so many of the slowest lag."""
    model, rng = Model(spec), np.random.default_rng(seed)
    step = float(f"{lags * SteadyStates(model).time_constant / samples:.2g}")
    process = Process(spec.model_copy(update={"events": ()}), seed)
    lines = [",".join(["time_s", *spec.inputs, *spec.sensors])]
    for row in range((moves + 1) * samples):
        process.advance(row * step)
        if row and not row % samples:
            for name, value in zip(
                model.inputs, rng.uniform(model.u_min, model.u_max), strict=True
            ):
                process.set_input(name, float(f"{value:.4g}"))
        values = [row * step, *process.inputs.values(), *process.measure().values()]
        lines.append(",".join(f"{value:.8g}" for value in values))
    return "\n".join(lines) + "\n"
