"""How long the design takes: python -m benchmarks.design"""

import time

import numpy as np

from tests.design.cases import CASE_I, CASE_II
from trimtab import linear
from trimtab.design.invariant_search import find_invariants
from trimtab.design.regions import RegionMap

if __name__ == "__main__":
    for name, case in (("I", CASE_I), ("II", CASE_II)):
        project, start = case.load()[0], time.perf_counter()
        found = find_invariants(
            RegionMap(project.problem, project.settings.design.disturbances), (), 60
        )
        count = sum(len(result.expressions) for result in found)
        print(f"case {name}: {count} invariants in {time.perf_counter() - start:.1f} s (target 10)")
    seconds = []
    for seed in range(5):
        random, start = np.random.default_rng(seed), time.perf_counter()
        linear.best_subset(
            5, random.standard_normal((40, 2)), np.eye(2), random.standard_normal((40, 3)), 1, 0.1
        )
        seconds.append(time.perf_counter() - start)
    print(f"best 5 of 40, slowest of 5 random problems: {max(seconds):.1f} s (target 10)")
