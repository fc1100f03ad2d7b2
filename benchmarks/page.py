"""The live page in each of its states, from runs of the loop on simulated plants.

    python -m benchmarks.page STATE                    serves it until Ctrl-C
    python -m benchmarks.page [STATE...] --pictures DIR   saves it at three sizes; says if it fits

The plant stands still meanwhile, but the buttons work.
"""

import argparse
import shutil
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from benchmarks.plants.case import bundled
from benchmarks.plants.restless import large, restless
from tests.projects import node
from tests.web.site import TOKEN
from tests.web.stage import Stage
from trimtab.loop.events import Command

SIZES = {"monitor": (1920, 1080), "laptop": (1366, 768), "phone": (390, 844)}
ADVISORY = {"mode": "advisory"}


def with_events(case, *events):
    return case.changed(plant={"events": [*case.plant.get("events", ()), *events]})


def chillers():
    return bundled("chillers")


def overloaded():
    """The demand rises beyond what the chillers can give while one of them is in manual."""
    case = chillers().changed(
        agent={"setpoints": {"load[4]": {"in_service": node("remote")}}},
        plant={"server": {"tags": {"remote": {"value": 1, "type": "Boolean"}}}},
    )
    manual = {"at": "9h", "operator": {"remote": 0}}
    return with_events(case, manual, {"at": "9.5h", "over": "30min", "set": {"demand": 2650}})


def crowded(*events):
    case = large(20, 60, 1).when("continuous").changed(agent={"mode": "closed_loop"})
    return with_events(case, *events)


BAD = {"at": "50min", "fault": "bad", "tags": [f"y{k}" for k in range(0, 24, 2)]}
# The case, and for how many hours it runs.
STATES = {
    "rest": (lambda: chillers().when("steady"), 21),
    "steady": (lambda: bundled("three_tank"), 2),
    "restless": (lambda: restless("reactor").when("continuous"), 6),
    "starting": (chillers, 0.01),
    "advisory": (lambda: bundled("williams_otto_limits").changed(agent=ADVISORY), 1),
    "broken": (overloaded, 10.6),
    "paused": (chillers, 2),
    "offline": (lambda: with_events(chillers(), {"at": "2h", "fault": "offline"}), 2.2),
    "large": (crowded, 1),
    "large_advisory": (lambda: crowded().changed(agent=ADVISORY), 0.3),
    "alarms": (lambda: crowded(BAD), 1),
}


def staged(state, folder):
    case, hours = STATES[state]
    case().write(folder)
    stage = Stage(folder, start=time.time() // 3600 * 3600 - hours * 3600)
    stage.run_until(hours * 3600)
    if state == "paused":
        stage.command(Command("pause", name="Day shift"))
    return stage


def take_pictures(browser, state, address, folder):
    for size, (width, height) in SIZES.items():
        page = browser.new_page(viewport={"width": width, "height": height})
        page.on("pageerror", lambda error: print(f"{state}: {error}"))
        page.goto(address)
        page.wait_for_selector("#verdict.flag")
        page.wait_for_timeout(700)
        page.screenshot(path=folder / f"{state}-{size}.png")
        bottom = page.evaluate("document.getElementById('screen').getBoundingClientRect().bottom")
        across = page.evaluate("document.documentElement.scrollWidth")
        print(f"{state}, {width} x {height}: the first screen takes {across} x {bottom:.0f}")
        page.close()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("states", nargs="*", metavar="STATE", help=", ".join(STATES))
    parser.add_argument("--pictures", type=Path, metavar="DIR")
    given = parser.parse_args()
    for state in given.states or STATES:
        with TemporaryDirectory() as name, staged(state, Path(name)).served() as address:
            if not given.pictures:
                print(f"{state}: {address}, with the token {TOKEN}")
                with suppress(KeyboardInterrupt):
                    time.sleep(86400)
                return
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                take_pictures(browser, state, address, given.pictures)
                browser.close()


if __name__ == "__main__":
    main()
