"""The claimed benefit against the true one: python -m benchmarks.benefit [GROUP ...] [--seeds N]"""

import argparse

import numpy as np

from benchmarks.plants import restless, wandering
from benchmarks.plants.case import bundled, published, without_model
from benchmarks.plants.restless import NAMES

MODES = ("steady", "continuous")
FIRST_SEED = 10
"""The estimate's constants were chosen with the lower seeds in view."""


def chillers(when, baseline=True):
    return bundled("chillers").when(when).changed(agent={} if baseline else {"baseline": None})


def _varied():
    """An equality, a law, an analyser, no model, and an unmeasured step."""
    step = {"events": [{"at": "4h", "set": {"F_A": 2.2}}]}
    return [
        ("fuel cell", bundled("sofc"), 60),
        ("reactor under mpc", restless.with_law(restless.restless("reactor"), "mpc"), 40),
        ("dryer with an analyser", restless.slow_analyser(), 100),
        ("reactor, no model", without_model(bundled("williams_otto")), 60),
        ("reactor, feed step", bundled("williams_otto").changed(plant=step), 60),
        ("evaporator", bundled("evaporator"), 40),
        ("column", bundled("column"), 25),
    ]


GROUPS = {
    "still": lambda: [(c.name, c, 40) for c in published()],
    "restless": lambda: [
        (f"{name}, {when}", restless.restless(name).when(when), 150)
        for name in NAMES
        for when in MODES
    ],
    "chillers": lambda: [
        (f"chillers, {when}, {label}", chillers(when, given), 75)
        for label, given in (("equal loading", True), ("as found", False))
        for when in MODES
    ],
    "varied": _varied,
    "held_out": lambda: [
        (case.name, case.when(MODES[k % 2]), 60)
        for k, case in enumerate(map(wandering.wandering, wandering.HELD_OUT))
    ],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", choices=[*GROUPS, []])
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + options.seeds)
    for group in options.groups or GROUPS:
        runs = []
        for name, case, windows in GROUPS[group]():
            found = [case.run(windows, seed).benefit for seed in seeds]
            cells = (
                f"{x.average:.3g} +/- {2 * x.uncertainty:.2g} ({x.true_average:.3g})" for x in found
            )
            print(f"{name:36} {'; '.join(cells)}", flush=True)
            runs += [x for x in found if x.true_average or x.average]  # unless it never moved
        errors = np.array([abs(x.average / x.true_average - 1) for x in runs])
        covered = sum(x.low <= x.true_average <= x.high for x in runs)
        width = np.median([abs(2 * x.uncertainty / x.true_average) for x in runs])
        print(
            f"{group}: of {len(runs)} runs, {np.sum(errors <= 0.25)} within 25% and {covered} "
            f"covered; median error {np.median(errors):.1%}, worst {errors.max():.1%}; "
            f"interval +/- {width:.0%} in the median\n"
        )


if __name__ == "__main__":
    main()
