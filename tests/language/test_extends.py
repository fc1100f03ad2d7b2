import pytest

from tests.language.files import problems, steady, write
from tests.projects import CONFIG, write_files
from trimtab.project import load_plant, load_project

BASE = """
    time_unit: min
    inputs:
      u: {min: 0, max: 10, initial: 2}
    parameters: {N: 2, k[1..N]: 1, spare: 0}
    tables:
      curve: {x: [0, 10], y: [0, 20]}
    states: {x[1..N]: {min: 0}, a: 1, b: 1}
    define: {y: sum(x[1..N]) + a + b + c, c: 0}
    equations:
      - der(x[i]) = k[i] * u - x[i] for i in 1..N
      - a = curve(u)
      - 0 = b^3 - 1
    sensors: {y: 0.1}
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name: the same", 9),
        ("inputs: {u: {initial: 3}}", 13),
        ("parameters: {k[2]: 5, spare: null}", 17),
        ("parameters: {N: 3}", 11),
        ("define: {c: 7}", 16),
        ("tables: {curve: {y: [0, 30]}}", 11),
        ("equations: [der(x[2]) = 5 - x[2]]", 12),
        ("equations: [a = 1]", 6),
        ("equations: [der(a) = 1 - a, der(b) = 3 - b]", 8),
        ("equations: [x[1] = 0.5]", 7.5),
        ("states: {c: 1}\nequations: [der(c) = u - c]", 11),
        ("states: {z: 1}\nequations: [a = 2 * z]\ndefine: {c: z}", 11),
        ("define: {x[1]: 9}", 16),
    ],
)
def test_entries_merge_by_name(tmp_path, text, expected):
    write(tmp_path, BASE, "base/model.yaml")
    path = write(tmp_path, f"extends: base\\model.yaml\n{text}")
    assert steady(path, "y") == [pytest.approx(expected)]


def test_a_chain_keeps_each_files_paths_and_lines(tmp_path):
    write(tmp_path, BASE.replace("{x: [0, 10], y: [0, 20]}", "curve.csv"), "base/model.yaml")
    write(tmp_path, "u,a\n0,0\n10,20", "base/curve.csv")
    write(tmp_path, "extends: base/model.yaml\nsensors: {y: {delay: 5s}}", "middle.yaml")
    path = write(tmp_path, "extends: middle.yaml\nstates: {x[1]: 4}")
    plant = load_plant(path)
    assert (plant.sensors["y"].noise, plant.sensors["y"].delay) == (0.1, 5)
    assert (plant.states["x[1]"].min, plant.states["x[1]"].initial) == (0, 4)
    write(tmp_path, "extends: middle.yaml\nparameters: {k[1]: null}\ninputs: {u: {max: x}}")
    assert [x.split(": ")[:2] for x in problems(path)] == [
        ["base/model.yaml:10", "equations[1]"],
        ["model.yaml:3", "inputs.u.max"],
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("extends: nowhere.yaml", "model.yaml:1: extends: nowhere.yaml: cannot read the file"),
        ("extends: model.yaml", "in a circle: model.yaml -> model.yaml"),
        ("extends: [0.yaml, 1.yaml]", "the name of one file"),
        ("extends: 7.yaml", "the limit of 8 files"),
        (
            "extends: 0.yaml\ntime_unit: h",
            "model.yaml:2: time_unit: the equations of 0.yaml are in",
        ),
        ("extends: 0.yaml\nevents: [{at: 1h, set: {N: 3}}]", "only the model can set it"),
        ("extends: 0.yaml\nequations: [der(a) = 1 - a, der(a) = 2 - a]", "a second equation"),
    ],
)
def test_mistakes(tmp_path, text, cause):
    write(tmp_path, BASE, "0.yaml")
    for n in range(1, 8):
        write(tmp_path, f"extends: {n - 1}.yaml", f"{n}.yaml")
    assert any(cause in found for found in problems(write(tmp_path, text)))


def test_released_files_keep_their_fingerprints():
    found = load_project(CONFIG / "three_tank" / "agent.yaml").fingerprints
    assert found == {
        "model": "cbf5ec063bb79d08",
        "problem": "f7d0cbb093af2b08",
        "method": "e79e6909f02b7326",
    }


def test_a_changed_table_or_base_changes_the_fingerprint(tmp_path):
    agent, _ = write_files(tmp_path, {"model": "top.yaml"})
    write(tmp_path, "extends: model.yaml\ntables: {curve: curve.csv}", "top.yaml")
    found = []
    for points, gain in (("0,0\n1,1", 1), ("a;b\n0;0\n1;1,0", 1), ("0,0\n1,2", 1), ("0,0\n1,1", 2)):
        write(tmp_path, points, "curve.csv")
        write_files(tmp_path, {"model": "top.yaml"}, model={"parameters": {"gain": gain}})
        found.append(load_project(agent).fingerprints["model"])
    assert found[0] == found[1]
    assert len(set(found)) == 3
