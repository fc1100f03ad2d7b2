"""Runs the manual: each page's sh and python blocks in order, in a scratch folder."""

import ast
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.projects import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def script_of(page):
    """A block with a title is a file that the reader is told to save."""
    steps = []
    for language, title, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            steps.append(f"cat > {title} <<'END'\n{body}END\n")
        elif language == "python":
            steps.append(f"python - <<'END'\n{body}END\n")
        elif language == "sh":
            steps.append(body)
    return "".join(steps)


@pytest.mark.walk
@pytest.mark.parametrize("page", [p for p in PAGES if script_of(p)], ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        ["bash", "-exc", script_of(page)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        start_new_session=True,
    ) as shell:
        try:
            assert shell.wait(200) == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


SOURCES = [path.read_text(encoding="utf-8") for path in (ROOT / "agent").rglob("*.py")]
ALARM_ROWS = re.findall(
    r"^\| (.+?) \|(.*?)\|", (ROOT / "docs" / "alarms.md").read_text(encoding="utf-8"), re.MULTILINE
)


def test_every_topic_of_an_alarm_or_a_warning_is_explained():
    raising = r'(?:conditions\.(?:set|update)\(\s*out|notice\("(?:warning|alarm)"),\s*"(\w+)"'
    raised = {topic for source in SOURCES for topic in re.findall(raising, source)}
    explained = {topic for _, cell in ALARM_ROWS for topic in re.findall(r"`(\w+)`", cell)}
    assert "limits" in raised
    assert raised - explained == set()


def test_the_alarms_are_quoted_as_the_source_words_them():
    """An ellipsis stands for what is filled in. Some messages get their capital when logged."""
    nodes = (node for source in SOURCES for node in ast.walk(ast.parse(source)))
    texts = "\n".join(str(x.value) for x in nodes if isinstance(x, ast.Constant)).lower()
    quotes = [quote for cell, _ in ALARM_ROWS for quote in re.findall(r"\*\*(.+?)\*\*", cell)]
    parts = [part.strip().lower() for quote in quotes for part in quote.split("…")]
    assert parts
    assert [part for part in parts if part not in texts] == []
