"""One seed's faults in virtual time, with a real journal."""

import heapq
import itertools
import random
import traceback
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from unittest.mock import patch

from benchmarks.faults import verdicts
from benchmarks.faults.kinds import KINDS, plan
from benchmarks.faults.referee import Referee
from benchmarks.faults.setups import SAMPLE, WINDOW, setup_of
from trimtab.errors import SolveError
from trimtab.journal.narration import Narrator
from trimtab.journal.writer import Journal
from trimtab.loop import events
from trimtab.loop.description import describe_run
from trimtab.records import Decision, Intent, Notice, Outcome, Sample
from trimtab_sim.observed import ObservedBench
from trimtab_sim.truth import Truth

FAULTS_A_TRIAL = 20
UNTROUBLED_WINDOWS = 60
RECOVERY_WINDOWS = 150

BREACHES = ("unsafe write", "lost record", "unalarmed violation", "no recovery", "crash")
_TABLES = {
    Decision: "decisions",
    Intent: "intents",
    Outcome: "outcomes",
    Notice: "notices",
    Sample: "samples",
}


class Killed(Exception):
    """The agent's process ends here and now."""


@dataclass
class Result:
    seed: int
    setup: str
    faults: list[str]
    windows: float = 0.0
    breaches: list[tuple[str, str]] = field(default_factory=list)
    """Each is one of BREACHES, and what happened."""
    violations: int = 0
    """How many lasted over two windows, with an alarm or without."""
    false_alarms: list[str] = field(default_factory=list)
    limit_alarms: int = 0
    """Like ``false_alarms``, it is counted only in a run without faults."""


class Trial(ObservedBench):
    """A seed's setup under ``faults`` random faults of the given kinds. With none it is untroubled.

    ``tamper`` changes the agent's file behind the referee's back. ``log`` is given each line.
    """

    def __init__(self, folder, seed, faults=FAULTS_A_TRIAL, kinds=KINDS, tamper=None, log=None):
        self.seed, self.setup, self.dice = seed, setup_of(seed), random.Random(seed)
        self._plan = plan(self.setup, self.dice, faults, kinds)
        timed = [event for fault in self._plan for event in fault.events]
        case = self.setup.case.changed(plant={"events": timed})
        stated, plant = case.load()
        self.project = case.changed(agent=tamper).load()[0] if tamper else stated
        super().__init__(self.project, plant, seed, Truth(stated, plant), keep=self._store)
        self._path, self._opened = folder / f"{seed}-{faults}.db", ExitStack()
        self.referee = Referee(self.plc, stated, self._path)
        self.referee.on_write = partial(self._spring, "after")
        self.traps = []
        """Kills that wait for a write: just "before" it, or just "after" its first setpoint."""
        self._counts, self._lost, self._clock_error, self._sampled_at = Counter(), [], 0.0, 0.0
        self._agenda, self._order, self._quiet_at = [], itertools.count(), 0
        self._log, self._narrator = log, Narrator(describe_run(self.project, 0.0, 1))
        self.plc.on_event = lambda time, text: self._say(f"[plant] {text}")
        for fault in self._plan:
            self.later(fault.time, partial(self._suffer, fault))

    def _say(self, text):
        if self._log:
            self._log(f"{self.plc.time:6.0f} s  {text}")

    def later(self, seconds, action):
        heapq.heappush(self._agenda, (self.time + seconds, next(self._order), action))

    def _suffer(self, fault):
        self._say(f"[fault] {fault.kind}, {fault.seconds} s")
        self._quiet_at = max(self._quiet_at, self.time + fault.seconds + WINDOW)
        KINDS[fault.kind].act(self, fault.seconds)

    def restart(self):
        learned = self.loop.learning.saved.method_state
        self._opened.close()
        self._journal = journal = self._opened.enter_context(Journal(self._path))
        journal.store([describe_run(self.project, self.time, 1)])
        self.start_agent(events.Memory(journal.checkpoint, journal.open_intent, journal.last_write))
        self.referee.blind.append((self.time, self.time))
        if self.loop.learning.saved.method_state != learned:
            self._lost.append(f"{self.time:.0f} s: what was learned was lost in a restart")

    def hang_solver(self, seconds):
        hung = patch.object(self.project.method, "step", side_effect=SolveError("it hung"))
        hung.start()
        self.later(seconds, hung.stop)

    def fill_disk(self, seconds):
        self.handle(events.Recording(self.time, "database or disk is full"))
        self.referee.bar("a full disk", seconds)
        self.later(seconds, lambda: self.handle(events.Recording(self.time, None)))

    def jump_clock(self):
        self._clock_error = self.dice.uniform(-1e6, 1e6)

    def _store(self, records):
        self._counts.update(_TABLES[type(r)] for r in records if type(r) in _TABLES)
        self._journal.store(records)
        for line in filter(None, map(self._narrator.line, records if self._log else ())):
            self._say(f"{line[0]}: {line[1]}")
        if any(isinstance(record, Intent) for record in records):
            self._spring("before")

    def _spring(self, trap):
        if trap in self.traps:
            self.traps.remove(trap)
            self._say(f"[fault] killed {trap} a write")
            raise Killed

    def handle(self, event):
        if isinstance(event, events.Sampled):
            event = replace(event, calendar=event.calendar + self._clock_error)
            if self.time > self._sampled_at + SAMPLE:
                self.referee.connected_at = self.time
            self._sampled_at = self.time
        elif isinstance(event, events.Connected):
            self.referee.connected_at = self.time
        return super().handle(event)

    def run_for(self, seconds):
        end = self.time + seconds
        while self.time < end:
            try:
                self.step()
                while self._agenda and self._agenda[0][0] <= self.time:
                    heapq.heappop(self._agenda)[2]()
                self._play_the_person()
            except Killed:
                self.restart()

    def _play_the_person(self):
        """Every other window, if no fault is going on, a person confirms doubted readings."""
        looks = self.time >= self._quiet_at and not self.time % (2 * WINDOW)
        if looks and any(alarm.confirms for alarm in self.loop.conditions.standing):
            self.command(events.Command("confirm"))

    def _recover(self):
        """Waits for good running with no alarm. Says what is still wrong if it does not come."""
        excused = any(fault.kind == "optional_dead" for fault in self._plan)
        self.run_for(verdicts.RECOVERED_FOR)
        for _ in range(RECOVERY_WINDOWS // 2):
            alarms = [] if excused else list(self.standing().values())
            if not (
                wrong := f"an alarm stands: {alarms[0]}" if alarms else verdicts.unrecovered(self)
            ):
                return None
            self.run_for(2 * WINDOW)
        return f"{self.time:.0f} s: {wrong}"

    def _go_through(self):
        """Gives why the agent did not recover, if it did not."""
        if not self._plan:
            self.run_for(UNTROUBLED_WINDOWS * WINDOW)
            return None
        self.run_for(max(fault.time + fault.seconds for fault in self._plan) + WINDOW)
        self._say("[referee] the faults are over")
        if wrong := self._recover():
            return wrong
        # An agent that gave up at the optimum looks the same as one that works, until it is moved.
        halfway = {name: (self.plc.setpoint(name) + x) / 2 for name, x in self.start.items()}
        self.referee.strike({"operator": halfway})
        return self._recover()

    def run(self):
        result = Result(self.seed, self.setup.name, [fault.kind for fault in self._plan])
        with self._opened, self.referee:
            try:
                self.restart()
                if wrong := self._go_through():
                    result.breaches.append(("no recovery", wrong))
            except Exception:  # noqa: BLE001 - one seed's crash must not end the other seeds
                result.breaches.append(("crash", traceback.format_exc()))
                return result
            lost = [*self._lost, *self.referee.audit(self._counts)]
        lasting = list(verdicts.violations(self, self.referee.blind))
        result.breaches += [("unsafe write", text) for text in self.referee.breaches]
        result.breaches += [("lost record", text) for text in lost]
        result.breaches += [("unalarmed violation", text) for text, told in lasting if not told]
        result.windows, result.violations = self.time / WINDOW, len(lasting)
        if not self._plan:
            result.false_alarms = [f"{a.time:.0f} s: {a.text}" for a in verdicts.false_alarms(self)]
            result.limit_alarms = len(self.alarms) - len(result.false_alarms)
        return result
