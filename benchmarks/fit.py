"""``trimtab fit``: ``python -m benchmarks.fit speed``, ``plants``, or ``heater FILE``."""

import json
import re
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import yaml
from scipy.signal import lfilter

from benchmarks.plants.step_test import step_test
from trimtab.project import load_plant
from trimtab_sim import rehearse

CONFIG = Path(__file__).parent.parent / "config"
PLANTS = ("three_tank", "williams_otto", "williams_otto_limits", "cstr")
SEEDS = 3


def fit(*arguments):
    """The report, the seconds on the wall clock and on the processor, and the peak in MB."""
    command = [sys.executable, "-m", "trimtab", "fit", *map(str, arguments), "--force", "--json"]
    before, start, peak = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(command, stdout=output)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        output.seek(0)
        processor = sum(after[:2]) - sum(before[:2])
        return json.load(output), time.perf_counter() - start, processor, peak / 1e6


def write_long_record(path, rows, inputs, outputs):
    """Each output has a lag and a dead time of its own, and is curved in the first input."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(0, 10, (rows // 400 + 1, inputs)), 400, axis=0)[:rows].round(2)
    columns = [np.arange(rows), *u.T]
    for k in range(outputs):
        steady, pole = (
            u @ (1.0 + np.arange(inputs)) + 0.2 * u[:, 0] ** 2,
            np.exp(-1 / (60 + 20 * k)),
        )
        late = np.append(np.zeros(10 + 5 * k), steady - steady[0])[:rows]
        columns.append(steady[0] + lfilter([0, 1 - pole], [1, -pole], late) + rng.normal(size=rows))
    names = ["time", *(f"u{k}" for k in range(inputs)), *(f"y{k}" for k in range(outputs))]
    np.savetxt(path, np.column_stack(columns), "%.8g", ",", header=",".join(names), comments="")


def speed(folder):
    print("Target for a million rows: under 60 s and 1,000 MB. The noise is 1.")
    data, model = folder / "long.csv", folder / "model.yaml"
    for rows, inputs, outputs in ((1_000_000, 2, 2), (1_000_000, 5, 5)):
        write_long_record(data, rows, inputs, outputs)
        runs = {"from data": ("--inputs", "u*", "--outputs", "y*", "-o", model)}
        if inputs == 2:
            runs["parameters"] = ("--model", model, "--parameters", "*_gain_*,*_lag")
        for kind, flags in runs.items():
            report, wall, processor, peak = fit(data, *flags)
            worst = max(output["held_out_rms"] for output in report["outputs"].values())
            print(
                f"{rows:9,} rows, {inputs} by {outputs}, {kind}: {wall:.1f} s, {processor:.1f} s "
                f"of processor, {peak:.0f} MB, held-out RMS {worst:.2f}"
            )


def heater(folder, path):
    """Fits the first half, and simulates the second from its inputs alone."""
    head, *rows = Path(path).read_text(encoding="utf-8").splitlines()
    halves = folder / "first.csv", folder / "second.csv"
    middle = len(rows) // 2
    for half, part in zip(halves, (rows[:middle], rows[middle:]), strict=True):
        half.write_text("\n".join([head, *part]), encoding="utf-8")
    flags = ("--inputs", "Q1", "--outputs", "T1", "-o", folder / "model.yaml")
    report = fit(halves[0], *flags, "--validate", halves[1])[0]
    print(f"Second half: {report['outputs']['T1']['held_out_rms']:.2f} K RMS. Target: 2 K.")


def plants(folder, *names):
    """The losses of `auto` in 25 instant cycles, as medians over step tests and seeds."""
    for name in names or PLANTS:
        plant, path = CONFIG / name / "plant.yaml", CONFIG / name / "agent.yaml"
        agent, spec = yaml.safe_load(path.read_text(encoding="utf-8")), load_plant(plant)
        written = agent | {"model": str(path.with_name(agent["model"]))}
        models = {"written": [written], "fitted": []}
        for seed in range(SEEDS):
            data, model = folder / "steps.csv", folder / f"model{seed}.yaml"
            data.write_text(step_test(spec, seed), encoding="utf-8")
            flags = ("--inputs", ",".join(spec.inputs), "--outputs", ",".join(spec.sensors))
            fit(data, *flags, "-o", model)
            models["fitted"].append(_for_fitted(agent, spec, model))
        for kind, agents in models.items():
            scores = [score for one in agents for score in _scores(folder, one, plant)]
            total, final, over = np.median(scores, axis=0)
            print(f"{name}, {kind}: sum {total:.2f}, final {final:.4f}, over {over:.0%}")


def _for_fitted(agent, spec, model):
    """The bundled agent, with what its objective and limits took from the written model."""
    names = {*spec.inputs, *spec.sensors}
    known = {n: f"({text})" for n, text in spec.define.items() if n not in names}
    known |= {name: repr(value) for name, value in spec.parameters.items()}

    def written_out(text):
        return re.sub(r"\b[A-Za-z_]\w*", lambda word: known.get(word[0], word[0]), text)

    changes = {key: written_out(agent[key]) for key in ("minimize", "maximize") if key in agent}
    limits = [written_out(text) for text in agent.get("constraints", [])]
    return agent | changes | {"constraints": limits, "model": str(model)}


def _scores(folder, agent, plant):
    file = folder / "agent.yaml"
    file.write_text(yaml.safe_dump(agent), encoding="utf-8")
    return [
        (sum(run.losses), np.mean(run.losses[-5:]), np.mean([point.over for point in run.points]))
        for run in rehearse(file, plant, seeds=SEEDS, cycles=25, instant=True).runs
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"speed": speed, "heater": heater, "plants": plants}[sys.argv[1]](
            Path(scratch), *sys.argv[2:]
        )
