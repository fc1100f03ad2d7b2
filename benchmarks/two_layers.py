"""Both layers against each alone, under an unmeasured feed: python -m benchmarks.two_layers [SEEDS]

The loss is the best steady profit at each moment's true F_A, less the profit that the plant made.
"""

import sys

import numpy as np

from tests.control.trace import Trace
from tests.projects import CONFIG, node
from trimtab.project import load_plant, load_project

FOLDER = CONFIG / "williams_otto_layers"
FIRST_SEED = 10
LAYERS = {
    "auto alone": {"control": None},
    "regions alone": {"method": "none"},
    "both": {},
}
# The compositions are there for the fast layer, and could confuse a method that runs without it.
PROFIT_ONLY = {
    "control": None,
    "measurements": {"profit": {"node": node("profit"), "noise": 0.5}},
    "steady_state.detector.band": {"profit": 5},
}


def hourly_losses(changes, seed, hours):
    project = load_project(FOLDER / "agent.yaml", changes)
    trace = Trace(project, load_plant(FOLDER / "plant.yaml"), seed)
    run = trace.until(hours * 3600.0)
    feeds = run.p[:, trace.truth.problem.parameters.index("F_A")]
    grid = np.linspace(feeds.min(), feeds.max(), 25)
    best = np.interp(feeds, grid, [trace.truth.optimum({"F_A": feed}).q[0] for feed in grid])
    return np.array([part.mean() for part in np.array_split(run.q[:, 0] - best, hours)])


if __name__ == "__main__":
    seeds = range(FIRST_SEED, FIRST_SEED + (int(sys.argv[1]) if len(sys.argv) > 1 else 6))
    print(f"Profit lost in $/s, mean (least to most) of {len(seeds)} seeds. Target: both is least.")
    print(f"{'':18}{'all 48 h':>24}{'the second day':>24}")
    for name, changes in ({"auto, profit only": PROFIT_ONLY} | LAYERS).items():
        losses = np.array([hourly_losses(changes, seed, 48) for seed in seeds])
        spans = losses.mean(axis=1), losses[:, 24:].mean(axis=1)
        cells = (f"{x.mean():.2f} ({x.min():.2f} to {x.max():.2f})" for x in spans)
        print(f"{name:18}" + "".join(f"{cell:>24}" for cell in cells), flush=True)
