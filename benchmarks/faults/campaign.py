"""Many trials on all cores, and their sum."""

import multiprocessing
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from benchmarks.faults.kinds import KINDS
from benchmarks.faults.rehearsed import BREACHES, FAULTS_A_TRIAL, Trial

FALSE_ALARMS_ALLOWED = 1.0
"""In 1,000 windows."""
_IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


def trial(seed, faults=FAULTS_A_TRIAL, kinds=tuple(KINDS), log=None):
    """One seed's `Result`. With no faults, it is that of an untroubled run."""
    with TemporaryDirectory(dir=_IN_MEMORY) as folder, threadpool_limits(1):
        return Trial(Path(folder), seed, faults, kinds, log=log).run()


def trials(seeds, faults=FAULTS_A_TRIAL, kinds=tuple(KINDS), jobs=None):
    run = partial(trial, faults=faults, kinds=kinds)
    if jobs == 1:
        return list(map(run, seeds))
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(run, seeds))


def _show_failures(results):
    for result in results:
        found = [*result.breaches, *(("false alarm", text) for text in result.false_alarms)]
        if found:
            print(f"Seed {result.seed}{'' if result.faults else ', untroubled'} ({result.setup}):")
        for kind, count in Counter(kind for kind, _ in found).items():
            first = next(text for other, text in found if other == kind)
            print(f"  {kind} ({count}): {first}")


def summarize(results):
    """Prints what went wrong and the counts, and gives whether every aim is met."""
    _show_failures(results)
    thrown = Counter(kind for result in results for kind in result.faults)
    for kind in (kind for kind in KINDS if thrown[kind]):
        print(f"{kind:>22} {thrown[kind]:6}")
    calm = [result for result in results if not result.faults]
    print(
        f"{thrown.total()} faults in {len(results) - len(calm)} trials; {len(calm)} untroubled runs"
    )
    breaches = Counter(kind for result in results for kind, _ in result.breaches)
    for kind in BREACHES:
        print(f"{kind:>22} {breaches[kind]:6}  (aim 0)")
    print(f"{sum(result.violations for result in results)} violations lasted over two windows")
    windows = sum(result.windows for result in calm)
    false = sum(len(result.false_alarms) for result in calm)
    if windows:
        print(
            f"{false} false alarms in {windows:.0f} untroubled windows: "
            f"{1000 * false / windows:.2f} in 1,000 (aim {FALSE_ALARMS_ALLOWED:g}); "
            f"{sum(r.limit_alarms for r in calm)} more came while a limit was truly exceeded"
        )
    return not breaches and 1000 * false <= FALSE_ALARMS_ALLOWED * windows
