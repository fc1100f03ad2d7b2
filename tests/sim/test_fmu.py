"""Rehearsals on real FMUs of the mixer. Each runs in a process of its own."""

import json

import pytest

from tests.embedded.mixer import write_agent
from tests.projects import trimtab

SOURCE = """
import math
from {package} import Fmi{version}Causality as Causality, Fmi{version}Slave, {real}

class Mixer(Fmi{version}Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.u, self.x, self.cost = 3.0, 3.0, 9.0
        self.register_variable({real}("u", causality=Causality.input))
        self.register_variable({real}("cost", causality=Causality.output))
        self.register_variable({real}("vessel_1", causality=Causality.output, getter=self.level))

    def level(self):
        return self.x

    def do_step(self, time, step):
        self.x += (self.u - self.x) * (1 - math.exp(-step / 20))
        self.cost = (self.x - 6) ** 2
        if time >= 900:
            raise ValueError("flooded")
        return True
"""
MEASURED = {"cost": {"noise": 0.02}, "level": "ns=2;s=vessel_1"}


@pytest.mark.parametrize(
    ("package", "version", "real"), [("pythonfmu", 2, "Real"), ("pythonfmu3", 3, "Float64")]
)
def test_an_fmu_is_scored_against_holding_still(tmp_path, capfd, package, version, real):
    builder = pytest.importorskip(f"{package}.builder")
    script = tmp_path / f"mixer{version}.py"
    script.write_text(SOURCE.format(package=package, version=version, real=real))
    fmu = builder.FmuBuilder.build_FMU(script, dest=tmp_path)
    command = ["rehearse", write_agent(tmp_path, measurements=MEASURED), "--plant", fmu]
    capfd.readouterr()
    status, out, err = trimtab(capfd, *command, "--duration", "800s", "--json")
    assert status == 0, err
    (run,) = json.loads(out)["runs"]
    assert (run["start"], run["alarms"]) == ({"u": 3}, [])
    assert run["moves"][-1]["inputs"]["u"] == pytest.approx(6, abs=0.6)
    assert 5 < run["benefit"]["true_average"] < 9
    status, _, err = trimtab(capfd, *command, "--duration", "1000s")
    assert status == 2
    assert "Mixer.fmu: at 15" in err.splitlines()[-1]
    write_agent(tmp_path)
    assert 'Mixer.fmu: there is no variable "level"' in trimtab(capfd, *command)[2]


def test_a_file_that_is_no_fmu_is_refused(tmp_path, capfd):
    pytest.importorskip("fmpy")
    (fmu := tmp_path / "plant.fmu").write_text("no archive")
    status, _, err = trimtab(capfd, "rehearse", write_agent(tmp_path), "--plant", fmu)
    assert (status, "plant.fmu: this is not an FMU" in err) == (2, True)
