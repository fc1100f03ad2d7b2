"""The live agent: carries events between the loop and the clock, server and solver."""

import asyncio
import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress

from trimtab.errors import InputError
from trimtab.journal.writer import Journal
from trimtab.link.client import Link, LinkDown
from trimtab.loop import events
from trimtab.loop.description import describe_run
from trimtab.loop.events import Command, Event, Memory, Output, Reply
from trimtab.loop.handshake import BEAT_PERIOD
from trimtab.loop.machine import Loop
from trimtab.loop.publishing import Bulletin
from trimtab.loop.solving import Request
from trimtab.loop.status import status_of
from trimtab.project import Project
from trimtab.records import Checkpoint, Level, Notice, Outcome, Record, Sample
from trimtab.service.clock import PlantClock
from trimtab.service.handle import Handle
from trimtab.service.link_memory import LinkMemory
from trimtab.service.pace import Pace
from trimtab.service.publisher import Publisher
from trimtab.service.recorder import Recorder
from trimtab.service.sender import Sender
from trimtab.service.worker import Worker

# All in wall-clock seconds.
_WATCH_PERIOD = 0.1
_READ_BACK, _READ_BACK_FOR = 0.05, 2.0
"""How often a write is read back at first, and for how long. A slow one then waits for a glance."""
_RETRY_FIRST, _RETRY_MOST = 0.25, 8.0
_STATUS_SHOWN, _STATUS_STORED = 0.2, 2.0


class Agent:
    """``observer`` sees every record but the samples, and must not block.

    ``accept_tags`` is the code of changed tags to commission. ``retry_login`` forgets refusals.
    """

    def __init__(
        self,
        project: Project,
        journal: Journal,
        *,
        speed: float = 1.0,
        cycles: int | None = None,
        observer: Callable[[Record], None] = lambda record: None,
        accept_tags: str = "",
        retry_login: bool = False,
    ) -> None:
        self._journal, self._cycles, self._observer = journal, cycles or math.inf, observer
        memory = Memory(journal.checkpoint, journal.open_intent, journal.last_write, journal.cycles)
        self._loop = Loop(project, memory, speed=speed, seed=secrets.randbelow(30_000))
        self.clock = PlantClock(speed, journal.last_time)
        refused = journal.refused_logins
        refused = refused.model_copy(update={"wall": 0.0}) if retry_login else refused
        self._link = Link(project.settings, project.source, journal.commissioning, refused)
        self._link.accept(accept_tags)
        self._memory, self._pace = LinkMemory(self._link), Pace(project.settings, speed)
        self._cut_short = False
        self._period = project.settings.schedule.sample
        self._events = asyncio.get_running_loop()
        self._wake, self._stop = asyncio.Event(), asyncio.Event()
        self._inbox: deque[Callable[[float], Event]] = deque()
        self._commands: deque[tuple[Command, Future[Reply]]] = deque()
        self._requests: asyncio.Queue[Request] = asyncio.Queue()
        self._next_sample = self._shown_at = self._stored_at = self._written_at = 0.0
        self._paused = journal.checkpoint.paused if journal.checkpoint else None
        self._confirming: set[asyncio.Task[None]] = set()
        self._retry = _RETRY_FIRST
        now = self.clock.now()
        run = describe_run(project, now, speed)
        journal.store([run])
        self._bulletin = Bulletin(project, speed)
        self.handle = Handle(project, run, journal.path, status_of(self._loop, now), self._submit)
        self.handle.pace = self._pace

    def stop(self) -> None:
        """Finishes the write in hand and ends `run`. Safe in a signal handler or another thread."""
        self._events.call_soon_threadsafe(self._stop.set)
        self._post(events.Stopping)

    def _post(self, event: Callable[[float], Event]) -> None:
        self._inbox.append(event)
        self._events.call_soon_threadsafe(self._wake.set)

    def _submit(self, command: Command) -> Future[Reply]:
        reply: Future[Reply] = Future()
        self._commands.append((command, reply))
        self._events.call_soon_threadsafe(self._wake.set)
        return reply

    async def run(self, worker: Worker) -> None:
        project = self.handle.project
        self._recorder = Recorder(
            self._journal,
            project.settings.journal.keep_samples,
            lambda cause: self._post(lambda now: events.Recording(now, cause)),
        )
        self._sender = Sender(
            self._link, self._recorder, self._pace, self.clock, self.handle.counts
        )
        self._publisher = Publisher(
            self.handle,
            self._link,
            self._bulletin,
            lambda level, text: self._notice(level, "publish", text),
        )
        jobs = (self._drive(), self._solve(worker), self._watch_pace(), self._stop_in_time())
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            watched = [*tasks, self._publisher.task]
            done, _ = await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self._link.close()
            await asyncio.gather(*self._confirming)
            await self._finish()

    async def _finish(self) -> None:
        for command, reply in self._waiting_commands():
            self._refuse(command, reply, "the agent has stopped")
        self._note_refusals(final=True)
        if self._stop.is_set() and not self._loop.stopping:  # the server held up the news
            self._record(self._loop.handle(events.Stopping(self.clock.now())))
        out = self._loop.handle(events.Stopping(self.clock.now(), last=True))
        self._record(out)
        self.handle.status = status_of(self._loop, out.time)
        try:
            await self._publisher.finish(self._cut_short)
        finally:
            self._notice("info", "stop", "Stopped.")
            if trouble := self._recorder.close(timeout=1.0):
                self._observer(Notice(time=out.time, level="alarm", topic="journal", text=trouble))

    async def _stop_in_time(self) -> None:
        """Cuts short a stop that a silent server is holding up."""
        await self._stop.wait()
        asked_at = time.monotonic()
        await asyncio.sleep(0)
        connected = self._loop.connected
        while connected and (left := self._pace.stop_deadline(asked_at) - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(left, _WATCH_PERIOD))
        self._cut_short = connected

    async def _watch_pace(self) -> None:
        """Raises the alarm while the answer is still awaited, however long that may take."""
        while True:
            await asyncio.sleep(_WATCH_PERIOD)
            if self._pace.overdue and not self._loop.conditions.get("slow"):
                await self._handle(events.Overdue(self.clock.now()))

    async def _solve(self, worker: Worker) -> None:
        await worker.warm_up()
        while True:
            request = await self._requests.get()
            started = time.monotonic()
            result = await worker.solve(request)
            self.handle.solve_seconds.append(time.monotonic() - started)
            self.handle.counts["failed_solves"] += result.failed
            self._post(lambda now, result=result: events.Solved(now, result))  # type: ignore[misc]

    async def _drive(self) -> None:
        loop = self._loop
        while True:
            self._wake.clear()
            self.handle.turned_at = time.monotonic()
            while self._inbox:
                await self._handle(self._inbox.popleft()(self.clock.now()))
            fresh = await self._look() if loop.connected else await self._connect()
            await self._obey(fresh)
            self._note_refusals()
            if loop.cycles >= self._cycles and not (loop.ramp or self._stop.is_set()):
                self.stop()
            if loop.finished or (loop.stopping and not loop.connected):
                return
            await self._rest()

    async def _rest(self) -> None:
        if self._loop.connected:
            just_written = time.monotonic() < self._written_at + _READ_BACK_FOR
            busy = (self._loop.mover.open and just_written) or self._loop.stopping
            delay = min(
                self.clock.seconds_until(self._next_sample), _READ_BACK if busy else BEAT_PERIOD
            )
        else:
            delay, self._retry = self._retry, min(2 * self._retry, _RETRY_MOST)
        with suppress(TimeoutError):
            async with asyncio.timeout(max(delay, 0)):
                await self._wake.wait()

    async def _connect(self) -> bool:
        try:
            encodings = await self._link.connect()
        except (LinkDown, InputError) as error:
            self._record(self._memory.news(self.clock.now()))
            # A file that never fitted the server is bad input. Later, a download may be under way.
            if isinstance(error, InputError) and not self.handle.counts["connections"]:
                raise
            await self._lost(error)
            return False
        self.handle.counts["connections"] += 1
        self._next_sample = self.clock.now()
        self._pace.connected()
        self._sender.beating = False
        await self._handle(events.Connected(self._next_sample, encodings, self._link.troubles))
        self._record(self._memory.news(self.clock.now()))
        return await self._look()

    async def _lost(self, error: LinkDown | InputError) -> None:
        remedy = error.remedy if isinstance(error, LinkDown) else ""
        await self._handle(events.Disconnected(self.clock.now(), str(error), remedy))
        await self._link.close()

    async def _look(self) -> bool:
        """Takes a sample if one is due, or else a glance. True if the readings were fresh."""
        late = -self.clock.seconds_until(self._next_sample)
        glance, counts = late < -1e-3, self.handle.counts
        if not glance:
            missed = max(int(late * self.clock.speed / self._period), 0)
            self._next_sample += (missed + 1) * self._period
            counts.update(samples=1, missed_samples=missed)
            self.handle.lateness.append(max(late, 0.0))
        asked = time.monotonic()
        try:
            readings = await self._link.read()
        except LinkDown as error:
            await self._lost(error)
            return False
        self._retry, timely = _RETRY_FIRST, self._pace.read(asked)
        counts["late_samples"] += not timely
        while self._inbox and self._stop.is_set():  # these readings may be a slow server's last
            await self._handle(self._inbox.popleft()(self.clock.now()))
        now, calendar = self.clock.now(), self.clock.calendar()
        await self._handle(events.Sampled(now, calendar, readings, glance, late=not timely))
        return timely

    def _waiting_commands(self) -> Iterator[tuple[Command, Future[Reply]]]:
        while self._commands:
            command, reply = self._commands.popleft()
            if reply.set_running_or_notify_cancel():
                yield command, reply
            else:
                self._refuse(command, None, "the agent did not get to it in time")

    async def _obey(self, fresh: bool) -> None:
        for command, reply in self._waiting_commands():
            if command.action == "apply" and not fresh:
                self._refuse(command, reply, "the server is not answering")
                continue
            out = await self._handle(events.Commanded(self.clock.now(), command))
            answer = out.reply or Reply(False, "")
            if answer.accepted and command.action in ("pause", "resume"):
                self._confirm_stored(command.action, (answer, reply))
            else:
                reply.set_result(answer)
            if answer.accepted and command.action == "accept":
                self._link.accept(self._link.troubles.code)
                await self._connect()
            fresh = False

    def _refuse(self, command: Command, reply: Future[Reply] | None, cause: str) -> None:
        text = f"Not {'applied' if command.action == 'apply' else 'done'}: {cause}."
        self._notice("warning", "operator", f"From {command.sender}, {command.action}: {text}")
        if reply:
            reply.set_result(Reply(False, text))

    def _note_refusals(self, final: bool = False) -> None:
        for text in self.handle.refusals.take(final):
            self._notice("warning", "operator", text)

    def _confirm_stored(self, what: str, asked: tuple[Reply, Future[Reply]] | None = None) -> None:
        """Says so if a restart would forget a pause or its end. Sampling goes on meanwhile."""

        async def confirm() -> None:
            caveat = ""
            if failure := await self._recorder.stored():
                caveat = f" The {what} is not stored yet, so a restart would forget it: {failure}."
                self._notice("warning", "journal", caveat.lstrip())
            if asked:
                answer, reply = asked
                reply.set_result(Reply(True, answer.text + caveat))

        task = asyncio.create_task(confirm())
        self._confirming.add(task)
        task.add_done_callback(self._confirming.discard)

    async def _handle(self, event: Event) -> Output:
        out, was_paused = self._loop.handle(event), self._paused
        self._bulletin.see(event, out)
        self._record(out)
        if self._paused and not was_paused and not isinstance(event, events.Commanded):
            self._confirm_stored("pause")
        if out.solve:
            self._requests.put_nowait(out.solve)
        # A setpoint comes first, unless the heartbeat has yet to prove that it gets through.
        beat_last = bool(out.write) and self._sender.beating
        if out.beat is not None and not beat_last:
            await self._beat(out.beat, just_read=True)
        if out.write:
            statuses = await self._sender.move(out.write, needs_heartbeat=out.beat is not None)
            self._written_at = time.monotonic()
            await self._handle(events.Written(self.clock.now(), statuses))
            self._wake.set()
        if out.beat is not None and beat_last:
            await self._beat(out.beat, just_read=False)
        return out

    async def _beat(self, value: float, just_read: bool) -> None:
        status = await self._sender.beat(value, just_read)
        await self._handle(events.BeatAnswered(self.clock.now(), status))

    def _notice(self, level: Level, topic: str, text: str) -> None:
        out = Output(self.clock.now())
        out.notice(level, topic, text)
        self._record(out)

    def _record(self, out: Output) -> None:
        self._recorder.put(out.records)
        news = [record for record in out.records if not isinstance(record, Sample)]
        handle, now = self.handle, time.monotonic()
        for record in news:
            self._observer(record)
            if isinstance(record, Checkpoint):
                self._paused = record.paused
            handle.counts["failed_writes"] += isinstance(record, Outcome) and not record.confirmed
        handle.counts["cycles"] = self._loop.cycles
        if news or now >= self._shown_at + _STATUS_SHOWN:
            self._shown_at, handle.status = now, status_of(self._loop, out.time)
            self._publisher.wake()
            if news or now >= self._stored_at + _STATUS_STORED:
                self._stored_at = now
                self._recorder.put([handle.status])
