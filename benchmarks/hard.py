"""`auto` on hard plants: python -m benchmarks.hard [GROUP ...] [--seeds 20]

A line has the summed and the final loss, the share of the points or of the time over a limit, and
the worst excess in spreads. Losses are those of `trimtab rehearse`: medians over noise seeds, and
means over plants.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.plants import generated, hard, invented
from benchmarks.plants.case import published, with_parameters
from benchmarks.trials import Figures, Trial
from trimtab.records import Decision
from trimtab_sim.rehearsal import rehearse_project
from trimtab_sim.truth import Truth

CURVED = (invented.FURNACE, invented.COLUMN, invented.FERMENTER)


def instant(case, seeds, cycles=25):
    project, plant = case.load()
    truth = Truth(project, plant)
    return [Trial(project, plant, seed, cycles, truth).run() for seed in seeds]


def with_dynamics(case, seeds, when, windows=25):
    """``over`` is here the share of the time."""
    runs = (case.when(when).run(windows, seed) for seed in seeds)
    return [
        Figures(np.array(x.losses), np.array([x.scores.over]), x.scores.worst, [], []) for x in runs
    ]


def line(name, found, average=np.median):
    summed, final = (average([f(x.losses) for x in found]) for f in (sum, lambda x: x[-5:].mean()))
    over, worst = np.concatenate([x.over for x in found]).mean(), max(x.worst for x in found)
    return f"{name:28} {summed:5.2f} {final:7.2%} {over:6.2%} {worst:6.3f}"


def coverage(found):
    gains = np.abs([z for x in found for z in x.gains])
    shares, prices = np.abs([pair for x in found for pair in x.prices]).T
    yield f"{len(gains)} gains: {np.mean(gains < 2):.0%} within two stated standard deviations"
    yield (
        f"{len(prices)} final shadow prices: {np.mean(shares < 0.25):.0%} within 25%, "
        f"{np.mean(prices < 2):.0%} within two stated standard deviations, "
        f"{np.mean((shares < 0.25) | (prices < 2)):.0%} within either"
    )


def _small(*names):
    return [hard.small(name) for name in names] + [with_parameters(case) for case in CURVED]


def standard(each, seeds):
    cases = published()
    yield from map(line, (x.name for x in cases), each(partial(instant, seeds=seeds), cases))


def small(each, seeds):
    cases = _small("crude_model", "steep_limit", "cliff")
    yield from map(line, (x.name for x in cases), each(partial(instant, seeds=seeds), cases))


def dynamic(each, seeds):
    cases = _small("crude_model", "steep_limit", "cliff")
    for when in ("steady", "continuous"):
        found = each(partial(with_dynamics, seeds=seeds, when=when), cases)
        yield from map(line, (f"{x.name}, {when}" for x in cases), found)


def _one(make, cycles, seed):
    return instant(make(seed), [seed], cycles)[0]


def _by_kind(seeds, found):
    for kind in hard.KINDS:
        own = [x for seed, x in zip(seeds, found, strict=True) if hard.kind_of(seed) == kind]
        yield line(f"{len(own)} {kind}", own, np.mean)
    smooth = [x for seed, x in zip(seeds, found, strict=True) if hard.kind_of(seed) != "cliff"]
    yield line(f"{len(smooth)} without a cliff", smooth, np.mean)
    yield line(f"all {len(found)}", found, np.mean)


def _generated(plants, each, _seeds):
    found = list(each(partial(_one, hard.hard, 25), plants))
    yield from _by_kind(plants, found)
    falls = [
        x.over.sum() for seed, x in zip(plants, found, strict=True) if hard.kind_of(seed) == "cliff"
    ]
    yield f"plants with a cliff, by their points over a limit from 0 up: {np.bincount(falls)}"
    yield from coverage(
        [x for seed, x in zip(plants, found, strict=True) if hard.kind_of(seed) != "cliff"]
    )


def _continuous(seed):
    return with_dynamics(hard.hard(seed), [seed], "continuous")[0]


def held_out_continuous(each, _seeds):
    plants = hard.HELD_OUT[:45]
    yield from _by_kind(plants, list(each(_continuous, plants)))


def _random(seed):
    return with_parameters(generated.generated(seed))


def random(each, _seeds):
    found = list(each(partial(_one, _random, 25), generated.HELD_OUT))
    yield line(f"{len(found)} random, held out", found, np.mean)


def no_model(each, _seeds):
    for name, make in (("start", hard.blind), ("optimum", hard.blind_from_the_middle)):
        found = list(each(partial(_one, make, 40), hard.HELD_OUT[:21]))
        yield line(f"{len(found)}, {name} off centre", found, np.mean)


def probes(each, seeds):
    """The largest loss that any move made to learn expected."""
    for most in (None, 20, 0):
        case = hard.small("costly_probe").changed(agent={"max_probe_cost": most})
        runs = list(each(partial(_rehearsed, case), seeds))
        decisions = (x for run in runs for x in run.records if isinstance(x, Decision))
        loss = max((-x.expected_gain for x in decisions if x.kind == "exploring"), default=0)
        summed = np.median([sum(run.losses) for run in runs])
        yield f"max_probe_cost {most}: {loss:.0f} $/h at most, summed loss {summed:.1f}"


def _rehearsed(case, seed):
    return case.rehearse(first_seed=seed).runs[0]


def after_the_step(when, seed):
    """The evaporator's profit, as shares of the best: if it held still, and over 10 cycles."""
    case, step = hard.small("evaporator").when(when), 60 * 3600.0
    project, plant = case.load()
    run = rehearse_project(project, plant, [seed], 0, False, duration=step * 2.5).runs[0]
    held = np.array(list([x for x in run.moves if x.time <= step][-1].inputs.values()))
    still = Truth(project, plant).score(held, plant.events[0].set)
    shares = [x.objective / x.optimum for x in run.points if x.time > step + 1800][:11]
    return still.objective / still.optimum, np.mean(shares), shares[-1]


def evaporator(each, seeds):
    for when in ("steady", "continuous"):
        still, mean, last = np.array(list(each(partial(after_the_step, when), seeds))).T
        yield (
            f"{when}: {np.median(1 - last):.2%} off the best after 10 cycles (median); worse than "
            f"holding still in {np.sum(last < still)} seeds then, "
            f"and {np.sum(mean < still)} on average"
        )


GROUPS = {x.__name__: x for x in (standard, small, dynamic, probes, evaporator, no_model, random)}
GROUPS |= {
    "tuning": partial(_generated, hard.USED_IN_TUNING),
    "held_out": partial(_generated, hard.HELD_OUT),
    "held_out_continuous": held_out_continuous,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        for group in options.groups or GROUPS:
            print(f"# {group}")
            for text in GROUPS[group](pool.map, range(options.seeds)):
                print(text, flush=True)


if __name__ == "__main__":
    main()
