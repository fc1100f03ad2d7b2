"""A fan that stalls, with the dynamics: the supervisor acts long before a steady state."""

import numpy as np
import pytest

from benchmarks.plants import hard
from benchmarks.plants.lively import lagged
from trimtab.loop.events import Memory
from trimtab.records import Checkpoint, Notice
from trimtab_sim.bench import Bench

pytestmark = pytest.mark.long

FAN = hard.small("cliff").changed(agent={"schedule": {"sample": "10s"}})


class Fan(Bench):
    def __init__(self, case):
        self.records, self.stalls = [], []
        super().__init__(*case.load(), 0, keep=self.records.extend)

    def go(self, windows, until=lambda: False):
        end = self.time + windows * FAN.window
        while self.time < end and not until():
            self.step()
            inputs = self.plc.process.inputs
            self.stalls.append(inputs["angle"] > 22 + 8 * inputs["speed"])

    def said(self, words):
        return [x for x in self.records if isinstance(x, Notice) and words in x.text]

    @property
    def falls(self):
        return np.count_nonzero(np.diff(np.array(self.stalls, int)) > 0)

    def start_again(self):
        self.start_agent(Memory([x for x in self.records if isinstance(x, Checkpoint)][-1]))


@pytest.mark.parametrize(
    ("when", "lag"), [("steady", 0), ("continuous", 0), ("steady", 60), ("continuous", 60)]
)
def test_a_fall_is_undone_alarmed_and_not_repeated_after_a_restart(when, lag):
    fan = Fan((lagged(FAN, lag, np.random.default_rng(0)) if lag else FAN).when(when))
    fan.go(25, until=lambda: fan.said("keeps clear"))
    assert [x.level for x in fan.said("may be over a cliff")] == ["alarm"]
    assert sum(fan.stalls) * 10 < FAN.window / 3
    fan.start_again()
    fan.go(10)
    assert fan.falls == 1
    assert fan.plc.process.inputs["speed"] < 0.92


def test_a_restart_in_the_stall_still_goes_back():
    fan = Fan(FAN)
    fan.go(25, until=lambda: fan.said("may be over a cliff"))
    fan.start_again()
    fan.go(4)
    assert (fan.falls, fan.stalls[-1]) == (1, False)
    assert fan.said("keeps clear")


def test_an_upset_just_after_a_move_is_undone_but_not_remembered():
    flow = {"flow": FAN.plant["define"]["flow"] + " - leak"}
    upset = [{"at": "620s", "set": {"leak": 14}}]
    fan = Fan(FAN.changed(plant={"define": flow, "parameters": {"leak": 0}, "events": upset}))
    fan.go(6)
    assert fan.said("may be over a cliff")
    assert not fan.said("keeps clear")
    assert fan.said("flow >= 60 holds again")


def test_noise_is_no_fall():
    noise = {"power": {"noise": 40}}
    fan = Fan(
        FAN.changed(plant={"sensors": noise}, agent={"measurements": noise}).when("continuous")
    )
    fan.go(3)
    assert len(fan.plc.writes) > 4
    assert not fan.said("cliff")
