"""Keeps what takes long to make in a folder that git ignores, for as long as its sources stand."""

import hashlib
import os

from tests.projects import ROOT

FOLDER = ROOT / ".outside_cache"


def cached(name, settings, sources, write):
    """The path of a file that ``write(path)`` made from those ``settings`` and source files."""
    digest = hashlib.sha256(repr(settings).encode())
    for source in sorted(sources):
        digest.update(source.read_bytes())
    path = FOLDER / f"{digest.hexdigest()[:12]}-{name}"
    if not path.exists():
        FOLDER.mkdir(exist_ok=True)
        unfinished = path.with_name(f"{os.getpid()}-{path.name}")
        write(unfinished)
        unfinished.replace(path)
    return path
