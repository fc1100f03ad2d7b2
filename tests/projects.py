"""A small plant that exists only as files, as a user's would, and ways to vary it.

Its optimum is known in closed form: a = 3 and b = 2, on the limit, at a cost of 2. At steady state
the level is a + b in the plant, and 0.8 (a + b) in the model.
"""

from pathlib import Path

import yaml

from trimtab.cli.app import run
from trimtab.project import load_plant, load_project

ROOT = Path(__file__).parent.parent
CONFIG = ROOT / "config"


def node(name):
    return f"nsu=urn:trimtab:plant;s={name}"


HANDSHAKE = {name: node(name) for name in ("enable", "plant_heartbeat", "agent_heartbeat")}
MODEL = {
    "format": 1,
    "name": "Mixer",
    "inputs": {
        "a": {"min": 0, "max": 6, "initial": 1, "unit": "kg/s"},
        "b": {"min": 0, "max": 6, "initial": 0.5},
    },
    "parameters": {"gain": 0.8, "tau": 4, "wish": 4},
    "states": {"level": {"initial": 1, "min": 0, "unit": "m"}},
    "equations": ["der(level) = (gain * (a + b) - level) / tau"],
}
PLANT = MODEL | {
    "parameters": MODEL["parameters"] | {"gain": 1.0},
    "sensors": {"level": {"noise": 0.01}},
}
AGENT = {
    "format": 1,
    "model": "model.yaml",
    "minimize": "(a - wish)^2 + (b - 3)^2",
    "constraints": ["level <= 5"],
    "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
    "mode": "closed_loop",
    "setpoints": {name: {"node": node(name), "max_move": 0.5} for name in "ab"},
    "measurements": {"level": {"node": node("level"), "noise": 0.01}},
    "schedule": {"sample": "1s"},
    "steady_state": {"window": "30s", "timeout": "5min"},
    "method": {"name": "constraint_adaptation"},
}
PUBLISH = {name: node(name) for name in ("active", "alarm", "message", "benefit")} | {
    "recommended": {"a": {"node": node("advice"), "scale": 0.01}}
}
SCREENS = {
    "server": {
        "tags": {
            "active": {"value": 0, "type": "Boolean"},
            "alarm": {"value": 0, "type": "Int16"},
            "message": {"text": "", "max_length": 80},
            "benefit": {"value": 0, "type": "Float"},
            "advice": {"value": 0, "type": "Int16"},
        }
    }
}


def published(plc):
    """What the tags of `SCREENS` hold."""
    names = ("active", "alarm", "benefit", "advice")
    return {name: plc.setpoint(name) for name in names} | plc.texts


def merged(base, changes):
    """``base`` with nested changes. None removes a key."""
    result = dict(base)
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(result.get(key), dict):
            value = merged(result[key], value)
        result[key] = value
    return {key: value for key, value in result.items() if value is not None}


def write_files(folder, agent=None, plant=None, model=None):
    """Writes the three files, and gives the paths of the agent's and the plant's."""
    files = {"agent": (AGENT, agent), "plant": (PLANT, plant), "model": (MODEL, model)}
    for name, (base, changes) in files.items():
        text = yaml.safe_dump(merged(base, changes or {}), sort_keys=False)
        (folder / f"{name}.yaml").write_text(text, encoding="utf-8")
    return folder / "agent.yaml", folder / "plant.yaml"


def load(folder, agent=None, plant=None, model=None):
    agent_path, plant_path = write_files(folder, agent, plant, model)
    return load_project(agent_path), load_plant(plant_path)


def trimtab(capsys, *arguments):
    """Runs a command in this process: its exit status, standard output and standard error."""
    status = run([str(argument) for argument in arguments])
    return status, *capsys.readouterr()
