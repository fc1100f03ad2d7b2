"""Draws what `auto` estimates in one run: python -m benchmarks.estimate FILE.png

The plant is the Williams-Otto reactor, with a wrong model and a feed that wanders unmeasured.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.plants.restless import restless
from trimtab.loop.events import Solved
from trimtab_sim.observed import ObservedBench
from trimtab_sim.truth import Truth

HOURS, SEED, SHOWN = 12, 0, "x_G"
BLUE, ORANGE, GREY = "#0b5cad", "#c55a11", "#777777"


class Noting(ObservedBench):
    def __init__(self, *arguments):
        self.proposals = []
        super().__init__(*arguments)

    def handle(self, event):
        if isinstance(event, Solved) and event.result.proposal.predicted is not None:
            self.proposals.append((self.time, event.result.proposal))
        return super().handle(event)


def draw(path):
    project, plant = restless("reactor").when("continuous").load()
    problem, truth = project.problem, Truth(project, plant)
    bench = Noting(project, plant, SEED, truth)
    bench.finish(HOURS * 3600.0)
    course, k = bench.course(), problem.measurements.index(SHOWN)
    row = [limit.quantity for limit in truth.limited].index(SHOWN)
    true, bound = course.sides[:, 2 * row], course.sides[0, 2 * row + 1]
    seconds, proposals = zip(*bench.proposals, strict=True)
    hours, p = np.array(seconds) / 3600, course.p[np.searchsorted(course.time, seconds)]
    best = [truth.optima.at(then) for then in p]

    figure, axes = plt.subplots(3, sharex=True, figsize=(9, 7), layout="constrained")
    limit, setpoint, profit = axes
    backoff = np.array([x.backoffs.get(truth.limited[row].name, np.nan) for x in proposals])
    modelled = [problem.predict(x.inputs, problem.model.p_nominal).y[k] for x in proposals]
    limit.axhline(bound, color="black", linestyle="--", linewidth=1, label="limit")
    limit.fill_between(hours, bound - backoff, bound, color=BLUE, alpha=0.15, label="back-off")
    limit.plot(course.time / 3600, true, color="black", linewidth=1.2, label="plant")
    limit.plot(hours, [x.predicted[k] for x in proposals], color=BLUE, label="corrected model")
    limit.plot(hours, modelled, color=ORANGE, label="model alone")
    limit.set(ylabel=f"by-product {SHOWN}", ylim=(0.88 * bound, 1.08 * bound))

    name = problem.inputs[-1]
    setpoint.plot(hours, [x.u[-1] for x in best], color=GREY, linestyle=":", label="true optimum")
    setpoint.plot(course.time / 3600, course.u[:, -1], color=BLUE, label="auto")
    setpoint.set_ylabel(f"setpoint {name}, {project.unit_of(name)}")

    def earned(inputs):
        pairs = zip(inputs, p, strict=True)
        return [problem.sign * truth.problem.predict(u, then).q[0] for u, then in pairs]

    profit.plot(hours, earned(x.u for x in best), color=GREY, linestyle=":", label="true optimum")
    profit.plot(hours, earned(x.inputs for x in proposals), color=BLUE, label="auto")
    profit.plot(hours, earned([course.u[0]] * len(p)), color=ORANGE, label="holding still")
    profit.set(ylabel="steady-state profit", xlabel="hours", xlim=(0, HOURS))
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture")
    draw(parser.parse_args().picture)
