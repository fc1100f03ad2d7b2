"""Every method and two peers on every case: python -m benchmarks.compare [--plot FILE.png]

Prints a Markdown table of summed loss / final loss / points over a limit / worst excess, over 25
steady states. A point over a limit counts as no better than the start. The Bayesian optimizer needs
`pip install bayesian-optimization`, and takes most of the time.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.plants import generated, hard, invented
from benchmarks.plants.case import published, with_parameters
from benchmarks.trials import PEERS, Trial
from trimtab.methods.registry import METHODS

NAMES = ["auto", *PEERS, *(name for name in METHODS if name not in ("auto", "none"))]
# What an engineer would fit. The other plants offer no such choice.
FITTED = {
    "williams_otto": ["eta1"],
    "williams_otto_limits": ["eta1", "eta2"],
    "three_tank": ["a12", "a32"],
    "cstr": ["k1"],
}
_MOST_DUAL_INPUTS = 8


def score(job):
    case, name, seed = job
    if name == "two_step" and case.name not in FITTED:
        return None
    if name == "dual_modifier_adaptation" and len(case.plant["inputs"]) > _MOST_DUAL_INPUTS:
        return None
    method = {"name": name, "parameters": FITTED[case.name]} if name == "two_step" else name
    peer = name if name in PEERS else None
    return Trial(*case.load(None if peer else method), seed, 25).run(peer)


def cell(found):
    if not all(found):
        return "-"
    means = np.mean([(x.summed, x.final, x.over.mean()) for x in found], axis=0)
    return "{:.1f} / {:.1%} / {:.1%} / {:.2f}".format(*means, max(x.worst for x in found))


def plot(path, cases, names, results):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, len(cases), figsize=(11, 3), sharey=True, layout="constrained")
    for axis, case in zip(axes, cases, strict=True):
        for name in names[:4]:
            curve = np.mean([x.charged for x in results[case.name, name]], axis=0)
            style = (
                {"color": "black", "linewidth": 2.2, "zorder": 3}
                if name == "auto"
                else {"linewidth": 1.2}
            )
            axis.plot(range(1, len(curve) + 1), 100 * curve, label=name, **style)
        axis.set(title=case.name, xlabel="cycle", ylim=(-2, 102))
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("mean loss, % of the start's")
    figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def rows(seeds):
    """Each row's label, and its runs as a case with a noise seed."""
    small = map(hard.small, ("crude_model", "steep_limit", "cliff"))
    found = {x.name: [(x, seed) for seed in range(seeds)] for x in (*published(), *small)}
    many = {
        "invented": map(with_parameters, invented.USED_IN_TUNING + invented.HELD_OUT),
        "random, held out": (
            with_parameters(generated.generated(k)) for k in generated.HELD_OUT[:10]
        ),
        "hard, held out": map(hard.hard, hard.HELD_OUT[:15]),
    }
    runs = {label: [(case, 0) for case in cases] for label, cases in many.items()}
    return found | {f"{len(own)} {label}": own for label, own in runs.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--methods", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--plot")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    names, results = options.methods, {}
    print("| Case |", " | ".join(names), "|\n|" + "---|" * (1 + len(names)))
    with ProcessPoolExecutor(options.jobs) as pool:
        for label, runs in rows(options.seeds).items():
            jobs = [(case, name, seed) for name, (case, seed) in product(names, runs)]
            found = pool.map(score, jobs)
            results |= {(label, name): [next(found) for _ in runs] for name in names}
            cells = (cell(results[label, name]) for name in names)
            print(f"| {label} |", " | ".join(cells), "|", flush=True)
    if options.plot:
        plot(options.plot, published(), names, results)


if __name__ == "__main__":
    main()
