"""The Temperature Control Lab, a rig with two heaters that warm each other, from PyPI's tclab.

The rig, its noise and its coarse converter are the package's `TCLabModel`. The room's wandering
temperature is ours.
"""

import contextlib
import io
import math
import random
from types import MappingProxyType

import numpy as np
from tclab import TCLabModel

ROOM, ROOM_SIGMA, ROOM_TIME = 21.0, 0.5, 7200.0
"""Its mean and standard deviation in degC, and its correlation time in seconds."""


class Heaters:
    start = MappingProxyType({"Q1": 15.0, "Q2": 15.0})

    def __init__(self, seed):
        with contextlib.redirect_stdout(io.StringIO()):
            self._lab = TCLabModel(synced=False)
        self._lab.tlast = self._time = 0.0
        self._random = np.random.default_rng(seed)
        self._run(self.start, 1800)

    def _run(self, setpoints, seconds):
        self._lab.Q1(setpoints["Q1"])
        self._lab.Q2(setpoints["Q2"])
        self._time += seconds
        self._lab.update(self._time)

    def step(self, setpoints, seconds):
        lab, kept = self._lab, math.exp(-seconds / ROOM_TIME)
        kick = self._random.normal(0, ROOM_SIGMA * math.sqrt(1 - kept**2))
        lab.Ta = ROOM + kept * (lab.Ta - ROOM) + kick
        self._run(setpoints, seconds)
        random.seed(self._random.random())  # the package draws its noise from Python's generator
        return {"T1": lab.T1, "T2": lab.T2}, {"T1": lab._T1, "T2": lab._T2}
