"""The flags of the benchmarks that repeat cases over seeds, and their worker processes."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager


def _at_least(least):
    def integer(text):
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return integer


def seeded_parser(description):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=_at_least(1), default=5)
    parser.add_argument("--first-seed", type=_at_least(0), default=0)
    parser.add_argument("--jobs", type=_at_least(1), default=os.cpu_count() or 1)
    parser.add_argument("--only", default="", help="the cases with this in their name")
    return parser


def seeds_of(options):
    return range(options.first_seed, options.first_seed + options.seeds)


@contextmanager
def workers(jobs):
    """Gives a ``map`` that runs in so many processes."""
    if jobs == 1:
        yield map
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
