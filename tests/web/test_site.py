import asyncio
import os
import shutil

import pytest
from playwright.async_api import async_playwright, expect
from starlette.datastructures import Headers

from tests.service.live import until
from tests.web.site import HOSTILE, TOKEN, site
from trimtab.settings.plant import Event
from trimtab.settings.web import Web
from trimtab.web.access import Access

BEARER = {"authorization": f"Bearer {TOKEN}"}


async def test_probes_metrics_and_who_may_steer(tmp_path):
    async with site(tmp_path) as (agent, plc, client):
        await until(lambda: agent.handle.status.recommendation)
        assert [(await client.get(path)).status_code for path in ("/healthz", "/readyz")] == [
            200,
            200,
        ]
        assert 'trimtab_setpoint{name="a"} 1.0' in (await client.get("/metrics")).text
        await until(lambda: agent.handle.status.earnings.average is not None)
        assert "trimtab_benefit_average 0.0" in (await client.get("/metrics")).text
        assert (await client.get("/", headers={"host": "attacker.example"})).status_code == 400

        async def order(headers, action="apply", decision=1):
            body = {"action": action, "decision": decision}
            return (await client.post("/command", json=body, headers=headers)).status_code

        assert await order({}) == await order({"authorization": "Bearer wrong"}) == 401
        assert await order(BEARER | {"origin": "http://attacker.example"}) == 403
        assert await order(BEARER | {"sec-fetch-site": "cross-site"}) == 403
        assert await order(BEARER, "explode") == 400
        assert await order(BEARER, decision=7) == 409
        plc.inject(Event.model_validate({"at": "0s", "fault": "bad"}))
        assert await order(BEARER) == 409
        assert (await client.get("/readyz")).status_code == 503
        assert not plc.writes
        agent.handle.turned_at, agent.handle = -1e9, type(agent.handle)(**vars(agent.handle))
        assert (await client.get("/healthz")).status_code == 503
    assert TOKEN.encode() not in (tmp_path / "agent.db").read_bytes()


def test_without_a_token_nobody_steers():
    assert Access(Web()).objection(Headers({"authorization": "Bearer None"}))[0] == 403


@pytest.mark.parametrize(
    ("bound", "host", "path", "known"),
    [
        ("127.0.0.1", "localhost:80", "/", True),
        ("127.0.0.1", "[::1]:80", "/", True),
        ("127.0.0.1", "proxy.example", "/", True),
        ("127.0.0.1", "localhost.attacker.example", "/metrics", False),
        ("127.0.0.1", "192.0.2.1", "/", False),
        ("127.0.0.1", "[", "/", False),
        ("0.0.0.0", "192.0.2.1", "/", True),
        ("0.0.0.0", "agent:8480", "/metrics", True),
        ("0.0.0.0", "agent:8480", "/", False),
    ],
)
def test_host_names(bound, host, path, known):
    access = Access(Web(host=bound, allowed_hosts=["proxy.example"]))
    assert access.knows_host(Headers({"host": host}), path) == known


async def test_an_operator_in_a_browser(tmp_path):
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    expect.set_options(timeout=60_000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        page, trouble = await browser.new_page(viewport={"width": 820, "height": 1100}), []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on(
            "dialog",
            lambda dialog: dialog.accept() if dialog.type == "confirm" else trouble.append(dialog),
        )
        async with site(tmp_path, {"steady_state": {"window": "1min"}}) as (_, plc, client):
            address = str(client.base_url)
            page.on(
                "request",
                lambda request: request.url.startswith(address) or trouble.append(request),
            )
            await page.goto(address)
            first = page.locator("#setpoints tbody tr").first.locator("td")
            await expect(first).to_have_text(["a", "Raise", "1.000 kg/s", "1.5 kg/s", "0 to 6"])
            await expect(page.locator("#advice")).to_contain_text("Expected gain +5")
            await page.fill("#name", "Day shift")
            await page.fill("#token", TOKEN)
            async with asyncio.timeout(60):
                reply = "listening for other agents"  # as it does for its first few seconds
                while "listening" in reply:
                    async with page.expect_response("**/command") as answer:
                        await page.click("#apply")
                    reply = (await (await answer.value).json())["text"]
                    await asyncio.sleep(0.3)
            await until(lambda: plc.process.inputs == {"a": 1.5, "b": 1.0})
            await page.click("#pause")
            await expect(page.locator("#state")).to_contain_text("Paused by Day shift")
            await page.click("#resume")
            await page.locator("#wide").scroll_into_view_if_needed()
            await expect(page.locator("#wide")).to_contain_text(
                "From Day shift (the page at 127.0.0.1): Applied decision 1"
            )
            await page.locator("#side").scroll_into_view_if_needed()
            await expect(page.locator("#side .contour").first).to_be_attached()
            await expect(page.locator("h1")).to_have_text(HOSTILE)
            await expect(page.locator("#trends")).to_contain_text(HOSTILE)
            assert await page.locator("img").count() == 0
            assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        await expect(page.locator("#lost")).to_contain_text("No contact with the agent")
        await expect(page.locator("#pause")).to_be_disabled()
        await browser.close()
    assert not trouble
