"""Dynamic plants that other people wrote: python -m benchmarks.outside [--only TEXT] [--seeds N]

Each plant is run as the tutorial says (a step test, `fit`, the agent), and with no model. `missed`
is the share of the gap between holding still and holding the best constant setpoints that a run
does not collect, on the true dynamic cost under the same disturbances. Each line has the means
over the seeds, and the line below it each figure's worst seed.
"""

import math
import shutil
import statistics
from functools import partial
from itertools import product

from benchmarks.options import seeded_parser, seeds_of, workers
from benchmarks.outside import cache
from benchmarks.outside.catalogue import chosen
from benchmarks.outside.measuring import measure
from benchmarks.outside.step_test import fitted, step_test
from trimtab.errors import InputError

FORMATS = {
    "missed": ".1%", "last third": ".1%", "over": ".1%", "harm": ".3f", "idle": ".1%",
    "claimed": ".4g", "true": ".4g", "claim off": ".0%", "alarms": ".1f", "ms/sample": ".2f",
    "ms/decision": ".1f",
}  # fmt: skip
SETUPS = ("fitted", "no model")


def _line(name, cells):
    pairs = zip(cells, FORMATS, strict=True)
    return f"{name:34}" + "".join(f"{cell:>{max(len(key), 7) + 2}}" for cell, key in pairs)


def lines(name, runs):
    """``runs`` has, by seed, what `measure` gave."""
    finished = [run for run in runs.values() if isinstance(run, dict)]
    means, worst = [], []
    for key, form in FORMATS.items():
        known = [run[key] for run in finished if not math.isnan(run[key])] or [math.nan]
        means.append(format(statistics.fmean(known), form))
        worst.append(
            "" if key == "claimed" else format((min if key == "true" else max)(known), form)
        )
    yield _line(name, means)
    if len(finished) > 1:
        yield _line("  worst seed", worst)
    yield from (f"  FAILED, seed {seed}: {x}" for seed, x in runs.items() if isinstance(x, str))


def _runs(outside, setup, options, mapped):
    seeds = seeds_of(options)
    step_test(outside)  # here, so that the workers do not each record one
    try:
        model = fitted(outside) if setup == "fitted" else None
    except InputError as error:
        return dict.fromkeys(seeds, str(error))
    found = mapped(partial(measure, outside, model, options.when), seeds)
    return dict(zip(seeds, found, strict=True))


def main():
    parser = seeded_parser(__doc__)
    parser.add_argument("--when", choices=("continuous", "steady"), default="continuous")
    parser.add_argument("--setup", choices=SETUPS, help="only this one")
    parser.add_argument("--fresh", action="store_true", help="test, fit and hold the plants anew")
    options = parser.parse_args()
    plants, failed = chosen(parser, options.only), False
    if options.fresh:
        shutil.rmtree(cache.FOLDER, ignore_errors=True)
    print(_line(options.when, FORMATS), flush=True)
    with workers(options.jobs) as mapped:
        for outside, setup in product(plants, [options.setup] if options.setup else SETUPS):
            runs = _runs(outside, setup, options, mapped)
            failed |= any(isinstance(run, str) for run in runs.values())
            print(*lines(f"{outside.name}, {setup}", runs), sep="\n", flush=True)
    raise SystemExit(int(failed))


if __name__ == "__main__":
    main()
