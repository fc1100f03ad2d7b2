"""What a running agent records, and what it does when it cannot."""

import asyncio
import sys

import pytest

from tests.service.live import until
from tests.web.site import TOKEN, site
from trimtab.journal.reader import JournalReader
from trimtab.journal.writer import Journal
from trimtab.loop.events import Command
from trimtab.records import Intent, Notice
from trimtab.service.refusals import Refusals
from trimtab.settings.plant import Event

CLOSED_LOOP = {"mode": "closed_loop", "handshake": None, "schedule": {"every": None}}


def logged(path):
    with JournalReader(path) as reader:
        return [notice.text for notice in reader.records(Notice)]


async def ask(agent, action):
    return await asyncio.wrap_future(agent.handle.submit(Command(action)))


@pytest.mark.skipif(sys.platform == "win32", reason="open files cannot be moved there")
async def test_nothing_is_written_without_the_journal_and_a_pause_says_so(tmp_path):
    path, other = tmp_path / "agent.db", tmp_path / "other.db"
    with Journal(other):
        pass
    async with site(tmp_path, CLOSED_LOOP) as (agent, plc, client):
        await until(lambda: plc.writes)
        other.replace(path)
        await until(lambda: agent.handle.status.alarms)
        written = len(plc.writes)
        assert "move that one away" in (await client.get("/status")).json()["alarms"][0]
        await asyncio.sleep(1.2)
        reply = await ask(agent, "pause")
        assert reply.accepted
        assert "a restart would forget it" in reply.text
        assert len(plc.writes) == written
        path.unlink()
        await until(lambda: not agent.handle.status.alarms)
        assert (await ask(agent, "resume")).text == "Resume accepted."
        await until(lambda: len(plc.writes) > written)
    assert any(text.startswith("The pause is not stored yet") for text in logged(path))
    with JournalReader(path) as reader:
        intended = [item for intent in reader.records(Intent) for item in intent.values.items()]
    assert [(name, value) for _, name, value in plc.writes] == intended


async def test_refused_commands_are_recorded_within_bounds_and_without_secrets(tmp_path):
    async with site(tmp_path) as (agent, plc, client):
        plc.inject(Event.model_validate({"at": "0s", "fault": "offline"}))
        assert not (await ask(agent, "apply")).accepted
        for headers in (
            {"authorization": f"Bearer {TOKEN}"},
            {"origin": f"http://{TOKEN}.example"},
            {"host": f"{TOKEN}.example"},
            *[{"authorization": f"Bearer {TOKEN} "[:-2]}] * 30,
        ):
            assert (await client.post("/command", json={"action": TOKEN}, headers=headers)).is_error
    lines = logged(tmp_path / "agent.db")
    refused = [line for line in lines if line.startswith("Refused")]
    assert "From the page, apply: Not applied: the server is not answering." in lines
    for line, words in zip(refused, ("Send", "another site", "host name", "token"), strict=False):
        assert words in line
    assert (len(refused), refused[-1]) == (11, "Refused 23 more commands within the hour.")
    assert TOKEN[:-1] not in " ".join(lines)


def test_refusals_are_listed_again_in_the_next_hour():
    now = 0.0
    refusals = Refusals(lambda: now)
    for _ in range(11):
        refusals.add("here", "No.")
    assert len(refusals.take()) == 10
    now = 3600.0
    refusals.add("there", "No.")
    assert refusals.take() == [
        "Refused 1 more command within the hour.",
        "Refused a command from there. No.",
    ]
