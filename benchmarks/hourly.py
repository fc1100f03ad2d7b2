"""Trimtab beside its peers on plants that wander: python -m benchmarks.hourly [GROUP ...]

Every optimizer meets the same disturbances, and is judged by rehearsal's scores by the hour. A
wandering plant seldom passes a steady-state test, so the peers go by the clock: after each move
they wait one window, and are then given the mean of the next half window. They run without
Trimtab's supervisor. Prints a Markdown table for each group.
"""

import argparse
import json
import statistics
from pathlib import Path

import numpy as np

from benchmarks.plants import wandering
from benchmarks.plants.restless import NAMES, restless
from benchmarks.trials import PEERS, OutOfCyclesError, Trial
from trimtab.arrays import as_array
from trimtab.model.optimum import Tracker, optimize
from trimtab_sim.observed import ObservedBench
from trimtab_sim.scoring import score
from trimtab_sim.truth import Truth

GROUPS = {
    "held_out": lambda: map(wandering.wandering, wandering.HELD_OUT),
    "restless": lambda: map(restless, NAMES),
}
WAIT, AVERAGE = 1.0, 0.5
"""In windows."""


class _Unattended(ObservedBench):
    """The plant and its record, with no agent."""

    def look(self, glance=True):
        self._note_plant()


class ByTheClock(Trial):
    """A trial in which each measurement takes time, while the plant wanders."""

    def __init__(self, project, plant, seed, truth, duration):
        super().__init__(project, plant, seed, None, truth)
        self.bench, self._end = _Unattended(project, plant, seed, truth), duration
        self.bench.step()

    def measure(self, u):
        bench, window = self.bench, self.project.settings.steady_state.window
        self.path.append(u)
        for name, value in zip(self.problem.inputs, u, strict=True):
            bench.plc.process.set_input(name, float(value))
        bench.look()
        settled, samples = bench.time + WAIT * window, []
        while bench.time < settled + AVERAGE * window:
            if bench.time >= self._end:
                raise OutOfCyclesError
            bench.step()
            if bench.time > settled:
                shown = bench.plc.process.measure()
                samples.append([shown[name] for name in self.problem.measurements])
        return as_array(samples).mean(axis=0)


def _hold(trial):
    return trial.problem.place(trial.start)


def _model_optimum(trial):
    """Walks there by max_move, and stays."""
    problem, u = trial.problem, trial.start
    model = Tracker(problem, problem.model.p_nominal)
    best = optimize(problem, model, u, problem.lower, problem.upper).u
    while True:
        u = np.clip(best, u - problem.max_move, u + problem.max_move)
        trial.measure(u)


def _trimtab(when):
    def run(case, seed, truth, duration):
        bench = ObservedBench(*case.when(when).load(), seed, truth)
        bench.finish(duration)
        return bench

    return run


def _peer(search=None, method=None):
    def run(case, seed, truth, duration):
        trial = ByTheClock(*case.load(method), seed, truth, duration)
        trial.drive(search)
        return trial.bench

    return run


OPTIMIZERS = {
    "Trimtab, continuous": _trimtab("continuous"),
    "Trimtab, steady": _trimtab("steady"),
    "Constraint adaptation": _peer(method="constraint_adaptation"),
    "Modifier adaptation": _peer(method="modifier_adaptation"),
    "COBYQA": _peer(PEERS["COBYQA"]),
    "The model's optimum": _peer(_model_optimum),
    "Holding still": _peer(_hold),
}


def measure(case, windows, seed):
    """Each optimizer's scores. They share one `Truth`, which remembers the optima it has found."""
    truth, found = Truth(*case.load()), {}
    for name, run in OPTIMIZERS.items():
        scores = score(run(case, seed, truth, windows * case.window))
        found[name] = {key: getattr(scores, key) for key in ("missed", "over", "worst", "travel")}
    return found


def column(plants, name, key):
    return [found[name][key] for found in plants]


def table(plants):
    lines = [
        "| Optimizer | Missed: mean | median | worst plant | Time over: mean | worst plant "
        "| Largest excess | Travel |",
        "|---" * 8 + "|",
    ]
    for name in OPTIMIZERS:
        missed, over = column(plants, name, "missed"), column(plants, name, "over")
        shares = statistics.fmean(missed), statistics.median(missed), max(missed)
        cells = [f"{x:.1%}" for x in (*shares, statistics.fmean(over), max(over))]
        cells.append(f"{max(column(plants, name, 'worst')):.2f}")
        cells.append(f"{statistics.fmean(column(plants, name, 'travel')):.1f}")
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines)


def plot(path, plants):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
    titles = {"missed": "Possible gain that was missed, %", "over": "Time over a limit, %"}
    offsets = np.linspace(-0.2, 0.2, len(plants))
    for axis, (key, title) in zip(axes, titles.items(), strict=True):
        for row, name in enumerate(OPTIMIZERS):
            shares = 100 * np.array(column(plants, name, key))
            colour = "#0b5cad" if name.startswith("Trimtab") else "#777777"
            dots = axis.scatter(shares, row + offsets, s=16, color=colour, alpha=0.7, linewidths=0)
            mean = axis.vlines(shares.mean(), row - 0.36, row + 0.36, color="black", linewidth=2)
        axis.set_title(title, loc="left", fontsize=11)
        axis.grid(axis="x", color="#e5e5e5")
        axis.set_axisbelow(True)
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].set_yticks(range(len(OPTIMIZERS)), OPTIMIZERS)
    axes[0].invert_yaxis()
    labels = ["one plant", f"mean of the {len(plants)}"]
    figure.legend([dots, mean], labels, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=f"of {', '.join(GROUPS)}")
    parser.add_argument("--windows", type=int, default=150, help="the length of every run")
    parser.add_argument("--seed", type=int, default=0, help="of the noise and the disturbances")
    parser.add_argument("--keep", type=Path, help="a JSON file of scores, to resume or plot again")
    parser.add_argument("--plot", help="a picture of the first group")
    options = parser.parse_args()
    if unknown := [group for group in options.groups if group not in GROUPS]:
        parser.error(f'there is no group "{unknown[0]}" (there are {", ".join(GROUPS)})')
    if options.windows < 1 or options.seed < 0:
        parser.error("--windows must be at least 1, and --seed at least 0")
    kept = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    for group in options.groups:
        plants = []
        for case in GROUPS[group]():
            key = f"{case.name}, {options.windows} windows, seed {options.seed}"
            if key not in kept:
                kept[key] = measure(case, options.windows, options.seed)
                if options.keep:
                    options.keep.write_text(json.dumps(kept, indent=1))
            plants.append(kept[key])
        print(f"{group}: {len(plants)} plants\n\n{table(plants)}\n", flush=True)
        if options.plot and group == options.groups[0]:
            plot(options.plot, plants)


if __name__ == "__main__":
    main()
