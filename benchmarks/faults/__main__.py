"""python -m benchmarks.faults [--rehearsed 1000] [--sockets 50]"""

import argparse
import asyncio
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.faults import rehearsed, sockets

FAULTS_A_TRIAL = 5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rehearsed", type=int, default=1000)
    parser.add_argument("--sockets", type=int, default=50)
    counts = parser.parse_args()
    with TemporaryDirectory() as name:
        folder = Path(name)
        seeds = range(counts.rehearsed // FAULTS_A_TRIAL)
        virtual = [text for seed in seeds for text in rehearsed.trial(folder, seed, FAULTS_A_TRIAL)]
        print(
            f"{len(seeds) * FAULTS_A_TRIAL} faults in rehearsal: {len(virtual)} breaches (target 0)"
        )
        real, _ = asyncio.run(sockets.campaign(folder, sockets.every_fault(counts.sockets)))
        print(f"{counts.sockets} faults over sockets: {len(real)} breaches (target 0)")
    print(*virtual, *real, sep="\n")
    sys.exit(bool(virtual or real))


main()
