import sys

import numpy as np
import pytest
import yaml

from tests.fit.records import as_plant, fit, rms
from trimtab.fit.function import Function
from trimtab.fit.surface import fit_surface

UNRULY = """
import math, os, time

def plant(feed, heat):
    print("chatter")
    if feed > 7.4:
        raise ValueError("flooded")
    if (feed, heat) != (feed, min(heat, 399.9)):
        os._exit(1) if feed < 5 else time.sleep(60)
    return {"rate": feed * math.exp(-900 / heat), "loss": (feed - 4) ** 2, "remark": "fine"}
"""
TANK = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Real

class Tank(Fmi2Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.flow, self.level = 1.0, 0.0
        self.register_variable(Real("flow", causality=Fmi2Causality.input))
        self.register_variable(Real("level", causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.level += (self.flow**2 - self.level) * (1 - 2.718281828 ** (-step / 30))
        return True
"""


def steady(plant, **inputs):
    for name, value in inputs.items():
        plant.set_input(name, value)
    return plant.measure()


def test_a_function_that_fails_crashes_and_hangs_still_gives_a_surrogate(tmp_path, capfd):
    (tmp_path / "unruly.py").write_text(UNRULY)
    flags = (
        "--inputs",
        "feed=2..8,heat=300..400",
        "--samples",
        48,
        "--jobs",
        2,
        "--timeout",
        "0.5s",
    )
    report = fit(capfd, tmp_path, "--function", f"{tmp_path}/unruly.py:plant", *flags)
    assert "points failed" in report["warnings"][0]
    assert "ValueError: flooded (unruly.py:7)" in report["warnings"][0]
    found = steady(as_plant(tmp_path, ["rate", "loss"], instant=True), feed=3.3, heat=377)
    assert found == pytest.approx({"rate": 3.3 * np.exp(-900 / 377), "loss": 0.49}, rel=2e-3)
    assert "unruly" not in sys.modules


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_package", "No module named 'no_such_package' (sim.py:1)"),
        ("def f(a): return 1 / 0", "all failed: ZeroDivisionError"),
        ("def f(a, b): return a", "does not fit --inputs"),
    ],
)
def test_a_useless_function_writes_nothing(tmp_path, capsys, source, cause):
    (code := tmp_path / "code").mkdir()
    (code / "sim.py").write_text(source)
    flags = ("--inputs", "a=0..1", "--outputs", "y", "--jobs", 1)
    assert cause in fit(capsys, tmp_path, "--function", f"{code}/sim.py:f", *flags)


@pytest.mark.parametrize(
    "source",
    [
        "def f(b, a, c=1): return a - b",
        "def f(u): return [u['a'] - u[1]]",
        "import numpy\ndef f(x, y, /): return numpy.array([x - y])",
        "import types\ndef f(**u): return types.SimpleNamespace(y=u['a'] - u['b'])",
    ],
)
def test_the_usual_ways_to_take_and_return_values(tmp_path, monkeypatch, source):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "calling.py").write_text(source)
    evaluate = Function(f"{tmp_path}/calling.py:f", "ab", "y").load()
    del sys.modules["calling"]
    assert evaluate({"a": 5.0, "b": 2.0}).values == {"y": 3.0}


@pytest.mark.parametrize(
    ("truth", "share"),
    [
        (lambda z: 1 + z[0] * z[1] - z[1] ** 4, 1e-9),
        (lambda z: np.exp(4 * z[0] - z[1] ** 2), 1e-6),
        (lambda z: z[1] - np.exp(-((z[0] - 0.2) ** 2) / 0.03), 0.03),
    ],
)
def test_a_surface_predicts_other_points(truth, share):
    seen, unseen = np.random.default_rng(0).uniform(-1, 1, (2, 2, 200))
    surface = fit_surface(seen, truth(seen))
    assert rms(surface.at(unseen) - truth(unseen)) < share * truth(unseen).std()


def test_an_fmu_gives_its_steady_states_and_its_lag(tmp_path, capsys):
    builder = pytest.importorskip("pythonfmu.builder")
    (tmp_path / "tank.py").write_text(TANK)
    fmu = builder.FmuBuilder.build_FMU(tmp_path / "tank.py", dest=tmp_path)
    assert "no range for flow" in fit(capsys, tmp_path, "--fmu", fmu)
    assert "not an FMU" in fit(capsys, tmp_path, "--fmu", tmp_path / "tank.py")
    fit(capsys, tmp_path, "--fmu", fmu, "--inputs", "flow=1..3", "--samples", 16, "--jobs", 1)
    assert steady(as_plant(tmp_path, ["level"], True), flow=2.6)["level"] == pytest.approx(
        6.76, 1e-3
    )
    parameters = yaml.safe_load((tmp_path / "fitted.yaml").read_text())["parameters"]
    assert parameters["level_lag"] == pytest.approx(30, rel=0.1)
