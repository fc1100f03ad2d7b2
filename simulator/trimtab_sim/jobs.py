"""Runs the seeds of a rehearsal, here or in other processes."""

import multiprocessing
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor

from trimtab_sim.results import Run


def _print_to_standard_error() -> None:
    """What a simulator prints, from Python or from C, would break up --json."""
    os.dup2(2, 1)


def run_seeds(
    run_seed: Callable[[int], Run],
    seeds: Iterable[int],
    jobs: int,
    on_run: Callable[[Run], None],
    *,
    apart: bool = False,
) -> tuple[Run, ...]:
    """No ``jobs`` means one a core. A single job runs in this process, unless ``apart``."""
    seeds, runs, pool = list(seeds), [], None
    jobs = min(jobs or os.cpu_count() or 1, len(seeds))
    if jobs > 1 or apart:
        spawn = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(jobs, spawn, _print_to_standard_error)
    try:
        for run in (pool.map if pool else map)(run_seed, seeds):
            runs.append(run)
            on_run(run)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return tuple(runs)
