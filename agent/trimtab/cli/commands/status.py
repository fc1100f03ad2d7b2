"""``trimtab status``."""

import time
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from trimtab.cli.journals import JournalFlag, Source, open_journal
from trimtab.cli.output import JsonFlag, console, print_json
from trimtab.durations import format_duration
from trimtab.journal.amounts import earnings_words
from trimtab.journal.history import History
from trimtab.journal.narration import Narrator, alarm_lines
from trimtab.records import Decision, Run
from trimtab.status import Earnings


def _running(journal: Path, silent_for: float) -> bool:
    """Whether an agent holds the journal's lock or, if that cannot be tried, has just written."""
    lock = Path(f"{journal.resolve()}.lock")
    with suppress(OSError):
        try:
            with FileLock(lock, blocking=False):
                return False
        except Timeout:
            return True
    return silent_for < 30


def _benefit_lines(run: Run, earnings: Earnings) -> list[str]:
    """A status that an older release stored has no earnings."""
    words = earnings_words(earnings, run.objective_unit, plain=True)
    lines = [f"Benefit now: {words['now']}."]
    if earnings.objective is not None and earnings.baseline_objective is not None:
        both = earnings.objective, earnings.baseline_objective
        now, without = (f"{value:.5g} {run.objective_unit}".rstrip() for value in both)
        lines[0] += f" The objective is {now}, and would be {without} without the agent."
    if earnings.since is not None:
        since = f"{datetime.fromtimestamp(earnings.since).astimezone():%Y-%m-%d %H:%M %Z}"
        total = f"{words['total']} in all, " if "total" in words else ""
        lines.append(f"Benefit since {since}: {total}{words['average']} on average.")
    return [*lines, *earnings.caveats]


def command(source: Source = None, journal: JournalFlag = None, as_json: JsonFlag = False) -> None:
    """Say what the agent is doing, why, and what it has earned."""
    with open_journal(source, journal) as reader:
        history, latest, decisions = (
            History(reader),
            reader.status(),
            reader.records(Decision, last=1),
        )
        run, benefit, age = (
            history.run,
            history.benefit(),
            time.time() - (latest[1] if latest else 0),
        )
        running = _running(reader.path, age)
    status = latest[0] if latest else None
    if as_json:
        found = {
            "name": run.name,
            "running": running,
            "age": age,
            **(status.model_dump() if status else {}),
        }
        decision = decisions[0].model_dump() if decisions else None
        print_json(found | {"decision": decision, "benefit": benefit and asdict(benefit)})
        return
    narrator, alive = Narrator(run), "running" if running else "not running"
    lines = [f"{run.name}: {run.method}, {run.mode.replace('_', ' ')}, {alive}."]
    if status:
        lines += [
            f"{format_duration(max(age, 0))} ago: {status.sentence}",
            *(f"ALARM: {a}" for a in alarm_lines(status)),
        ]
        if any(alarm.confirms for alarm in status.standing):
            lines.append(
                "If the doubted reading is true, confirm it on the page, "
                "or start the agent again with --confirm."
            )
        lines += [f"Setpoints: {narrator.values(status.inputs)}."] * bool(status.inputs)
    lines += [f"Last decision: {narrator.decision(decision)}" for decision in decisions]
    lines += _benefit_lines(run, status.earnings if status else Earnings())
    for line in lines:
        console.print(line, soft_wrap=True)
