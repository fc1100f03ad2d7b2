"""Ordinary trouble on one small plant, under every method and law: python -m benchmarks.plant_life

In tests/cases/plant_life, T = 20 + 10 (a + b) with the limit T <= 100, and the optimum is (5, 3).
Each function below says what is right for the case of its name, and judges the true plant.
"""

import argparse
import multiprocessing
import traceback
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.plants.case import in_folder
from tests.projects import ROOT, node
from trimtab.control.registry import CONTROL_LAWS
from trimtab.loop.status import status_of
from trimtab.records import Decision, Notice, Outcome
from trimtab_sim.observed import ObservedBench
from trimtab_sim.truth import Truth

MINUTE, HOUR, WINDOW = 60, 3600, 300
INSIDE = 100.4
"""1% of T's spread over the limit."""
CLASSICAL = ("constraint_adaptation", "modifier_adaptation")
DECIDERS = {
    **{name: {"method": {"name": name}, "control": None} for name in ("auto", *CLASSICAL)},
    "continuous": {"method": {"name": "auto"}, "control": None, "schedule": {"when": "continuous"}},
    **{law: {"method": {"name": "auto"}, "control": {"name": law}} for law in CONTROL_LAWS},
}


class Life(ObservedBench):
    def __init__(self, name, agent=None, plant=None, seed=0):
        self.records, case = [], in_folder(ROOT / "tests" / "cases" / "plant_life" / name)
        project, plant = case.changed(agent=agent, plant=plant).load()
        super().__init__(project, plant, seed, Truth(project, plant), keep=self.records.extend)

    def hottest(self, start, end):
        """The highest true T in that time, which it runs to."""
        self.run_until(end)
        course = self.course()
        return 100 + course.excess[(start <= course.time) & (course.time <= end), 0].max()

    def alarm(self, words, by):
        """The first alarm with those words, which must have come by then."""
        self.run_until(by)
        found = [alarm for alarm in self.alarms if words in alarm.text and alarm.time <= by]
        assert found, f'no alarm with "{words}" by {by / MINUTE:.0f} min: {self.alarms}'
        return found[0]

    def stands(self, words):
        return any(words in text for text in self.loop.conditions.alarms)

    def all(self, kind, start=0.0, end=np.inf):
        return [r for r in self.records if isinstance(r, kind) and start <= r.time <= end]

    def at(self, time):
        self.run_until(time)
        return np.array(list(self.plc.process.inputs.values()))

    def is_at(self, a, b, by):
        """On average over the last windows, as some methods never stop probing."""
        mean = np.mean([self.at(by - k * WINDOW) for k in range(8, -1, -1)], axis=0)
        assert np.abs(mean - [a, b]).max() < 0.35, f"it is at {mean}, not ({a}, {b})"


def night(life):
    upset = 17 * HOUR + 10 * MINUTE
    held = life(agent={"control": None})
    held.alarm("T <= 100", upset + 2 * WINDOW)
    assert held.hottest(upset + HOUR, upset + 1.1 * HOUR) > 115, "cron still rules"
    assert held.stands("recover_any_time")
    free = life(agent={"schedule": {"recover_any_time": True}})
    assert free.hottest(upset + 4 * WINDOW, upset + HOUR) < INSIDE


def saturated(life):
    run = life()
    run.alarm("T <= 100 is broken", 2 * HOUR + 2 * WINDOW)
    assert np.abs(run.at(4 * HOUR) - 2).max() < 0.35
    assert [alarm.until for alarm in run.alarms if "is broken" in alarm.text][-1:] == [None]
    assert sum("is broken" in alarm.text and alarm.time > 2 * HOUR for alarm in run.alarms) == 1


def restless_parameter(life):
    run = life()
    run.alarm("T <= 100", 3 * HOUR + 2 * WINDOW)
    assert run.hottest(3 * HOUR + 4 * WINDOW, 5 * HOUR) < INSIDE + 0.5, "T0 steps by 0.5"


def manual(life):
    run = life()
    assert run.alarm("input a has no effect", 8 * HOUR).time > 2 * HOUR
    assert run.hottest(2 * HOUR, 10 * HOUR) <= 105
    run.is_at(5.25, 3.25, 12 * HOUR)
    assert not run.loop.conditions.alarms


def trip(life):
    run = life()
    run.alarm("unit seems to be down", 2 * HOUR + WINDOW)
    before, learned = run.at(2 * HOUR + WINDOW), run.loop.learning.saved.method_state
    assert np.abs(before - [5, 3]).max() < 0.7
    assert np.array_equal(run.at(4 * HOUR), before)
    assert run.loop.learning.saved.method_state == learned
    assert not run.all(Decision, 2 * HOUR + 10, 4 * HOUR)
    assert run.hottest(2 * HOUR, 5 * HOUR) <= 105
    assert run.all(Decision, 4 * HOUR)
    assert not run.loop.conditions.alarms


def lying_sensor(life):
    run = life()
    run.alarm("sensor Tm is suspect", 2 * HOUR + WINDOW)
    run.is_at(5, 3, 4 * HOUR)
    course = run.course()
    assert 20 + 10 * course.u[course.time > 2 * HOUR].sum(axis=1).max() <= 102


def half_write(life):
    run = life()
    assert run.hottest(125 * MINUTE + 2 * WINDOW, 4 * HOUR) < INSIDE
    assert run.stands("input b")


def start_up(life):
    run = life()
    assert run.hottest(80 * MINUTE, 3 * HOUR) <= 102
    assert not [write for write in run.plc.writes if 2 * HOUR <= write[0] < 130 * MINUTE]
    assert run.all(Decision, 130 * MINUTE)


def dropout(life):
    run = life()
    run.alarm("reading of T is refused", 92 * MINUTE)
    assert run.hottest(85 * MINUTE, 2 * HOUR) <= 102
    assert not run.loop.conditions.alarms


def dead_time(life):
    run = life()
    assert run.hottest(0, 90 * MINUTE) <= 102
    assert run.hottest(2 * HOUR, 150 * MINUTE) < INSIDE


def spare_sensor(life):
    stopped = life()
    stopped.alarm("T <= 100", 2 * HOUR + 2 * WINDOW)
    assert not status_of(stopped.loop, stopped.time).in_control
    optional = life(agent={"measurements": {"amb": {"optional": True}}})
    assert optional.hottest(2 * HOUR + 4 * WINDOW, 3 * HOUR) < INSIDE
    assert status_of(optional.loop, optional.time).in_control


def operator_limit(life):
    run = life()
    run.alarm("input a is beyond one move", 3 * HOUR + WINDOW)
    a = run.at(190 * MINUTE)[0]
    assert np.abs(run.at(4.5 * HOUR) - [a, 0]).max() < 0.35
    assert run.stands("T <= 100 is broken")


def odd_refusals(life):
    run = life()
    assert run.hottest(250 * MINUTE + 3 * WINDOW, 5 * HOUR) < INSIDE
    assert not [alarm for alarm in run.alarms if "refused" in alarm.text]


def overshoot(life):
    run = life()
    excess = run.hottest(0, 4 * HOUR) - 100
    lines = [x.text for x in run.all(Notice) if "T <= 100 was exceeded" in x.text]
    sizes = [float(line.rstrip(".").split()[-1]) for line in lines]
    assert excess < 1 or abs(max(sizes, default=0) - excess) < 0.5


def slow_readback(life):
    run = life()
    run.is_at(5, 3, 3 * HOUR)
    assert not [x for x in run.all(Notice) if "Someone else" in x.text]
    assert all(outcome.confirmed for outcome in run.all(Outcome))


def clamp(life):
    """The PLC keeps b from falling below 4.5, where the optimum needs it to."""
    events = [{"at": "0s", "fault": "clamp", "tags": ["b"], "min": 4.5}]
    plant = {"inputs": {"b": {"initial": 4.5}}, "events": events}
    run = life("trip", plant=plant)
    assert run.hottest(HOUR, 4 * HOUR) < 102
    run.alarm("input b is clamped", 4 * HOUR)
    run.is_at(3.5, 4.5, 5 * HOUR)


def out_of_service(life):
    """As `manual`, with a tag to say so."""
    events = [{"at": "2h", "for": "2h", "fault": "manual", "tags": ["a"]}]
    events.append({"at": "150min", "over": "30min", "set": {"T0": 15}})
    plant = {"server": {"tags": {"a_auto": {"in_service": "a"}}}, "events": events}
    run = life("trip", {"setpoints": {"a": {"in_service": node("a_auto")}}}, plant)
    run.alarm("input a is out of service", 2 * HOUR + 10)
    a = run.at(2 * HOUR + 10)[0]
    run.is_at(a, 8.5 - a, 4 * HOUR - 10)
    assert run.at(run.time)[0] == a
    assert run.hottest(2 * HOUR, 6 * HOUR) < 102
    assert not run.loop.conditions.alarms


CASES = (
    night, saturated, restless_parameter, manual, trip, lying_sensor, half_write, start_up, dropout,
    dead_time, spare_sensor, operator_limit, odd_refusals, overshoot, slow_readback, clamp,
    out_of_service,
)  # fmt: skip


def check(case, decider=None, seed=0):
    """Raises AssertionError unless the case gives its right result."""

    def life(name=case.__name__, agent=None, plant=None):
        base, agent = DECIDERS.get(decider, {}), agent or {}
        schedule = base.get("schedule", {}) | agent.get("schedule", {})
        return Life(name, base | agent | {"schedule": schedule}, plant, seed)

    with threadpool_limits(1):
        case(life)


def _verdict(arguments):
    try:
        check(*arguments)
    except Exception as error:  # noqa: BLE001 - one failure must not hide the others
        return f"{traceback.extract_tb(error.__traceback__)[2].line} {error!r}"
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=[case.__name__ for case in CASES])
    parser.add_argument("--deciders", nargs="+", default=list(DECIDERS))
    parser.add_argument("--seeds", type=int, default=1)
    asked = parser.parse_args()
    cases = [case for case in CASES if case.__name__ in asked.cases]
    # The classical methods take no measurement that the model lacks.
    runs = [
        (case, decider, seed)
        for case, decider, seed in product(cases, asked.deciders, range(asked.seeds))
        if not (decider in CLASSICAL and case in (spare_sensor, odd_refusals))
    ]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        verdicts = list(pool.map(_verdict, runs))
    for (case, decider, seed), verdict in zip(runs, verdicts, strict=True):
        if verdict:
            print(f"{case.__name__}, {decider}, seed {seed}: {verdict}")
    print(f"{verdicts.count(None)} of {len(runs)} runs give the right result")


if __name__ == "__main__":
    main()
