"""Evaluates a simulator at many points, in processes that may crash or hang without harm."""

import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Protocol

from trimtab.errors import Finding, InputError
from trimtab.table.hints import Progress

Values = dict[str, float]
_GIVE_UP = 20
"""If so many points fail before any succeeds, the rest would too."""


@dataclass(frozen=True)
class Outcome:
    """The steady outputs at a point, or why there are none."""

    values: Values | None = None
    failure: str = ""
    areas: dict[str, tuple[float, float]] | None = None
    """For a step to the point: each output's change, and the area between it and its end value."""


class Simulator(Protocol):
    """It is sent to each worker, and only there does `load` run foreign code."""

    @property
    def label(self) -> str: ...

    def load(self) -> Callable[[Values], Outcome]: ...


class Unusable(Exception):
    """The simulator cannot be used as the command line says, at any point."""


def _describe(error: BaseException) -> str:
    if isinstance(error, Unusable):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = str(Path(__file__).parent)
    foreign = [f for f in frames if not f.filename.startswith((own, "<")) and f.lineno]
    where = f" ({Path(foreign[0].filename).name}:{foreign[0].lineno})" if foreign else ""
    return " ".join(f"{type(error).__name__}: {error}".split())[:300].rstrip(":") + where


def _serve(simulator: Simulator, pipe: Connection) -> None:
    sys.dont_write_bytecode = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # What a simulator prints would break up the progress bar and --json.
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        evaluate = simulator.load()
        pipe.send(None)
        while True:
            point = pipe.recv()
            try:
                pipe.send(evaluate(point))
            except (Exception, SystemExit) as error:  # noqa: BLE001 - foreign code
                pipe.send(Outcome(failure=_describe(error)))
    except (EOFError, BrokenPipeError):
        sys.exit()
    except (Exception, SystemExit) as error:  # noqa: BLE001
        pipe.send(_describe(error))


class _Worker:
    def __init__(self, simulator: Simulator, timeout: float) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        # No daemon, since a simulator may start processes of its own.
        self._process = context.Process(target=_serve, args=(simulator, theirs))
        self._process.start()
        theirs.close()
        self._label, self._timeout = simulator.label, timeout
        self.point: int | None = None
        """The one in hand. None while it loads."""
        self.deadline = time.monotonic() + max(timeout, 120)

    def give(self, index: int, point: Values) -> None:
        self.point, self.deadline = index, time.monotonic() + self._timeout
        self.pipe.send(point)

    def take(self) -> tuple[Outcome | None, bool]:
        """Its answer, and whether it can go on. Call it once it has answered, died or run late."""
        answer, alive = f"no answer within {self._timeout:g} s; see --timeout", False
        try:
            if self.pipe.poll():
                answer, alive = self.pipe.recv(), True
        except (EOFError, OSError):
            answer = "the simulator's process crashed"
        if not isinstance(answer, str):
            return answer, True
        if alive or self.point is None:
            raise InputError(Finding(answer, self._label))
        return Outcome(failure=answer), False

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def evaluate_all(
    simulator: Simulator, points: Sequence[Values], jobs: int, timeout: float, progress: Progress
) -> list[Outcome]:
    """In the order of the points. ``timeout`` is for each, in seconds on the wall clock."""
    waiting, outcomes = deque(range(len(points))), dict[int, Outcome]()
    workers: list[_Worker] = []
    try:
        while waiting or workers:
            while waiting and len(workers) < min(jobs, len(points) - len(outcomes)):
                workers.append(_Worker(simulator, timeout))
            soonest = min(worker.deadline for worker in workers)
            ready = wait([worker.pipe for worker in workers], max(soonest - time.monotonic(), 0))
            for worker in [w for w in workers if w.pipe in ready or w.deadline < time.monotonic()]:
                outcome, alive = worker.take()
                if outcome and worker.point is not None:
                    outcomes[worker.point] = outcome
                if alive and waiting:
                    worker.give(waiting[0], points[waiting.popleft()])
                else:
                    workers.remove(worker)
                    worker.stop()
            progress(len(outcomes) / len(points))
            if len(outcomes) >= _GIVE_UP and not any(o.values for o in outcomes.values()):
                cause = outcomes[min(outcomes)].failure
                message = f"the first {len(outcomes)} points all failed: {cause}"
                raise InputError(Finding(message, simulator.label))
    finally:
        for worker in workers:
            worker.stop()
    return [outcomes[k] for k in range(len(points))]
