"""A small plant in plain Python, and an agent file for it with no server and no nodes."""

import math

import numpy as np
import yaml

MODEL = {
    "inputs": {"u": {"min": 0, "max": 10, "initial": 2}},
    "parameters": {"best": 5},
    "states": {"x": 2},
    "equations": ["der(x) = (u - x) / 20"],
    "define": {"cost": "(x - best)^2", "level": "x"},
}
AGENT = {
    "model": "model.yaml",
    "minimize": "cost",
    "constraints": ["level <= 8"],
    "mode": "closed_loop",
    "setpoints": {"u": {"max_move": 1.5}},
    "measurements": {"cost": None, "level": None},
    "schedule": {"sample": "10s"},
    "steady_state": {"window": "100s"},
}


def write_agent(folder, **changes):
    (folder / "model.yaml").write_text(yaml.safe_dump(MODEL))
    (folder / "agent.yaml").write_text(yaml.safe_dump(AGENT | changes))
    return folder / "agent.yaml"


class Mixer:
    """Its optimum is at 6, where the model has 5. The start costs 16."""

    noise = 0.02

    def __init__(self, seed=0):
        self.start, self.x, self.time = {"u": 2.0}, 2.0, 0.0
        self.random = np.random.default_rng(seed)

    def step(self, setpoints, seconds):
        self.time += seconds
        self.x += (setpoints["u"] - self.x) * (1 - math.exp(-seconds / 20))
        truth = {"cost": (self.x - 6) ** 2, "level": self.x}
        return {n: x + self.noise * self.random.normal() for n, x in truth.items()}, truth


class ExactMixer(Mixer):
    noise = 0.0
