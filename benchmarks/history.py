"""How long a month of history takes to open: python -m benchmarks.history

CPU time is that of this process and the browser together. It says more on a loaded machine.
"""

import asyncio
import shutil
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from playwright.async_api import async_playwright

from benchmarks.plants.restless import large
from tests.projects import load
from trimtab.journal.writer import Journal
from trimtab.loop.description import describe_run
from trimtab.loop.status import status_of
from trimtab.records import Account, Checkpoint, Decision, Sample, Verdict
from trimtab.service.agent import Agent
from trimtab.web.server import serve
from trimtab_sim.bench import Bench

MONTH, CYCLE = 30 * 86400, 300
DRAWN = """() => {
  const seen = [...document.querySelectorAll(".trend")].filter((box) => {
    const { top, bottom } = box.getBoundingClientRect();
    return top < innerHeight && bottom > 0;
  });
  return seen.length && seen.every((box) => box.querySelector(".value")) && seen.length;
}"""


def fill(journal, project, recorded):
    """A decision and an account every five minutes, and every sample, by repeating a short run."""
    start, period = time.time() - MONTH, project.settings.schedule.sample
    of = {kind: [x for x in recorded if type(x) is kind] for kind in map(type, recorded)}
    samples, decisions = of[Sample][-round(CYCLE / period) :], of[Decision]
    records = [describe_run(project, start, 1), of[Checkpoint][-1]]
    for k, second in enumerate(range(0, MONTH, CYCLE)):
        at, decision = start + second, decisions[min(k, len(decisions) - 1)]
        records += [replace(x, time=at + n * period) for n, x in enumerate(samples)]
        records.append(of[Verdict][-1].model_copy(update={"time": at, "start": at - 200}))
        records.append(of[Account][-1].model_copy(update={"time": at}))
        records.append(decision.model_copy(update={"time": at, "number": k + 1, "cycle": k + 1}))
        if len(records) > 100_000 or second + CYCLE >= MONTH:
            journal.store(records)
            records = []


def cpu_seconds():
    total = time.process_time()
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += sum(child.cpu_times()[:2]) * ("chrom" in child.name())
    return total


async def visit(page, address, label):
    """Until a screenful of trends is drawn."""
    await page.goto("about:blank")
    start, used, own = time.perf_counter(), cpu_seconds(), time.process_time()
    await page.goto(address)
    await page.wait_for_selector("#verdict.flag")
    await page.evaluate("document.getElementById('trend-card').scrollIntoView()")
    count = await (await page.wait_for_function(DRAWN, timeout=120_000)).json_value()
    drawn, own = time.perf_counter() - start, time.process_time() - own
    print(
        f"  {label}: {count} trends drawn after {drawn:.2f} s (target about 1), "
        f"with {cpu_seconds() - used:.2f} s of CPU, {own:.2f} s of it the agent's"
    )


async def measure(browser, path, project, plant, seconds):
    recorded = []
    bench = Bench(project, plant, 0, keep=recorded.extend)
    bench.run_until(seconds)
    with Journal(path) as journal:
        fill(journal, project, recorded)
        count, signals = MONTH / project.settings.schedule.sample, len(project.settings.channels)
        print(f"{count:,.0f} samples of {signals} signals")
        handle = Agent(project, journal).handle
        handle.status, handle.turned_at = status_of(bench.loop, bench.time), float("inf")
        with serve(handle) as address:
            size = {"width": 1920, "height": 1080}
            await visit(page := await browser.new_page(viewport=size), address, "no envelopes yet")
            await page.close()
            steps, used = 1, time.process_time()
            while journal.roll_up():
                steps += 1
            each = 1e3 * (time.process_time() - used) / steps
            print(f"  catching up takes {steps} steps, of {each:.0f} ms of CPU each")
            page = await browser.new_page(viewport=size)
            for label in ("with an empty cache", "again"):
                await visit(page, address, label)
            await page.close()


async def main(folder):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        await measure(browser, folder / "small.db", *load(folder), 900)
        await measure(browser, folder / "large.db", *large(20, 60, 1).load("none"), 1500)
        await browser.close()


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        asyncio.run(main(Path(name)))
