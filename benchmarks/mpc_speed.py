"""The time that one step of each MPC takes: python -m benchmarks.mpc_speed"""

import time

import numpy as np

from benchmarks.plants.case import bundled
from benchmarks.plants.invented import BOILERS, PUMP_STATION
from trimtab_sim.bench import Bench

STEPS = 1500


def step_times(case, name):
    """In milliseconds, within the real loop: the estimate, the step responses and both QPs."""
    method = "constraint_adaptation" if name == "mpc" else "none"
    project, plant = case.changed(agent={"control": name, "method": method}).load()
    law, times = project.law, []
    step = law.step

    def timed(*arguments):
        start = time.perf_counter()
        result = step(*arguments)
        times.append(1e3 * (time.perf_counter() - start))
        return result

    law.step = timed
    Bench(project, plant, 0).run_until(STEPS * project.settings.schedule.sample)
    return np.array(times)


if __name__ == "__main__":
    steps = [{"at": "20min", "set": {"demand": 0.2}}, {"at": "40min", "set": {"demand": 0.4}}]
    fuel_cell = bundled("sofc").changed(plant={"events": steps})
    for case in (fuel_cell, bundled("williams_otto_limits"), PUMP_STATION, BOILERS):
        for name in ("mpc", "region_mpc"):
            median, rare = np.percentile(step_times(case, name), [50, 99])
            print(f"{case.name:21} {name:11} median {median:.1f} ms, 99% {rare:.1f} (target 10)")
