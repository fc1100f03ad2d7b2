"""Model files from text, and their values."""

from textwrap import dedent

import pytest

from trimtab.errors import InputError
from trimtab.model.problem import Problem
from trimtab.model.symbolic import Model
from trimtab.project import load_model

INPUT = "inputs: {u: {min: 0, max: 10, initial: 2}}\n"


def write(folder, text, name="model.yaml"):
    (path := folder / name).parent.mkdir(exist_ok=True)
    path.write_text(dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def steady(path, *names):
    """The values of ``names`` at the file's initial inputs."""
    problem = Problem(Model(load_model(path)[0]), "0", noise=dict.fromkeys(names))
    return problem.predict(problem.model.u_initial, problem.model.p_nominal).y.tolist()


def problems(path, load=load_model):
    with pytest.raises(InputError) as caught:
        load(path)
    return [str(x).replace(f"{path.parent}/", "") for x in caught.value.findings]
