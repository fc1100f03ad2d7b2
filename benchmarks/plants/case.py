"""A benchmark case, and the bundled examples as cases."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from tests.projects import CONFIG, merged, node
from trimtab.durations import parse_duration
from trimtab.language.reading import make_agent_plain, make_plain
from trimtab.project import load_plant
from trimtab.settings.document import Document
from trimtab_sim.rehearsal import load_for_rehearsal, rehearse_project


@dataclass(frozen=True)
class Case:
    name: str
    model: dict
    plant: dict
    agent: dict

    def changed(self, model=None, plant=None, agent=None):
        changes = {"model": model, "plant": plant, "agent": agent}
        return replace(
            self, **{key: merged(getattr(self, key), changes[key] or {}) for key in changes}
        )

    def load(self, method=None):
        with TemporaryDirectory() as name:
            self.write(name)
            return load_for_rehearsal(Path(name, "agent.yaml"), method), load_plant(
                Path(name, "plant.yaml")
            )

    def rehearse(self, method=None, seeds=1, cycles=25, instant=True, jobs=1, first_seed=0):
        seeds = range(first_seed, first_seed + seeds)
        return rehearse_project(*self.load(method), seeds, cycles, instant, jobs)

    @property
    def window(self):
        return parse_duration(self.agent["steady_state"]["window"])

    def when(self, when):
        return self.changed(agent={"schedule": {"when": when}})

    def run(self, windows=150, seed=0):
        """One run with the dynamics, for that many windows."""
        duration = windows * self.window
        return rehearse_project(*self.load(), [seed], 0, False, duration=duration).runs[0]

    def write(self, folder):
        """Writes the three files, for `trimtab rehearse` and the other commands."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for kind in ("model", "plant", "agent"):
            text = yaml.safe_dump(getattr(self, kind), sort_keys=False)
            Path(folder, f"{kind}.yaml").write_text(text, encoding="utf-8")


def in_folder(folder):
    """Each file is written out, so that a change to the model leaves the plant as it is."""
    model, plant, agent = (Document(folder / f"{x}.yaml") for x in ("model", "plant", "agent"))
    make_plain(plant)
    make_agent_plain(agent, make_plain(model))
    return Case(folder.name, model.data, plant.data, agent.data)


def bundled(name):
    return in_folder(CONFIG / name)


def static(name, inputs, believed, true, noise, goal, constraints=(), share=0.25):
    """A case without states. Inputs are (min, max, start); a move is ``share`` of the range."""
    bounds = {
        n: dict(zip(("min", "max", "initial"), ends, strict=True)) for n, ends in inputs.items()
    }
    agent = {
        "model": "model.yaml",
        **goal,
        "constraints": list(constraints),
        "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
        "setpoints": {
            n: {"node": node(n), "max_move": share * (b["max"] - b["min"])}
            for n, b in bounds.items()
        },
        "measurements": {n: {"node": node(n), "noise": sigma} for n, sigma in noise.items()},
        "schedule": {"sample": "10s"},
        "steady_state": {"window": "10min"},
    }
    plant = {"inputs": bounds, "define": believed | true, "sensors": noise}
    return Case(name, {"inputs": bounds, "define": believed}, plant, agent)


def without_model(case):
    ranges = {n: {"min": b["min"], "max": b["max"]} for n, b in case.model["inputs"].items()}
    return case.changed(agent={"model": None, "setpoints": ranges})


def published():
    """The literature's plants. The three tanks start with the valve already partly closed."""
    tanks = bundled("three_tank").changed(plant={"parameters": {"a32": 0.015}, "events": None})
    return [bundled("williams_otto"), bundled("williams_otto_limits"), tanks, bundled("cstr")]


def with_parameters(case):
    """The same case, with each coefficient of the measurements' model as a named parameter."""
    parameters = {}

    def named(number):
        parameters[name := f"c{len(parameters)}"] = float(number.group())
        return name

    coefficient = re.compile(r"(?<![\w.^])\d+\.?\d*(e[-+]?\d+)?")
    define = {
        name: coefficient.sub(named, text)
        for name, text in case.model["define"].items()
        if not re.fullmatch(r"z\d+", name)
    }
    return case.changed(model={"define": define, "parameters": parameters})
