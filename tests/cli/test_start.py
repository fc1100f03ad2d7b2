import subprocess
import sys

import pytest

from tests.projects import CONFIG, trimtab
from trimtab.project import load_plant


def test_help_imports_no_command_and_no_numerics():
    code = "import sys, trimtab.cli.app as app; app.run(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "trimtab.cli.app" in loaded
    assert not {"numpy", "pydantic", "casadi", "trimtab.cli.commands"} & set(loaded)


@pytest.mark.parametrize("name", ["cstr", "chillers", "restless"])
def test_init_copies_all_of_an_example_and_what_it_borrows(tmp_path, capsys, name):
    assert trimtab(capsys, "init", tmp_path / "new", "--example", name)[0] == 0
    written = {path.name for path in (tmp_path / "new").iterdir()}
    assert written >= {"model.yaml", *(path.name for path in (CONFIG / name).iterdir())}
    assert load_plant(tmp_path / "new" / "plant.yaml") == load_plant(CONFIG / name / "plant.yaml")
