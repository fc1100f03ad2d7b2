"""Every method on every case: python -m benchmarks.compare [--seeds 20] [--plot FILE.png]

Prints Markdown tables of summed loss / final loss / points over a limit, over 25 instant cycles.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.plants import generated, invented
from benchmarks.plants.case import published, with_parameters
from trimtab.methods.registry import METHODS

NAMES = [name for name in METHODS if name != "none"]
# What an engineer would fit. The invented and random plants offer no such choice.
FITTED = {
    "williams_otto": ["eta1"],
    "williams_otto_limits": ["eta1", "eta2"],
    "three_tank": ["a12", "a32"],
    "cstr": ["k1"],
}


def score(job):
    case, name, seeds, first_seed = job
    if name == "two_step" and case.name not in FITTED:
        return None
    method = {"name": name, "parameters": FITTED[case.name]} if name == "two_step" else name
    result = case.rehearse(method, seeds, first_seed=first_seed)
    curves = [run.losses for run in result.runs]
    return (result.summed_loss, result.final_loss, result.share_over), np.median(curves, axis=0)


def cell(figures):
    return "-" if figures is None else "{:.2f} / {:.2%} / {:.1%}".format(*figures)


def plot(path, cases, names, results):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, len(cases), figsize=(11, 3), sharey=True, layout="constrained")
    for axis, case in zip(axes, cases, strict=True):
        for name in names[:4]:
            (_, _, over), curve = results[case.name, name]
            style = (
                {"color": "black", "linewidth": 2.2, "zorder": 3}
                if name == "auto"
                else {"linewidth": 1.2}
            )
            axis.plot(
                range(1, len(curve) + 1),
                100 * curve,
                label=name,
                linestyle="--" if over > 0.05 else "-",
                **style,
            )
        axis.set(title=case.name, xlabel="cycle", ylim=(-2, 102))
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("median loss, % of the start's")
    handles = [
        plt.Line2D([], [], color=line.get_color(), label=line.get_label()) for line in axes[0].lines
    ]
    handles.append(
        plt.Line2D([], [], color="grey", linestyle="--", label="over 5% of points break a limit")
    )
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--plot")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    names, own = options.methods, invented.USED_IN_TUNING + invented.HELD_OUT
    single = [(case, options.seeds) for case in published()]
    single += [(with_parameters(case), max(options.seeds // 4, 1)) for case in own]
    groups = {
        "random, used in tuning": generated.USED_IN_TUNING,
        "random, held out": generated.HELD_OUT,
    }
    many = [
        (with_parameters(generated.generated(seed)), 1)
        for seeds in groups.values()
        for seed in seeds
    ]
    jobs = [
        (case, name, seeds, options.first_seed)
        for (case, seeds), name in product(single + many, names)
    ]
    with ProcessPoolExecutor(options.jobs) as pool:
        results = {
            (job[0].name, job[1]): found
            for job, found in zip(jobs, pool.map(score, jobs), strict=True)
        }
    print("| Case |", " | ".join(names), "|\n|" + "---|" * (1 + len(names)))
    for case, _ in single:
        label = case.name + ", held out" * any(case.name == x.name for x in invented.HELD_OUT)
        cells = (cell(found and found[0]) for found in (results[case.name, name] for name in names))
        print(f"| {label} |", " | ".join(cells), "|")
    for label, seeds in groups.items():
        columns = ([results[f"random {seed}", name] for seed in seeds] for name in names)
        cells = (
            cell(np.mean([f[0] for f in found], axis=0) if found[0] else None) for found in columns
        )
        print(f"| {len(seeds)} {label} (means) |", " | ".join(cells), "|")
    if options.plot:
        plot(options.plot, published(), names, results)


if __name__ == "__main__":
    main()
