"""Time and memory of ``trimtab replay``: ``python -m benchmarks.replay [GAS_LIFT.csv]``.

The optional file is the fixed-setpoint run of Jose Matias's ProductionOptRig (CC BY 4.0) as CSV,
with the time in seconds in its first column.
"""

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
MODEL_LABELLED = {
    (150, 450): "flat, at least 90%",
    (660, 720): "ramp, at most 5%",
    (940, 1020): "ramp, at most 5%",
}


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


def gas_lift(path):
    steady, _, _ = replay(path, "--window", "60s", "--column", "FI-101,FI-102,FI-103")
    times = np.loadtxt(path, delimiter=",", skiprows=1, usecols=0)
    for (start, end), target in MODEL_LABELLED.items():
        share = steady[(times >= start) & (times <= end)].mean()
        print(f"{start} to {end} s: {share:.1%} steady ({target})")


if __name__ == "__main__":
    if sys.argv[1:]:
        gas_lift(sys.argv[1])
    else:
        speed()
