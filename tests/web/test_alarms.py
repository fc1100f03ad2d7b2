"""The page's alarms, with a stand-in for the agent."""

import os
import shutil
from concurrent.futures import Future

import httpx
import pytest
from playwright.async_api import async_playwright, expect

from tests.loop.rig import Rig
from tests.projects import node
from tests.web.site import HOSTILE, TOKEN
from trimtab.journal.writer import Journal
from trimtab.loop.description import describe_run
from trimtab.loop.events import Reply
from trimtab.service.handle import Handle
from trimtab.status import Alarm
from trimtab.web.server import serve

ALARMS = (
    Alarm(key=HOSTILE, text=f"Bad data from {HOSTILE}.", since=1_718_452_800),
    Alarm(key="doubt", text="level fell by 2 m in one sample.", since=5, confirms=True),
    Alarm(key="seen", text="b does not follow its setpoint.", since=9, acknowledged=True),
)


@pytest.fixture
def served(tmp_path):
    """The page's address, and the commands that reach the agent."""
    (tmp_path / "token").write_text(TOKEN)
    agent = {"web": {"token_file": "token"}, "setpoints": {"a": {"in_service": node("auto")}}}
    rig = Rig(tmp_path, agent, {"server": {"tags": {"auto": {"value": 1, "type": "Boolean"}}}})
    rig.run_until(100)
    project, commands = rig.loop.project, []

    def submit(command):
        commands.append((command.action, command.alarm))
        reply = Future()
        reply.set_result(Reply(True, f"Command {len(commands)}."))
        return reply

    with Journal(project.journal_path) as journal:
        journal.store([run := describe_run(project, 0, 1), *rig.records])
    status = rig.status.model_copy(update={"standing": ALARMS})
    with serve(Handle(project, run, journal.path, status, submit)) as address:
        yield address, commands


def test_a_script_acknowledges_and_confirms(served):
    address, commands = served
    headers = {"authorization": f"Bearer {TOKEN}"}
    with httpx.Client(base_url=address, headers=headers, trust_env=False) as client:
        assert client.get("/status").json()["standing"] == [a.model_dump() for a in ALARMS]
        assert client.get("/history").is_success
        for order in (
            {"action": "acknowledge", "alarm": "doubt"},
            {"action": "acknowledge"},
            {"action": "confirm"},
        ):
            assert client.post("/command", json=order).json()["accepted"]
        assert client.post("/command", json={"action": "acknowledge", "alarm": [1]}).is_error
        assert client.post("/command", json={"action": "pause", "name": [1]}).is_error
    assert commands == [("acknowledge", "doubt"), ("acknowledge", None), ("confirm", None)]


async def test_each_alarm_has_its_time_and_its_button(served):
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    address, commands = served
    expect.set_options(timeout=60_000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        page, answers = await browser.new_page(timezone_id="UTC"), [False, True]
        page.on("dialog", lambda dialog: dialog.accept() if answers.pop(0) else dialog.dismiss())
        await page.goto(address)
        await expect(page.locator("#alarms li").first).to_contain_text(
            f"Since 2024-06-15 12:00:00Bad data from {HOSTILE}."
        )
        buttons = page.locator("#alarms button")
        await expect(buttons).to_have_text(["Acknowledge", "Confirm the reading"])
        await page.fill("#name", "Day shift")
        await page.fill("#token", TOKEN)
        for button, count in ((buttons.first, 1), (buttons.last, 1), (buttons.last, 2)):
            await button.click()
            await expect(page.locator("#reply")).to_have_text(f"Command {count}.")
        await browser.close()
    assert commands == [("acknowledge", HOSTILE), ("acknowledge", "doubt")]
