"""What another thread may see of a running agent, and ask of it."""

import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path

from trimtab.loop.events import Command, Reply
from trimtab.project import Project
from trimtab.records import Run
from trimtab.service.pace import Pace
from trimtab.service.refusals import Refusals
from trimtab.status import Status


@dataclass
class Handle:
    """Only the agent assigns to these fields.

    The project's compiled model belongs to the agent's thread. To evaluate it elsewhere, take a
    ``copy.copy`` of the project, which compiles its own.
    """

    project: Project
    run: Run
    journal_path: Path
    status: Status
    submit: Callable[[Command], Future[Reply]]
    refusals: Refusals = field(default_factory=Refusals)
    """Takes the commands that were refused before they reached the agent."""
    turned_at: float = field(default_factory=time.monotonic)
    """When the loop last came round, on the monotonic clock."""
    counts: Counter[str] = field(default_factory=Counter)
    """By the names of the counters in `trimtab.web.metrics`."""
    pace: Pace | None = None
    lateness: deque[float] = field(default_factory=lambda: deque(maxlen=4096))
    """How late the latest samples started, in wall-clock seconds."""
    solve_seconds: deque[float] = field(default_factory=lambda: deque(maxlen=256))
