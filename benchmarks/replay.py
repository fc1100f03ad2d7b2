"""Time and memory of ``trimtab replay``: ``python -m benchmarks.replay``."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

COLUMNS = 10
BLOCK = 10_000


def write_export(path, rows, messy):
    """A step every 2,000 rows. Messy is day-first, with decimal commas and 1% of "Bad"."""
    rng = np.random.default_rng(0)
    with path.open("w", encoding="utf-8") as file:
        for start in range(0, rows, BLOCK):
            place = np.arange(start, start + BLOCK)
            stamps = (np.datetime64("2024-05-01T00:00:00") + place).astype(str).tolist()
            values = 50 + 5 * (place[:, None] // 2000 % 2) + rng.normal(size=(BLOCK, COLUMNS))
            cells = np.char.mod("%.4f", values)
            if messy:
                stamps = [f"{s[8:10]}/{s[5:7]}/{s[:4]} {s[11:]}" for s in stamps]
                cells[rng.random(cells.shape) < 0.01] = "Bad"
            lines = [] if start else [",".join(["time", *(f"y{k}" for k in range(COLUMNS))])]
            lines += [",".join([s, *row]) for s, row in zip(stamps, cells.tolist(), strict=True)]
            text = "\n".join(lines) + "\n"
            file.write(text.replace(",", ";").replace(".", ",") if messy else text)


def replay(*arguments):
    """The verdicts, the seconds taken, and the peak memory in MB."""
    command = [sys.executable, "-m", "trimtab", "replay", *map(str, arguments), "--json"]
    with tempfile.TemporaryFile() as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        output.seek(0)
        return np.array(json.load(output)["steady"]), seconds, peak / 1e6


def speed():
    print(f"{COLUMNS} columns. Target for a million rows: under 30 s and 1,000 MB, linear growth")
    runs = [(250_000, False), (500_000, False), (1_000_000, False), (1_000_000, True)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "export.csv"
        for rows, messy in runs:
            write_export(path, rows, messy)
            steady, seconds, peak = replay(path, "--window", "2min")
            form = "messy" if messy else "clean"
            print(f"{len(steady):9,} rows, {form}: {seconds:4.1f} s, {peak:4.0f} MB", end=", ")
            print(f"{steady.mean():.0%} steady")


if __name__ == "__main__":
    speed()
