"""The bundled examples that use the language, and the commands on them."""

import json

import numpy as np
import pytest

from tests.language.files import INPUT, write
from tests.projects import CONFIG, trimtab
from trimtab.project import load_project


def test_column_a_has_its_published_figures():
    """From Skogestad's notes on his MATLAB model: L = 2.70629 and V = 3.20629 kmol/min."""
    problem = load_project(CONFIG / "column" / "agent.yaml", method="none").problem
    u, p = np.array([3.20629, 0.5]), problem.model.p_nominal
    at, feed = problem.predict(u, p), problem.parameters.index("F")
    assert at.y == pytest.approx([0.01, 0.99], abs=1e-5)
    assert problem.by_parameters(at)[0][:, feed] == pytest.approx([0.59, 0.39], abs=0.005)
    more = p + 0.01 * (np.arange(len(p)) == feed)
    assert problem.predict(u, more).y == pytest.approx([0.0172, 0.9925], abs=1e-4)
    slowest = np.abs(np.linalg.eigvals(at.point.solve(np.eye(41)))).max()
    assert slowest / 60 == pytest.approx(193.9, abs=0.1)
    assert len((CONFIG / "column" / "model.yaml").read_text().splitlines()) < 50


@pytest.mark.parametrize("kind", ["model", "plant"])
def test_check_takes_a_model_or_a_plant_alone(capsys, kind):
    status, out, _ = trimtab(capsys, "check", CONFIG / "chillers" / f"{kind}.yaml")
    assert status == 0
    assert f"a {kind} file with 4 input(s) and 5 state(s)" in out


def test_check_says_what_is_wrong_with_a_model_alone(tmp_path, capsys):
    text = INPUT + "tables:\n  t: {x: [0, 8], y: [0, 1]}\ndefine:\n  y: t(u)"
    status, out, _ = trimtab(capsys, "check", write(tmp_path, text), "--json")
    note = json.loads(out)["notes"][1]
    assert (status, note["line"], note["place"]) == (0, 3, "tables.t")
    assert "at x = 10, outside its points from 0 to 8" in note["message"]
    status, _, err = trimtab(capsys, "check", write(tmp_path, text + " + v"))
    assert status == 2
    assert 'model.yaml:5: define.y: unknown name "v"' in err
    assert "1 problem found" in err
