"""Seeded faults in rehearsal, untroubled runs, and faults over sockets."""

import argparse
import asyncio
import math
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.faults import sockets
from benchmarks.faults.campaign import summarize, trial, trials
from benchmarks.faults.kinds import KINDS
from benchmarks.faults.rehearsed import FAULTS_A_TRIAL, UNTROUBLED_WINDOWS


def _options():
    parser = argparse.ArgumentParser("python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--rehearsed", type=int, default=10_000, metavar="FAULTS")
    parser.add_argument("--untroubled", type=int, default=10_000, metavar="WINDOWS")
    parser.add_argument("--sockets", type=int, default=50, metavar="FAULTS")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=tuple(KINDS), metavar="KIND")
    parser.add_argument("--jobs", type=int, help="the default is one a core")
    one = parser.add_mutually_exclusive_group()
    one.add_argument("--seed", type=int, help="only this trial, with its log")
    one.add_argument("--untroubled-seed", type=int, help="only this untroubled run, with its log")
    return parser.parse_args()


def main():
    options = _options()
    if options.seed is not None:
        return summarize([trial(options.seed, kinds=options.kinds, log=print)])
    if options.untroubled_seed is not None:
        return summarize([trial(options.untroubled_seed, 0, log=print)])
    troubled = range(math.ceil(options.rehearsed / FAULTS_A_TRIAL))
    untroubled = range(math.ceil(options.untroubled / UNTROUBLED_WINDOWS))
    results = trials(troubled, kinds=options.kinds, jobs=options.jobs)
    passed, wrong = summarize(results + trials(untroubled, 0, jobs=options.jobs)), []
    if options.sockets:
        with TemporaryDirectory() as folder:
            faults = sockets.every_fault(options.sockets)
            wrong, _ = asyncio.run(sockets.campaign(Path(folder), faults))
        print(*wrong, f"{len(faults)} faults over sockets: {len(wrong)} breaches (aim 0)", sep="\n")
    return passed and not wrong


if __name__ == "__main__":
    sys.exit(not main())
