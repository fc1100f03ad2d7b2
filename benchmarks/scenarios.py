"""What `auto` must do besides converging: python -m benchmarks.scenarios [SEEDS]

Each scenario gives one figure for a seed. The median and the worst seed are printed.
"""

import sys

import numpy as np

from benchmarks.plants.case import bundled, published, without_model
from tests.methods.stepper import Stepper
from trimtab.model.optimum import best_optimum

OTTO, LIMITS, TANKS, CSTR = published()


def shortfall(run, points):
    """How far the objective is from the optimum, as a share of it: the mean over some points."""
    best = best_optimum(run.truth, run.true_p).q[0]
    return float(np.mean([abs(run.true(u)[0] / best - 1) for u in points]))


def final_loss(run):
    best = best_optimum(run.truth, run.true_p).q[0]
    losses = [max(run.true(u)[0] - best, 0) for u in run.path]
    return float(np.mean(losses[-5:]) / losses[0])


def small_moves(seed):
    """Cycles to within 1% of the profit of williams_otto_limits, with max_move 0.49."""
    slow = LIMITS.changed(
        agent={"setpoints": {name: {"max_move": 0.49} for name in ("F_B", "T_R")}}
    )
    run = Stepper(slow, seed=seed).run(20)
    best = best_optimum(run.truth, run.true_p).q[0]
    return next((k for k, u in enumerate(run.path, 1) if run.true(u)[0] <= 0.99 * best), 21)


def at_rest(seed):
    """The share of cycles 40 to 100 that move, on each published case in turn."""
    run = Stepper(published()[seed % 4], seed=seed).run(101)
    return float(np.mean(np.diff(run.path[39:], axis=0).any(axis=1)))


def _after_step(case, name, value, seed):
    run = Stepper(case, seed=seed).run(30)
    run.set(name, value, told=False)
    return shortfall(run, run.run(11).path[-1:])


def valve_closes(seed):
    """Off the optimal cost, 10 cycles after V32 closes."""
    return _after_step(bundled("three_tank"), "a32", 0.015, seed)


def feed_steps(seed):
    """Off the optimal profit, 10 cycles after F_A goes to 2.2 unannounced."""
    return _after_step(OTTO, "F_A", 2.2, seed)


def feed_drifts(seed):
    """Off the optimal profit, at the end of a drift of F_A to 2.2 over 80 cycles."""
    run = Stepper(OTTO, seed=seed).run(20)
    for feed in np.linspace(1.8275, 2.2, 80):
        run.set("F_A", feed, told=False)
        run.run(1)
    return shortfall(run, run.path[-5:])


def wild_value(seed):
    """The final loss of williams_otto_limits, with one observation 100 sigma off."""
    run = Stepper(LIMITS, seed=seed).run(1 + 3 * (seed % 5))
    return final_loss(run.run(1, error=100 * run.noise * (-1) ** seed).run(25 - len(run.path)))


def no_model(seed):
    """The final loss of williams_otto after 30 cycles, with no model."""
    return final_loss(Stepper(without_model(OTTO), seed=seed).run(30))


def unknown_noise(seed):
    """The final loss with no noise stated, on each published case in turn."""
    case = published()[seed % 4]
    unstated = {name: {"noise": None} for name in case.agent["measurements"]}
    return final_loss(Stepper(case.changed(agent={"measurements": unstated}), seed=seed).run(25))


def no_noise(seed):
    """The final loss with no noise, on each published case in turn."""
    case = published()[seed % 4]
    exact = {name: {"noise": 0} for name in case.agent["measurements"]}
    return final_loss(Stepper(case.changed(agent={"measurements": exact})).run(25))


def outside_start(seed):
    """Cycles until the three tanks are within their limits, from pumps at 3 V."""
    start = {"inputs": {"u1": {"initial": 3}, "u2": {"initial": 3}}}
    run = Stepper(TANKS.changed(plant=start), seed=seed).run(12)
    return next((k for k, u in enumerate(run.path) if run.true(u)[1:].max() <= 0), 12)


def demand_steps(seed):
    """Off the fuel cell's efficiency: the worst of 0.4, 0.2 and 0.45 W/cm2, 15 cycles each."""
    run, misses = Stepper(bundled("sofc"), seed=seed), []
    for demand in (0.4, 0.2, 0.45):
        run.set("demand", demand, told=True)
        misses.append(shortfall(run, run.run(15).path[-1:]))
    return max(misses)


# The most that each figure should be.
TARGETS = {
    small_moves: 13,
    at_rest: 0.1,
    valve_closes: 0.02,
    feed_steps: 0.02,
    feed_drifts: 0.02,
    wild_value: 0.02,
    no_model: 0.02,
    unknown_noise: 0.02,
    no_noise: 0.005,
    outside_start: 5,
    demand_steps: 0.01,
}

if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
    for scenario, target in TARGETS.items():
        figures = [scenario(seed) for seed in seeds]
        median, worst = np.median(figures), max(figures)
        met = sum(figure <= target for figure in figures)
        print(
            f"{scenario.__name__:14} median {median:<8.2g} worst {worst:<8.2g} target {target}, "
            f"met by {met} of {len(figures)}",
            flush=True,
        )
