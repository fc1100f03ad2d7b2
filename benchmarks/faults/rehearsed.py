"""Faults in virtual time, with a real journal on disk."""

import random
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

from benchmarks.faults.referee import AGENT, PLANT, PLANT_FAULTS, WINDOW, Referee
from tests.projects import load
from trimtab.errors import SolveError
from trimtab.journal.writer import Journal
from trimtab.loop import events
from trimtab.loop.description import describe_run
from trimtab.records import Decision, Intent
from trimtab_sim.bench import Bench

AGENT_FAULTS = ["kill", "kill_before_write", "kill_after_write", "solver", "disk", "clock_jump"]
METHODS = ("modifier_adaptation", "auto", "constraint_adaptation")


class Killed(Exception):
    """The agent's process ends here and now."""


class Trial(Bench):
    def __init__(self, folder, seed):
        agent = AGENT | {"method": {"name": METHODS[seed % len(METHODS)]}}
        self.project, plant = load(folder, agent, PLANT)
        self.path, self.journal = folder / f"{seed}.db", ExitStack()
        self.random, self.decisions, self.trap, self.clock_error = random.Random(seed), 0, None, 0
        super().__init__(self.project, plant, seed, keep=self._store)
        self.referee = Referee(self.plc, self.path)
        self.referee.on_write = lambda: self._spring("kill_after_write")
        self._restart()

    def _restart(self):
        learned = self.loop.learning.saved.method_state
        self.journal.close()
        self._opened = opened = self.journal.enter_context(Journal(self.path))
        opened.store([describe_run(self.project, self.time, 1)])
        self.start_agent(events.Memory(opened.checkpoint, opened.open_intent, opened.last_write))
        if self.loop.learning.saved.method_state != learned:
            self.referee.breaches.append("what was learned was lost in a restart")

    def _store(self, records):
        self._opened.store(records)
        self.decisions += sum(isinstance(record, Decision) for record in records)
        if any(isinstance(record, Intent) for record in records):
            self._spring("kill_before_write")

    def _spring(self, trap):
        if self.trap == trap:
            self.trap = None
            raise Killed

    def handle(self, event):
        if isinstance(event, events.Sampled):
            event = replace(event, calendar=event.calendar + self.clock_error)
        return super().handle(event)

    def run_for(self, seconds):
        end = self.time + seconds
        while self.time < end:
            try:
                self.step()
            except Killed:
                self._restart()

    def suffer(self, fault):
        """Starts a fault. One of the plant's may still be going when this returns."""
        duration = self.random.randint(3, 3 * WINDOW)
        if fault not in AGENT_FAULTS:
            self.referee.strike(fault, duration, self.random)
        elif fault == "kill":
            self._restart()
        elif fault == "solver":
            with patch.object(self.project.method, "step", side_effect=SolveError("it hung")):
                self.run_for(duration)
        elif fault == "disk":
            self.handle(events.Recording(self.time, "database or disk is full"))
            self.referee.bar(self.time, self.time + duration, "a full disk")
            self.trap = None
            self.run_for(duration)
            self.handle(events.Recording(self.time, None))
        elif fault == "clock_jump":
            self.clock_error = self.random.uniform(-1e6, 1e6)
        else:
            self.trap = fault


def trial(folder, seed, faults):
    """Throws ``faults`` random faults, which may overlap. Gives what went wrong."""
    run = Trial(folder, seed)
    with run.journal:
        for _ in range(faults):
            run.run_for(run.random.randint(1, 2 * WINDOW))
            run.suffer(run.random.choice([*PLANT_FAULTS, *AGENT_FAULTS]))
        run.run_for(3 * WINDOW)
        goal, give_up = run.decisions + 12, run.time + 100 * WINDOW
        while run.decisions < goal and run.time < give_up:
            run.run_for(1)
        wrong = [*run.referee.breaches, *run.referee.audit(run.decisions)]
    a, b = run.plc.process.inputs.values()
    if run.decisions < goal or abs(a + b - 5) > 0.7:
        wrong.append(f"no recovery: {run.decisions} decisions, at ({a:.2f}, {b:.2f})")
    return [f"seed {seed}: {text}" for text in wrong]
