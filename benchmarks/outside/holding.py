"""A plant whose setpoints are held, and the agent file's objective and limits on its truth."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from tests.projects import merged
from trimtab_sim.external.judge import judge
from trimtab_sim.rehearsal import load_for_rehearsal


def project_of(outside, model=None, when="continuous"):
    """The plant's agent file, with the model in that file or with none."""
    agent = merged(outside.agent, {"model": model and str(model), "schedule": {"when": when}})
    with TemporaryDirectory() as folder:
        path = Path(folder, "agent.yaml")
        path.write_text(yaml.safe_dump(agent, sort_keys=False), encoding="utf-8")
        return load_for_rehearsal(path, None, served=False)


def held(outside, setpoints, seed, duration):
    """What each step gives, with the setpoints in force from the first."""
    plant, sample = outside.class_of()(seed), outside.sample
    return [plant.step(setpoints, sample) for _ in range(round(duration / sample))]


def judged(outside, setpoints, steps):
    truth = np.array([list(true.values()) for _, true in steps])
    u = np.tile([setpoints[name] for name in outside.agent["setpoints"]], (len(steps), 1))
    return judge(project_of(outside), list(steps[0][1]), u, truth)
