"""The page in a real browser, over the real loop."""

import os
import shutil
from contextlib import contextmanager

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks.plants.restless import large
from tests.projects import write_files
from tests.web.site import HOSTILE, TOKEN
from tests.web.stage import Stage
from trimtab.loop import events
from trimtab.settings.plant import Event
from trimtab.signals import TagTroubles

FITS = "document.getElementById('screen').getBoundingClientRect().bottom <= innerHeight"
NARROW = "document.documentElement.scrollWidth <= innerWidth"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@contextmanager
def opened(browser, stage, width=1366, height=768):
    trouble = []
    with stage.served() as address:
        page = browser.new_page(viewport={"width": width, "height": height})
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(address)
        yield page
        page.close()
    assert not trouble


def inject(stage, **event):
    stage.plc.inject(Event.model_validate({"at": "0s", **event}))


def test_an_operator_acts_under_a_name(browser, tmp_path):
    write_files(tmp_path, {"method": {"name": "none"}})
    stage = Stage(tmp_path)
    stage.run_until(40)
    inject(stage, operator={"a": 6})
    stage.run_until(100)
    changed = TagTroubles({("setpoints", "b"): "its unit was bar"}, "c0de")
    stage.handle(events.Connected(stage.time, stage.wiring.encodings, changed))
    stage.step()
    with opened(browser, stage) as page:
        expect(page.locator("#verdict")).to_have_text("2 alarms, not acknowledged")
        expect(page.locator("#headline")).to_have_text("Beyond the limit level <= 5")
        cells = ["level <= 5", "Broken", "6.", "6.", "≤ 5"]
        expect(page.locator("#limits td")).to_contain_text(cells)
        page.fill("#token", TOKEN)
        page.click("#pause")
        expect(page.locator("#reply")).to_have_text("Enter your name first.")
        assert not stage.status.paused
        page.fill("#name", name := HOSTILE[:40])
        page.reload()
        page.fill("#token", TOKEN)
        page.click("#acknowledge-all")
        expect(page.locator("#alarms li")).to_contain_text([f"Acknowledged by {name}"] * 2)
        page.click("text=Accept the changed tags")
        expect(page.locator("#reply")).to_contain_text("The changed tags are accepted")
        page.click("#pause")
        expect(page.locator("#detail")).to_have_text(f"Paused by {name}.")
        page.click("#resume")
        expect(page.locator("#pause")).to_be_visible()
        page.locator("#wide").scroll_into_view_if_needed()
        expect(page.locator("#wide")).to_contain_text(
            f"{name} (the page at 127.0.0.1): The changed"
        )
        trend = page.locator("[data-key='limit:level']")
        for part in ("value", "limit", "heading", "raised", "operator"):
            expect(trend.locator(f"svg .{part}").first).to_be_attached()
        assert page.locator("img").count() == 0


@pytest.mark.long
def test_a_large_plant_shows_all_that_needs_attention_and_every_trend(browser, tmp_path):
    large(20, 60, 1).changed(agent={"method": {"name": "none"}}).write(tmp_path)
    stage = Stage(tmp_path)
    inject(stage, fault="bad", tags=["y48", "y52", "y56"])
    stage.run_until(100)
    with opened(browser, stage, height=640) as page:
        first = page.locator("#limits tbody tr:nth-child(-n + 3)")
        expect(first).to_contain_text([f"y{k} <= 1Not known" for k in (48, 52, 56)])
        assert page.evaluate(f"{FITS} && {NARROW}")
        page.click("#limits-more")
        expect(page.locator("#limits tbody tr")).to_have_count(15)
        last = page.locator("[data-key='measurement:y59'] .value")
        assert last.count() == 0
        page.click("#values [data-name='y59']")
        expect(last).to_be_attached()
        page.fill("#filter", "u19, y56")
        expect(page.locator(".trend:visible h3")).to_have_text(["y56", "u19"])
        box = page.locator(".trend:visible > svg").last
        expect(box.locator(".value")).to_be_attached()
        with page.expect_request("**/trends?since=*"):
            ends = {"source_position": {"x": 200, "y": 50}, "target_position": {"x": 400, "y": 50}}
            box.drag_to(box, **ends)
        page.set_viewport_size({"width": 390, "height": 844})
        page.wait_for_timeout(100)
        assert page.evaluate(NARROW)
        cards = ("#state", "#alarm-card", "#limit-card", "#earned")
        tops = [page.locator(card).bounding_box()["y"] for card in cards]
        assert tops == sorted(set(tops))


def test_history_folds_holds_and_keeps_to_its_period(tmp_path):
    write_files(tmp_path, {"method": {"name": "auto"}})
    stage = Stage(tmp_path)
    stage.run_until(400)
    with stage.served() as address, httpx.Client(base_url=address, trust_env=False) as client:
        cards = client.get("/history?since=300").json()
        assert set(cards) == {"trends", "side", "wide"}
        assert " decisions in " in cards["wide"]
        assert cards["wide"].count('data-label="Cycle"') == 1
        early = client.get("/history?card=wide&until=40").json()
        assert (list(early), early["wide"].count('data-label="Cycle"')) == (["wide"], 1)
        assert "Achieved gain" in early["wide"]
        found = client.get("/trends?key=objective&key=none&since=100&until=400").json()
        baseline, objective = found["trends"].pop("objective")["lines"]
        assert (found["trends"], found["since"], found["until"]) == ({}, 100, 400)
        assert objective["values"][-1] == pytest.approx(2, abs=0.2)
        assert baseline["values"][-1] == pytest.approx(15.25, abs=0.2)
        for query in ("since=nan", "until=soon", "span=long"):
            assert client.get(f"/trends?{query}").status_code == 400


def test_continuous_decisions_have_no_achieved_gain(tmp_path):
    write_files(tmp_path, {"method": {"name": "auto"}, "schedule": {"when": "continuous"}})
    stage = Stage(tmp_path)
    stage.run_until(70)
    with stage.served() as address:
        table = httpx.get(f"{address}/history?card=wide", trust_env=False).json()["wide"]
    assert ("Expected gain" in table, "Achieved gain" in table) == (True, False)
