"""The Tennessee Eastman plant of Downs and Vogel (1993), from PyPI's tep-studio.

It runs under Ricker's (1996) loops, with seven of their setpoints left to optimize. The cost is
Downs and Vogel's: compressor work, steam, and what is lost in the purge and the product.
"""

from types import MappingProxyType

import numpy as np
from tep_studio.simulation.native import NativeTEPKernel, ffi, lib

from benchmarks.outside.eastman.loops import PRODUCTION, SCAN, Loops

HOUR, EULER, STEPS_IN_A_SCAN = 3600, 0.0005, 5  # Euler's step is in hours
PURGE_PRICES = 0.44791 * np.array([2.209, 0, 6.177, 22.06, 14.56, 17.89, 30.44, 22.94])
PRODUCT_PRICES = 0.0921 * np.array([22.06, 14.56, 17.89])
FLAGS, NOISELESS = 0xE4, 0x14
"""The first asks for the monitors, and for disturbances of any size that no setpoint changes."""


class Eastman:
    start = MappingProxyType({
        "pressure": 2705.0, "level": 75.0, "temperature": 120.4, "yA": 54.95, "yAC": 58.57,
        "recycle": 22.21, "steam": 47.45,
    })  # fmt: skip
    disturbances = MappingProxyType({})
    """By Downs and Vogel's IDV number, as shares of their full size."""

    def __init__(self, seed, settle=40 * HOUR):
        self._kernel, self._noiseless = NativeTEPKernel(), NativeTEPKernel()
        self._x = self._kernel.reset(seed=1431655765 + 1000003 * seed, ms_flag=FLAGS)
        self._noiseless.reset(ms_flag=NOISELESS)
        self._valves, self._loops = self._x[38:].copy(), Loops()
        self._idv = np.array([self.disturbances.get(k, 0.0) for k in range(1, 29)])
        self._kernel.set_inputs(self._valves, self._idv)
        if settle:
            self.step(self.start, settle)

    def step(self, setpoints, seconds):
        y, true_cost = self._run(setpoints, round(seconds / HOUR / SCAN))
        cost = 0.0536 * y[19] + 0.0318 * y[18] + y[9] * (PURGE_PRICES @ y[28:36])
        cost += PRODUCTION * (PRODUCT_PRICES @ y[36:39])
        x = self._x
        return {"cost": cost, "P": y[6], "G": y[39], "purge_valve": self._valves[5]}, {
            "cost": true_cost,
            "P": self._noiseless.outputs(0.0, x)["measurements"][6],
            "G": 100 * x[24] / x[18:26].sum(),
            "purge_valve": x[43],
        }

    def _run(self, setpoints, scans):
        """The last measurements, and the mean true cost.

        It calls the C code itself, since the package's wrapper allocates on every call.
        """
        handle, x, costs = self._kernel._handle, self._x, []
        rates, y, monitors, unused = np.zeros(50), np.zeros(41), np.zeros(62), np.zeros(96)
        c_x, c_rates, c_valves, c_idv, c_y, c_monitors, c_unused = (
            ffi.from_buffer("double[]", array)
            for array in (x, rates, self._valves, self._idv, y, monitors, unused)
        )
        for _ in range(scans):
            now = self._loops.scans * STEPS_IN_A_SCAN * EULER
            lib.tep_outputs(handle, now, c_x, c_y, c_unused, c_unused, c_monitors, c_unused)
            if lib.tep_shutdown_code(handle):
                cause = self._kernel.shutdown_status()[1]
                raise RuntimeError(f"the plant shut down after {now:.1f} h: {cause}")
            costs.append(c_monitors[61])
            self._loops.scan(setpoints, y.tolist(), c_valves)
            lib.tep_set_inputs(handle, c_valves, c_idv)
            for k in range(STEPS_IN_A_SCAN):
                lib.tep_derivatives(handle, now + k * EULER, c_x, c_rates)
                x += EULER * rates
        return y, float(np.mean(costs))


class DisturbedEastman(Eastman):
    """The feed's composition and the kinetics wander. At full size they saturate the purge."""

    disturbances = MappingProxyType({8: 0.25, 13: 0.25})
