"""The IWA's Benchmark Simulation Model no. 1, an activated sludge plant, from PyPI's bsm2-python.

Five tanks and a settler, with the package's equations, sizes, influent and indices, joined as in
its `BSM1Base` and stepped, as there by default, with the influent's 15 min. The prices and the
sensors are ours. Each reading is a mean over the last 24 h, as a permit's composite sample is.
"""

import copy
import functools
from collections import deque
from importlib.resources import files
from types import MappingProxyType

import numpy as np
from bsm2_python.bsm2.asm1_bsm2 import SNH, ASM1Reactor, Q
from bsm2_python.bsm2.init import asm1init_bsm1 as design
from bsm2_python.bsm2.init import settler1dinit_bsm2 as clarifier
from bsm2_python.bsm2.init.plantperformanceinit_bsm1 import PP_PAR
from bsm2_python.bsm2.plantperformance import PlantPerformance
from bsm2_python.bsm2.settler1d_bsm2 import Settler

STEP, STEPS_IN_A_DAY = 900, 96
VOLUMES = np.array([design.VOL1, design.VOL2, design.VOL3, design.VOL4, design.VOL5])
ENERGY_PRICE, POLLUTION_PRICE = 0.2, 0.1  # EUR for a kWh, and for a unit of the effluent index
NOISE = {"cost": 3.0, "NH4": 0.05}
DATA = files("bsm2_python") / "data"


def _mixed(streams):
    streams = np.array(streams)
    mix = streams[:, Q] @ streams / streams[:, Q].sum()
    mix[Q] = streams[:, Q].sum()
    return mix


def _at_flow(stream, flow):
    stream = stream.copy()
    stream[Q] = flow
    return stream


class _Works:
    """The tanks and the settler. They start from the package's recorded steady state."""

    def __init__(self):
        states = np.loadtxt(DATA / "asm1_values_ss_ps.csv", max_rows=len(VOLUMES))
        self.tanks = [
            ASM1Reactor(0.0, volume, state, design.PAR1, 0, 0, tempmodel=False, activate=False)
            for volume, state in zip(VOLUMES.tolist(), states, strict=True)
        ]
        self.settler = Settler(
            clarifier.DIM, clarifier.LAYER, design.QR, design.QW, clarifier.settlerinit.copy(),
            clarifier.SETTLERPAR, design.PAR1, False, clarifier.MODELTYPE,
        )  # fmt: skip
        self.liquor = self.sludge = _at_flow(states[-1], design.QR)
        self.indices, self.day = PlantPerformance(PP_PAR), deque(maxlen=STEPS_IN_A_DAY)

    def step(self, u, influent):
        """Gives the cost in EUR/d."""
        klas, days = np.array([0, 0, u["air"], u["air"], u["air_last"]], float), 1 / STEPS_IN_A_DAY
        recycle = 1000 * u["recycle"]
        stream = _mixed([influent, self.sludge, _at_flow(self.liquor, recycle)])
        for tank, kla in zip(self.tanks, klas.tolist(), strict=True):
            tank.kla = kla
            stream = tank.output(days, 0.0, stream)
        self.liquor = stream
        settled = self.settler.output(days, 0.0, _at_flow(stream, stream[Q] - recycle))
        self.sludge, effluent = settled[0], settled[2]
        flows = np.array([recycle, design.QR, design.QW])
        power = self.indices.aerationenergy_step(klas, VOLUMES, design.SOSAT1)
        power += self.indices.pumpingenergy_step(flows, PP_PAR[10:13])
        power += self.indices.mixingenergy_step(klas, VOLUMES)
        cost = ENERGY_PRICE * 24 * power + POLLUTION_PRICE * self.indices.eqi(effluent)[0]
        self.day.append((cost, effluent[Q], effluent[Q] * effluent[SNH]))
        return cost

    def daily(self):
        cost, flow, ammonium = np.mean(self.day, axis=0).tolist()
        return {"cost": cost, "NH4": ammonium / flow}


class Wastewater:
    """The dry-weather fortnight, over and over. The seed chooses the first day, and the noise."""

    start = MappingProxyType({"air": 300.0, "air_last": 220.0, "recycle": 80.0})

    def __init__(self, seed):
        self._random, self._steps = np.random.default_rng(seed), 0
        self._works = copy.deepcopy(self._settled())
        self.step(self.start, 86400 * (1 + seed % 7))

    @staticmethod
    @functools.cache
    def influents():
        """A row for each step."""
        return np.loadtxt(DATA / "dryinfluent.csv", delimiter=",", encoding="utf-8-sig")[:, 1:]

    @classmethod
    @functools.cache
    def _settled(cls):
        works, influents = _Works(), cls.influents()
        for k in range(28 * STEPS_IN_A_DAY):
            works.step(cls.start, influents[k % len(influents)])
        return works

    def step(self, setpoints, seconds):
        count, influents, costs = round(seconds / STEP), self.influents(), []
        if count < 1 or abs(count * STEP - seconds) > 1e-6:
            raise ValueError(f"a step must be a multiple of {STEP} s, and not {seconds:g} s")
        for k in range(self._steps, self._steps + count):
            costs.append(self._works.step(setpoints, influents[k % len(influents)]))
        self._steps += count
        daily = self._works.daily()
        readings = {name: self._random.normal(daily[name], sigma) for name, sigma in NOISE.items()}
        return readings, daily | {"cost": float(np.mean(costs))}


class CalmWastewater(Wastewater):
    """The same fortnight's mean influent, all the time."""

    @staticmethod
    @functools.cache
    def influents():
        days = Wastewater.influents()
        return _at_flow(_mixed(days), days[:, Q].mean())[None]
