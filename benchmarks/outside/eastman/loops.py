"""Ricker's (1996) decentralized loops, with the gains of PyPI's tep-studio.

The package's own controller is slow, and leaves the product's G uncontrolled. ``y`` and ``valves``
are Downs and Vogel's XMEAS and XMV, counted from 0.
"""

import numpy as np
from tep_studio.control.registry import RICKER_MODE1 as RICKER

SCAN = 0.0025
"""In hours: the loops run every 9 s."""
ANALYSER, SCANS_IN_AN_ANALYSIS = 0.1, 40
PRODUCTION, PERCENT_G = 22.949, 53.8
FLOWS, FLOW_VALVES = (0, 1, 2, 3, 9, 13, 16), (2, 0, 1, 3, 5, 6, 7)
"""The A, D, E and C feeds, the purge, and the separator's and the stripper's underflows."""


class _PI:
    """In velocity form."""

    def __init__(self, loop):
        self.loop, self.out, self.error = loop, loop.x0, 0.0

    def __call__(self, error, hours=SCAN):
        loop = self.loop
        out = self.out + loop.kc * (error - self.error + hours / loop.ti_hours * error)
        self.out, self.error = min(max(out, loop.lo), loop.hi), error
        return self.out


class Loops:
    def __init__(self):
        self._pi = {n: _PI(loop) for n, loop in vars(RICKER).items() if loop in RICKER.pi_loops()}
        self._flows = [_PI(loop) for loop in sorted(RICKER.feed_loops, key=lambda x: x.ratio_key)]
        polynomials = RICKER.nominal.p2_coeffs, RICKER.nominal.p3_coeffs
        self._d, self._e = (float(np.polyval(p, PERCENT_G)) for p in polynomials)
        self.scans = 0

    def scan(self, u, y, valves):
        """Sets the valves, given the setpoints ``u``."""
        pi, nominal = self._pi, RICKER.nominal.ratios
        if self.scans % SCANS_IN_AN_ANALYSIS == 0:
            pi["ya"](u["yA"] - 100 * y[22] / (y[22] + y[24]), ANALYSER)
            pi["yac"](u["yAC"] - y[22] - y[24], ANALYSER)
        rate = 100 + pi["production"](PRODUCTION - y[16])
        trim = pi["pct_g"](PERCENT_G - y[39]) / rate
        ratios = (
            nominal["r1"] + pi["ya"].out,
            self._d - 32 * trim,
            self._e + 46 * trim,
            nominal["r4"] + pi["yac"].out - pi["ya"].out,
            pi["reactor_pressure"](u["pressure"] - y[6]),
            pi["separator_level"](50 - y[11]),
            pi["stripper_level"](50 - y[14]),
        )
        for loop, ratio, flow, valve in zip(self._flows, ratios, FLOWS, FLOW_VALVES, strict=True):
            valves[valve] = loop(ratio * rate - y[flow])
        valves[4], valves[8] = u["recycle"], u["steam"]
        valves[9] = pi["reactor_temperature"](u["temperature"] - y[8])
        valves[10] = pi["separator_temperature"](pi["reactor_level"](u["level"] - y[7]) - y[10])
        self.scans += 1
