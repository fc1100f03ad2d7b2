"""How much faster than life a dynamic rehearsal runs: python -m benchmarks.rehearsal_speed"""

import time

from tests.projects import CONFIG
from trimtab_sim import rehearse

if __name__ == "__main__":
    files = CONFIG / "three_tank" / "agent.yaml", CONFIG / "three_tank" / "plant.yaml"
    for cycles in (25, 200):
        start = time.perf_counter()
        result = rehearse(*files, seeds=3, cycles=cycles)
        speed = sum(run.duration for run in result.runs) / (time.perf_counter() - start)
        print(f"{cycles} cycles, loading and scoring included: {speed:,.0f} x (target 10,000)")
