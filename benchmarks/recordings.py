"""The detector on real recordings: ``python -m benchmarks.recordings FOLDER``.

The files are not part of this project. The stretches are model-labelled from plots, and the
detector was developed with these files at hand. The sources:

- gas_lift_rig_*: Jose Matias's ProductionOptRig, NTNU (CC BY 4.0)
- compressor_suction: Cognite's indsl (Apache-2.0). The compressed file is derived from it
- flow_loop, level_loop: nPoKhappy's control-valve-stiction-implementation (MIT)
- heater_steps: ML-PSE's Machine_Learning_for_PSE (Apache-2.0)
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from trimtab.replay.summary import suggested_bands
from trimtab.replay.survey import survey
from trimtab.table.hints import Hints
from trimtab.table.recording import read_recording
from trimtab.table.signals import choose

LEAST_STEADY, MOST_TRANSIENT = 0.85, 0.10


def hours(*stretches):
    return [(3600 * start, 3600 * end) for start, end in stretches]


RIG = 60, [(150, 450), (1130, np.inf)], [(660, 720), (940, 1020)]
WARM_RIG = 60, [(150, 480), (1050, 1195)], [(620, 700), (920, 1020)]
SUCTION = 3600, hours((0, 8), (68, 96)), hours((9, 10), (54.5, 60))
FLOW = 3600, hours((21.5, 31), (116, 135), (141.5, 152)), hours((33.8, 36), (113.5, 115.7))
LEVEL = 3600, hours((20.5, 27), (93.5, 99), (119, 126)), hours((2.4, 3.2), (28, 29), (99.6, 100.6))
# The file and its columns; then the window, the steady stretches and the transients, in seconds.
CASES = [
    ("gas_lift_rig_fixed_setpoints", "FI-*", *RIG),
    ("gas_lift_rig_fixed_setpoints", "*", *RIG),
    ("gas_lift_rig_with_rto", "FI-*", *RIG),
    ("gas_lift_rig_with_rto", "*", *RIG),
    ("gas_lift_rig_with_temperature", "FI-*,TI-*", *WARM_RIG),
    ("gas_lift_rig_with_temperature", "FI*,PI-*,TI-*", *WARM_RIG),
    ("compressor_suction", "*", *SUCTION),
    ("compressor_suction_compressed", "*", *SUCTION),
    ("flow_loop", "*", *FLOW),
    ("level_loop", "*", *LEVEL),
    ("heater_steps", "*", 60, [], None),
]


def within(times, stretch):
    return (times >= stretch[0]) & (times <= stretch[1])


def after_steps(times, heater, window):
    """The two windows after each step of the heater, whose time constant is longer than that."""
    steps = heater.times[1:][np.diff(heater.values) != 0]
    return np.any([within(times, (step, step + 2 * window)) for step in steps], axis=0)


def shares(found, rows, met):
    called = [found.steady[chosen].mean() for chosen in rows]
    return " ".join(f"{share:4.0%}{' ' if met(share) else '!'}" for share in called)


def measure(path, columns, window, steady, transient):
    recording = read_recording(path, Hints(), lambda _: None)
    signals, times = choose(recording, [columns]), recording.timeline.times
    full = times >= times[0] + window
    still = [within(times, stretch) & full for stretch in steady]
    if transient is None:
        moving = [after_steps(times, signals[0], window)]
    else:
        moving = [within(times, stretch) for stretch in transient]
    plain = survey(recording, signals, window)
    bands = suggested_bands(plain)
    banded = [replace(signal, band=bands.get(signal.name)) for signal in signals]
    print(f"{path.stem}, columns {columns}; suggested bands {bands}")
    for name, found in (("default", plain), ("with them", survey(recording, banded, window))):
        passed = shares(found, still, lambda share: share >= LEAST_STEADY)
        missed = shares(found, moving, lambda share: share <= MOST_TRANSIENT)
        print(f"  {name:10} steady {passed:18} transient {missed}")


def main(folder):
    print(f"Called steady. ! misses {LEAST_STEADY:.0%} or more, or {MOST_TRANSIENT:.0%} or less")
    for name, *case in CASES:
        if (path := folder / f"{name}.csv").exists():
            measure(path, *case)
        else:
            print(f"{path} is missing")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
