"""How long a month of history takes to open: python -m benchmarks.history"""

import asyncio
import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.async_api import async_playwright

from tests.loop.rig import Rig
from trimtab.journal.writer import Journal
from trimtab.loop.description import describe_run
from trimtab.records import Checkpoint, Decision, Sample, Verdict
from trimtab.service.agent import Agent
from trimtab.web.server import serve

MONTH = 30 * 86400


def fill(journal, rig):
    """A sample every second and a decision every five minutes, by repeating a short run."""
    start = time.time() - MONTH
    samples, decisions, verdict = rig.all(Sample), rig.all(Decision), rig.all(Verdict)[-1]
    records = [describe_run(rig.loop.project, start, 1), rig.all(Checkpoint)[-1]]
    for k, second in enumerate(range(0, MONTH, 300)):
        at, decision = start + second, decisions[min(k, len(decisions) - 1)]
        records += [Sample(at + n, samples[-1 - n].values) for n in range(300)]
        records.append(verdict.model_copy(update={"time": at, "start": at - 200}))
        records.append(decision.model_copy(update={"time": at, "number": k + 1, "cycle": k + 1}))
        if len(records) > 100_000 or second + 300 >= MONTH:
            journal.store(records)
            records = []


async def open_page(page, address):
    start = time.perf_counter()
    async with page.expect_response("**/history*") as answer:
        await page.goto(address)
    await page.wait_for_selector("#trends figure:last-of-type .js-line", state="attached")
    drawn = time.perf_counter() - start
    return (await answer.value).request.timing["responseStart"] / 1e3, drawn


async def main(folder):
    rig = Rig(folder)
    rig.run_until(900)
    with Journal(folder / "month.db") as journal:
        fill(journal, rig)
        with serve(Agent(rig.loop.project, journal).handle) as address:
            async with async_playwright() as playwright:
                browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = await browser.new_page()
                for visit in ("in a new browser", "again"):
                    served, drawn = await open_page(page, address)
                    print(
                        f"{MONTH:,} samples, {visit}: served in {served:.2f} s, "
                        f"drawn after {drawn:.2f} s (target about 1)"
                    )
                await browser.close()


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        asyncio.run(main(Path(name)))
