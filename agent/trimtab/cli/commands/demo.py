"""``trimtab demo``."""

import asyncio
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

from trimtab.arrays import as_array
from trimtab.cli.examples import example
from trimtab.cli.layout import shortened
from trimtab.cli.output import JsonFlag, console, errors, print_json, progress, table
from trimtab.cli.serving import run_agent
from trimtab.cli.shift_log import ShiftLog
from trimtab.durations import format_duration
from trimtab.journal.writer import Journal
from trimtab.loop.learning import named
from trimtab.project import Project, load_plant, load_project
from trimtab.records import Decision, Notice, Record
from trimtab.service.agent import Agent
from trimtab.service.worker import Worker
from trimtab.settings.plant import PlantFile
from trimtab_sim.server import PlantServer
from trimtab_sim.truth import Truth

_WALL_SECONDS = 24.0
_FASTEST_SAMPLE = 0.005
_WINDOWS = 50


def command(
    plant: Annotated[
        str, typer.Argument(help="A bundled example, or a folder with agent.yaml and plant.yaml.")
    ] = "three_tank",
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on until Ctrl-C, to look at the page.")
    ] = False,
    speed: Annotated[
        float | None, typer.Option(min=0.001, help="Plant seconds in one wall-clock second.")
    ] = None,
    journal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the journal, for a report.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a simulated plant and its agent together, sped up, over OPC UA on loopback."""
    folder = Path(plant) if (Path(plant) / "agent.yaml").is_file() else example(plant)
    # Whatever server the file names, the demo talks only to its own.
    local = {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"}
    project = load_project(folder / "agent.yaml", {"opcua": local, "mode": "closed_loop"})
    demo = _Demo(project, load_plant(folder / "plant.yaml"), speed, keep_running)
    with ExitStack() as stack:
        path = journal or Path(stack.enter_context(TemporaryDirectory())) / "demo.db"
        opened, worker = stack.enter_context(Journal(path)), stack.enter_context(Worker(project))
        asyncio.run(demo.run(opened, worker, stack.enter_context(ShiftLog(to_stderr=as_json))))
    stages = demo.stages()
    if as_json:
        print_json({"stages": stages})
    elif stages:
        _show(project, stages)
    else:
        errors.print("The demo ended before the plant reached a steady state.")


class _Demo:
    """Runs on after the last event for as long as it ran before the first."""

    def __init__(
        self, project: Project, plant: PlantFile, speed: float | None, keep_running: bool
    ) -> None:
        self._project, self._plant, self._keep_running = project, plant, keep_running
        self._truth, settings = Truth(project, plant), project.settings
        _ = project.law
        events = [event for event in plant.events if event.at > 0]
        self._duration = _WINDOWS * settings.steady_state.window
        if events:
            ends = (event.at + (event.over or event.duration or 0.0) for event in events)
            self._duration = max(ends) + min(event.at for event in events)
        fastest = settings.schedule.sample / _FASTEST_SAMPLE
        self._speed = speed or min(self._duration / _WALL_SECONDS, fastest)
        self._stage = "start"
        self._seen: list[tuple[str, float, Decision, dict[str, float]]] = []

    async def run(self, journal: Journal, worker: Worker, log: ShiftLog) -> None:
        await worker.warm_up()
        async with PlantServer(self._plant, speed=self._speed) as server:
            plc, settings = server.plc, self._project.settings
            opcua = settings.opcua.model_copy(update={"endpoint": server.endpoint})
            project = replace(self._project, settings=settings.model_copy(update={"opcua": opcua}))
            window = settings.steady_state.window

            def on_event(time: float, text: str) -> None:
                self._stage = text
                log(
                    Notice(
                        time=agent.clock.now(), level="info", topic="plant", text=f"[plant] {text}"
                    )
                )

            def observe(record: Record) -> None:
                log(record)
                if isinstance(record, Decision) and record.cycle is not None:
                    # A decision that comes just after an event still rests on the window before it.
                    since = max((e.at for e in self._plant.events if e.at <= plc.time), default=0)
                    if not since or plc.time >= since + window:
                        self._seen.append((self._stage, plc.time, record, plc.process.parameters))

            agent = Agent(project, journal, speed=self._speed, observer=observe)
            plc.on_event = on_event
            pace = f"[plant] Serving {server.endpoint} at {self._speed:.0f} times real time."
            timer = asyncio.create_task(self._time(agent, log, pace))
            try:
                await run_agent(agent, worker, log)
            finally:
                timer.cancel()
                await asyncio.gather(timer, return_exceptions=True)

    async def _time(self, agent: Agent, log: ShiftLog, pace: str) -> None:
        start = agent.clock.now()
        log(Notice(time=start, level="info", topic="plant", text=pace))
        with progress() as bar:
            task = bar.add_task("", total=self._duration)
            while (elapsed := agent.clock.now() - start) < self._duration:
                doing = shortened(agent.handle.status.sentence, 44).ljust(44)
                bar.update(task, completed=elapsed, description=doing)
                await asyncio.sleep(0.1)
        if not self._keep_running:
            agent.stop()

    def stages(self) -> list[dict[str, Any]]:
        """The first steady state, and the last one between each event and the next."""
        seen = self._seen
        last = [a for a, b in zip(seen, [*seen[1:], None], strict=False) if not b or a[0] != b[0]]
        rows = [("as found", *seen[0][1:]), *last] if seen else []
        found = []
        for stage, time, decision, parameters in rows:
            inputs = as_array(list(decision.inputs.values()))
            score = self._truth.score(inputs, parameters)
            found.append(
                {
                    "stage": "optimized" if stage == "start" else stage,
                    "time": time,
                    "cycle": decision.cycle,
                    "inputs": named(self._project.problem.inputs, inputs),
                    "measurements": decision.measurements,
                    "objective": score.objective,
                    "optimum": score.optimum,
                    "active": list(decision.shadow_prices) if stage != "as found" else [],
                }
            )
        return found


def _show(project: Project, stages: list[dict[str, Any]]) -> None:
    goal = f"{'Maximize' if project.problem.sign < 0 else 'Minimize'} {project.problem.objective}"
    summary = table("stage", "time", "operating point", "objective", "true optimum", title=goal)
    for stage in stages:
        values = stage["inputs"] | stage["measurements"]
        summary.add_row(
            stage["stage"],
            format_duration(stage["time"]),
            "\n".join(f"{n} = {v:.4g} {project.unit_of(n)}" for n, v in values.items()),
            f"{stage['objective']:.5g}",
            f"{stage['optimum']:.5g}",
            end_section=True,
        )
    console.print()
    console.print(summary)
    console.print("The agent never saw the true optimum. To try your own plant: trimtab init")
