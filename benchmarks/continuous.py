"""Plants that never stand still: python -m benchmarks.continuous [GROUP ...] [--seeds N]

Figures are means over the seeds, and "!" marks one that misses its aim. `moving` is the share of
the windows with a move, and `swings` the reversals in ten windows, both in a run's second half.
`span` is the largest in any run: a setpoint's values within one window, over its max_move.
`claim` is how far the claimed benefit is from the true one, as a share of that.
"""

import argparse
import math
import multiprocessing
import os
import statistics
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from time import perf_counter

from benchmarks.plants import movement, responsive, wandering
from benchmarks.plants import restless as cases
from benchmarks.plants.case import Case
from benchmarks.plants.restless import NAMES, calm, restless
from benchmarks.plants.timing import Timed
from benchmarks.plants.wrong_dynamics import VARIANTS, slowed
from trimtab.errors import InputError

SAFE = {"over": 0.01, "worst": 0.05, "travel": 5}
MISSED = {"reactor": 0.03, "tanks": 0.045, "cstr": 0.09}
POOLED = {
    "generated": {},
    "held_out": {},
    "wide": {"missed": 0.1},
    "wide_held_out": {"missed": 0.1},
}
"""The groups with a line for all their plants, and that line's own aims."""
FORMATS = {
    "missed": "6.1%", "over": "6.1%", "worst": "5.3f", "travel": "5.1f", "moving": "4.0%",
    "swings": "4.1f", "span": "4.2f", "alarms": "4.1f", "idle": "5.1%", "claim": "4.0%",
    "seconds": "5.1f",
}  # fmt: skip
DAY = 86400.0


@dataclass(frozen=True)
class Row:
    """A line of the report. ``when`` is given only if it does not follow the flag."""

    name: str
    case: Case
    aims: dict = field(default_factory=dict)
    windows: int = 150
    when: str | None = None


def _dynamics():
    for name in ("reactor", "tanks"):
        for state, case in (("calm", calm(restless(name))), ("wandering", restless(name))):
            for variant, change in VARIANTS.items():
                yield Row(f"{name} {state}, {variant}", change(case), {"travel": SAFE["travel"]})


def _generated(seeds):
    aims = {"missed": max(MISSED.values())} | SAFE
    return [Row(case.name, case, aims) for case in map(wandering.wandering, seeds)]


def _wide(seeds):
    """No plant may do worse than holding still. `POOLED` has the aims for the mean of them all."""
    aims = {"missed": 1, "over": SAFE["over"]}
    return [Row(case.name, case, aims) for case in map(responsive.responsive, seeds)]


def _analyser():
    forms = {
        "keys": cases.slow_analyser(),
        "keys and delay": cases.slow_analyser(delay="10min"),
        "no key": cases.slow_analyser(keys=False),
        "no key, frozen": cases.frozen_analyser(),
    }
    for when in ("continuous", "steady"):
        for name, case in forms.items():
            yield Row(f"{when}, {name}", case, {"over": 0.02}, when=when)


GROUPS = {
    "restless": lambda: [Row(n, restless(n), {"missed": MISSED[n]} | SAFE) for n in NAMES],
    "calm": lambda: [Row(n, calm(restless(n)), {"missed": 0.05}, 30) for n in NAMES],
    "rest": lambda: [Row(n, calm(restless(n)), {"moving": 0.1}) for n in NAMES],
    "dynamics": _dynamics,
    "generated": lambda: _generated(wandering.USED_IN_TUNING),
    "held_out": lambda: _generated(wandering.HELD_OUT),
    "wide": lambda: _wide(responsive.USED_IN_TUNING),
    "wide_held_out": lambda: _wide(responsive.HELD_OUT),
    "equalities": lambda: [
        Row("fuel cell, steps", cases.fuel_cell(), windows=90),
        Row("fuel cell, wandering", cases.fuel_cell(wanders=True)),
    ],
    "parameters": lambda: [
        Row("reactor, F_A measured", cases.measured_feed(), {"missed": MISSED["reactor"]} | SAFE)
    ],
    "laws": lambda: [
        Row(f"{name}, {law}", cases.with_law(restless(name), law))
        for name in NAMES
        for law in ("mpc", "regions")
    ],
    "analyser": _analyser,
}


def measure(case, windows, seed):
    """The figures of one run, and why it ended early, if it did."""
    start = perf_counter()
    try:
        run = case.run(windows, seed)
    except InputError as error:
        return dict.fromkeys(FORMATS, math.nan), str(error)
    figures = {"seconds": perf_counter() - start, "alarms": len(run.alarms)}
    figures |= {key: getattr(run.scores, key) for key in ("missed", "over", "worst", "travel")}
    claimed, true = run.benefit.average, run.benefit.true_average
    figures |= {"idle": run.scores.idle, "claim": abs(claimed / true - 1) if true else math.nan}
    ranges = {name: u["max"] - u["min"] for name, u in case.plant["inputs"].items()}
    max_move = {name: float(u["max_move"]) for name, u in case.agent["setpoints"].items()}
    figures["moving"] = movement.restlessness(run, case.window)
    figures["swings"] = movement.swings(run, case.window, ranges)
    figures["span"] = movement.span(run, case.window, max_move)
    return figures, run.stalled


def line(name, runs, aims):
    cells = []
    for key, form in FORMATS.items():
        known = [figures[key] for figures, _ in runs if not math.isnan(figures[key])]
        value = (max if key == "span" else statistics.fmean)(known or [math.nan])
        missed = key in aims and not value <= aims[key] * (1 + 1e-6)
        cells.append(f"{format(value, form):>7}{'!' if missed else ' '}")
    wanted = ", ".join(f"{key} {format(aim, FORMATS[key]).strip()}" for key, aim in aims.items())
    failures = dict.fromkeys(f"\n    FAILED: {why}" for _, why in runs if why)
    return f"{name:40}{''.join(cells)} {wanted}".rstrip() + "".join(failures)


def rehearse(groups, options):
    rows = [(g, row) for g in groups for row in GROUPS[g]() if options.only in row.name]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    jobs = [
        (row.case.when(row.when or options.when), options.windows or row.windows, seed)
        for _, row in rows
        for seed in seeds
    ]
    if not jobs:
        raise SystemExit(f'no case of {", ".join(groups)} has "{options.only}" in its name')
    spawn = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(options.jobs, spawn) if options.jobs > 1 else None
    try:
        results = (pool.map if pool else map)(measure, *zip(*jobs, strict=True))
        for group in dict.fromkeys(group for group, _ in rows):
            print(f"{group:40}{''.join(f'{key:>7} ' for key in FORMATS)} aims, at most")
            pooled = []
            for row in (row for of, row in rows if of == group):
                runs = [next(results) for _ in seeds]
                aims = row.aims | ({} if "control" in row.case.agent else {"span": 1})
                print(line(f"  {row.name}", runs, aims), flush=True)
                pooled += [(figures, None) for figures, _ in runs]
            if group in POOLED:
                print(line("  all", pooled, aims | POOLED[group]), flush=True)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def speed(options):
    """One run at a time, so that none slows another."""

    def timed(case, windows):
        bench = Timed(case.when(options.when), options.first_seed)
        bench.run_until((options.windows or windows) * case.window)
        return bench

    def show(name, medians, aim):
        sample, solve = medians
        print(f"  {name:38}{sample:7.2f} ms a sample {solve:7.1f} ms a solve  {aim}", flush=True)

    def chosen(name):
        return options.only in name

    print("speed, as medians")
    small = {name: restless(name) for name in NAMES} | {"4 inputs": wandering.wandering(2)}
    for name in filter(chosen, small):
        show(name, timed(small[name], 30).medians(), "aims 2 and 25")
    if chosen(name := "large: 20 inputs, 200 states"):
        show(name, timed(cases.large(), 6).medians(), "aim 1000 a solve")
    if chosen("month"):
        bench = timed(_slow_reactor(), 30 * 24)
        day = min(DAY, bench.time / 2)
        show("month: the first day", bench.medians(end=day), "")
        show("month: the last day", bench.medians(bench.time - day), "aim no slower")
    for name in (name for name in NAMES if chosen(f"rehearsal of {name}")):
        start = perf_counter()
        small[name].when(options.when).run(options.windows or 150, options.first_seed)
        print(f"  {f'rehearsal of {name}':38}{perf_counter() - start:7.1f} s  aim 15", flush=True)


def _slow_reactor():
    """Six times as slow, with 20 samples in a window of an hour, so that a month is soon over."""
    case = restless("reactor")
    wander = {"F_A": case.plant["events"][0]["wander"]["F_A"] | {"time": "30h"}}
    return case.changed(
        slowed(case.model, 6),
        slowed(case.plant, 6) | {"events": [{"at": "0s", "wander": wander}]},
        {"schedule": {"sample": "3min"}, "steady_state": {"window": "1h", "timeout": "12h"}},
    )


def main():
    known = [*GROUPS, "speed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(known)}; all but the held out")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--when", choices=("continuous", "steady"), default="continuous")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1)
    parser.add_argument("--windows", type=int, help="the length of every run, for a quick look")
    parser.add_argument("--only", default="", help="the cases with this in their name")
    options = parser.parse_args()
    if unknown := [group for group in options.groups if group not in known]:
        parser.error(f'there is no group "{unknown[0]}" (there are {", ".join(known)})')
    for flag, least in (("seeds", 1), ("jobs", 1), ("windows", 1), ("first_seed", 0)):
        if (value := getattr(options, flag)) is not None and value < least:
            parser.error(f"--{flag.replace('_', '-')} must be at least {least}")
    groups = list(dict.fromkeys(options.groups)) or [g for g in known if "held_out" not in g]
    if rehearsed := [group for group in groups if group != "speed"]:
        rehearse(rehearsed, options)
    if "speed" in groups:
        speed(options)


if __name__ == "__main__":
    main()
