"""The product as it is shipped: the Dockerfile's own commands, and the demos from that install.

There is no container engine here. The image's folders are laid out under a scratch root instead.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.projects import CONFIG, ROOT
from tests.service.live import free_port
from trimtab.journal.reader import JournalReader
from trimtab.records import Notice

pytestmark = [pytest.mark.walk, pytest.mark.timeout(900)]

DOCKERFILE = re.findall(
    r"^([A-Z]+) (.+)$", (ROOT / "Dockerfile").read_text().replace("\\\n", " "), re.MULTILINE
)


def instructions(kind):
    return [rest for name, rest in DOCKERFILE if name == kind]


def within(root, text):
    return re.sub(r"(?<![\w/])/(opt/trimtab|data)", lambda path: f"{root}{path.group()}", text)


def base_python(user):
    """An interpreter that the image's user may run, which one in root's home folder is not."""
    for python in (sys._base_executable, "/usr/bin/python3"):
        try:
            subprocess.run([python, "-c", "import tomllib"], user=user, check=True, cwd="/")
        except (OSError, subprocess.CalledProcessError):
            continue
        return python
    return pytest.fail("found no Python 3.11 or later that a non-root user may run")


@pytest.fixture(scope="module")
def image():
    """The scratch root, and what `subprocess` needs to run a command as the container would."""
    user = int(instructions("USER")[0]) if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        root.chmod(0o755)
        (source := root / "src").mkdir()
        python = base_python(user)
        for kind, rest in DOCKERFILE:
            if kind == "COPY":
                for copied in rest.split()[:-1]:
                    copy = shutil.copytree if (ROOT / copied).is_dir() else shutil.copy
                    copy(ROOT / copied, source / copied)
            elif kind == "RUN" and "pip" in rest:
                command = within(root, rest).replace("python -m", f"{python} -m")
                subprocess.run(command, shell=True, check=True, cwd=source)
        shutil.rmtree(source)
        project = shutil.copytree(CONFIG / "three_tank", root / "project")
        project.chmod(0o555)
        (root / "data").mkdir()
        os.chown(root / "data", user or -1, -1)
        settings = (pair for rest in instructions("ENV") for pair in shlex.split(rest))
        env = dict(within(root, pair).replace("$PATH", "/usr/bin").split("=") for pair in settings)
        yield root, {"cwd": project, "env": env, "user": user, "text": True}


def test_the_containers_commands_serve_and_stop(image):
    root, container = image
    services = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
    port, entrypoint = str(free_port()), json.loads(instructions("ENTRYPOINT")[0])
    local = {"0.0.0.0": "127.0.0.1", "4840": port, "${TRIMTAB_SPEED:-60}": "500"}
    simulate = [local.get(word, word) for word in services["simulator"]["command"]]
    env = {key: local.get(value, value) for key, value in services["agent"]["environment"].items()}
    env |= {"TRIMTAB_ENDPOINT": f"opc.tcp://127.0.0.1:{port}", "TRIMTAB_WEB_PORT": str(free_port())}
    container = container | {"env": container["env"] | env}
    health = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
    assert subprocess.run(health, **container, capture_output=True).returncode == 1
    with ExitStack() as stack:

        def start(arguments):
            process = subprocess.Popen(entrypoint + arguments, **container, stdout=subprocess.PIPE)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start(simulate)
        agent = start(json.loads(instructions("CMD")[0]))
        decision = next(e["decision"] for e in map(json.loads, agent.stdout) if "decision" in e)
        assert decision["action"] == "moved"
        assert subprocess.run(health, **container).returncode == 0
        agent.terminate()
        assert agent.wait() == 0
    with JournalReader(root / "data" / "journal.db") as reader:
        assert reader.records(Notice)[-1].text == "Stopped."


def demo(image, *arguments):
    command = ["trimtab", "demo", *arguments, "--json"]
    env = {key: value for key, value in image[1]["env"].items() if not key.startswith("TRIMTAB")}
    found = subprocess.run(command, **image[1] | {"env": env}, stdout=subprocess.PIPE, check=True)
    return json.loads(found.stdout)["stages"]


def test_the_three_tank_demo_reaches_the_limit_and_recovers(image):
    stages = demo(image)
    assert [stage["optimum"] for stage in stages] == pytest.approx(
        [43.985, 43.985, 54.106], abs=1e-3
    )
    for stage in stages[1:]:
        assert stage["objective"] == pytest.approx(stage["optimum"], rel=0.03)
        assert stage["measurements"]["h2"] == pytest.approx(5, abs=0.15)


def test_the_fuel_cell_demo_follows_its_demand(image):
    efficiencies = [stage["objective"] for stage in demo(image, "sofc")[1:]]
    assert efficiencies == pytest.approx([0.3053, 0.3959, 0.3053], abs=0.003)


def test_the_restless_demo_follows_the_optimum(image):
    found, last = demo(image, "restless")
    assert last["optimum"] - last["objective"] < 0.2 * (found["optimum"] - found["objective"])
