"""The whole agent as an object: for a simulator, a Gym environment or a rig on a serial port."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import SupportsFloat

from trimtab.embedded.driver import Driver
from trimtab.embedded.state import Saved, checkpoint_of, from_text, to_text
from trimtab.embedded.values import number, numbers
from trimtab.errors import Finding, InputError
from trimtab.journal.narration import Narrator
from trimtab.loop.description import describe_run
from trimtab.loop.events import Memory
from trimtab.loop.learning import named
from trimtab.project import load_project
from trimtab.records import Intent

# In seconds, about 3,000 years. Python's dates, which schedules use, end with the year 9999.
_LONGEST = 1e11


@dataclass(frozen=True)
class Answer:
    """What the agent makes of one step."""

    setpoints: dict[str, float]
    """To put in force now: all of them, changed or not."""
    recommended: dict[str, float] | None
    """An advisory agent's recommendation, while one stands."""
    alarms: tuple[str, ...]
    """The texts of the alarms that stand."""
    log: tuple[str, ...]
    """The new lines of the shift log."""


class Agent:
    """The loop of an agent file, with no server, clock or journal. It obeys the file's ``mode``.

    ``state`` is the `state` of an earlier agent, to go on from.
    """

    def __init__(self, agent: str | Path, *, state: str | None = None) -> None:
        project = load_project(agent, served=False)
        saved = None if state is None else from_text(state)
        self._last_write = saved.last_write if saved else 0
        memory = Memory(saved.checkpoint if saved else None, last_write=self._last_write)
        self._driver = Driver(project, memory)
        self._narrator = Narrator(describe_run(self._driver.project, 0.0, 1.0))
        self._time, self._origin = (saved.time, saved.origin) if saved else (None, 0.0)
        self._due: float | None = None
        """The time of the next sample. None before the first."""

    @property
    def sample(self) -> float:
        """The file's sample period, in seconds."""
        return self._driver.project.settings.schedule.sample

    @property
    def benefit(self) -> float:
        """The mean gain claimed so far, in the objective's units. Zero until there is a claim."""
        return self._driver.loop.ledger.earning.earnings.average or 0.0

    @property
    def state(self) -> str:
        """All that has been learned, and the benefit so far, as text."""
        checkpoint, write = checkpoint_of(self._driver.loop), self._last_write
        return to_text(
            Saved(checkpoint=checkpoint, last_write=write, time=self._time, origin=self._origin)
        )

    def step(
        self,
        time: SupportsFloat,
        setpoints: Mapping[str, SupportsFloat],
        readings: Mapping[str, SupportsFloat | None],
    ) -> Answer:
        """Takes the plant as it is at ``time``, in seconds. A step that raises changes nothing.

        ``setpoints`` are those in force. ``readings`` are the measurements and the measured
        parameters; one that is NaN, None or missing is bad data.
        """
        driver, inputs = self._driver, self._driver.project.problem.inputs
        now = self._checked(time)
        in_force = numbers("setpoints", setpoints, inputs, gaps=False)
        read = numbers("readings", readings, driver.read, gaps=True)
        log = self._start(now) if self._due is None else []
        glance = not self._is_sample(now)
        self._time = now
        for record in driver.look(now - self._origin, now, in_force, read, glance):
            if isinstance(record, Intent):
                self._last_write = record.number
            if line := self._narrator.line(record):
                log.append(line[1])
        advice = driver.loop.advice
        recommended = named(inputs, advice.inputs) if advice else None
        alarms = driver.loop.conditions.alarms
        return Answer(driver.wanted(in_force), recommended, alarms, tuple(log))

    def _checked(self, time: SupportsFloat) -> float:
        now, last = number(time), None if self._due is None else self._time
        dated = self._driver.project.settings.schedule.cron
        if now is None or not math.isfinite(now):
            cause = f"expected a finite number of seconds, found {reprlib.repr(time)}"
        elif last is not None and now <= last:
            how = "runs backwards" if now < last else "stands still"
            cause = f"it {how}: {now:.15g} s follows {last:.15g} s, and each step must be later"
        elif (dated and not 0 <= now < _LONGEST) or (last is not None and now > last + _LONGEST):
            cause = f"{now:.15g} is out of range; give seconds{' since 1970' * bool(dated)}"
        else:
            return now
        raise InputError(Finding(cause, place="time"))

    def _start(self, now: float) -> list[str]:
        """A new program may have a new clock. The loop's then goes on from where it stopped."""
        last = self._time
        if last is None:
            self._origin = now
        elif not last < now < last + _LONGEST:
            self._origin += now - (last + self.sample)
            return [f"The state was saved at {last:.15g} s, so {now:.15g} s is on a new clock."]
        return []

    def _is_sample(self, now: float) -> bool:
        """The step nearest to each due time is the sample, and any others are looks in between."""
        period = self.sample
        if self._due is None or self._time is None:
            self._due = now + period
        elif now + (now - self._time) / 2 >= self._due:
            late = now > self._due + period / 2
            self._due = (now if late else self._due) + period
        else:
            return False
        return True
