"""Files as people write and save them, through the whole loader."""

import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.projects import CONFIG, load, node, write_files
from trimtab.errors import InputError
from trimtab.project import load_plant, load_project
from trimtab.settings.yaml_tree import YamlError, YamlTree


def problems(path):
    with pytest.raises(InputError) as caught:
        load_project(path)
    return [str(finding).replace(f"{path.parent}/", "") for finding in caught.value.findings]


def edit(path, *pairs):
    text = path.read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    path.write_text(text)


def line_of(path, text):
    return next(n for n, line in enumerate(path.read_text().splitlines(), 1) if text in line)


@pytest.fixture
def tanks(tmp_path):
    return shutil.copytree(CONFIG / "three_tank", tmp_path / "tanks")


@pytest.mark.parametrize("folder", sorted(CONFIG.iterdir()), ids=lambda folder: folder.name)
def test_every_bundled_example_loads(folder):
    project, plant = load_project(folder / "agent.yaml"), load_plant(folder / "plant.yaml")
    assert set(project.problem.inputs) == set(plant.inputs)


def test_all_mistakes_are_reported_together_with_their_lines(tanks):
    agent, model = tanks / "agent.yaml", tanks / "model.yaml"
    edit(agent, "constraints:", "constrains:", "<= h2 <=", "<= h22 <=", "window: 5min", "window: 5")
    edit(agent, "  u2: {", "  u3: {", "  timeout: 1h", "  timeout: 1h\n  timeout: 2h")
    edit(model, "u1: {min: 0, max: 8", "u1: {min: 9, max: 8", "q1: a1 *", "q1: q2 *")
    edit(model, "q2: a2 *", "q2: q1 *", "  - der(h2) = q12 + q32 - q2\n", "")
    expected = [
        (agent, "constrains", 'did you mean "constraints"?'),
        (agent, "h22", 'did you mean "h2"?'),
        (agent, "u3:", 'setpoints.u3: the model has no input "u3" (it has u1, u2)'),
        (agent, "window", "has no unit; write 5s or 5min"),
        (agent, "timeout: 2h", 'duplicate key "timeout"'),
        (model, "min: 9", "min 9 is above max 8"),
        (model, "q1: q2", "circular definition: q1 -> q2 -> q1"),
        (
            model,
            "equations:",
            "2 equation(s) for 3 state(s); each state needs one (no der() for h2)",
        ),
    ]
    found = problems(agent)
    assert len(found) == len(expected)
    for message, (path, marker, cause) in zip(found, expected, strict=True):
        assert message.startswith(f"{path.name}:{line_of(path, marker)}: ")
        assert cause in message


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"maximize": "a"}, 'exactly one of "minimize" and "maximize"'),
        ({"format": 2}, "reads format 1, not 2"),
        ({"mode": "closedloop"}, 'did you mean "closed_loop"?'),
        ({"model": "nowhere.yaml"}, "cannot read the file"),
        ({"method": {"name": "autto"}}, 'did you mean "auto"?'),
        ({"method": {"name": "none", "gain": 1}}, 'unknown key "gain"'),
        ({"opcua": {"security": None}}, "opcua.security: "),
        ({"setpoints": {"b": None}}, 'the input "b" has no setpoint'),
        ({"setpoints": {"a": {"max_move": 0}}}, "must be greater than 0"),
        ({"setpoints": {"a": {"max_move": "0,5"}}}, "write decimals with a point"),
        ({"setpoints": {"a": {"max_move": True}}}, "expected a number"),
        ({"setpoints": {"a": {"max": 7}}}, "7 is outside the range 0 to 6"),
        ({"measurements": {"levl": node("level")}}, 'did you mean "level"?'),
        ({"measurements": {"gain": node("gain")}}, 'give its tag under "parameters"'),
        ({"parameters": {"gian": 1}}, 'did you mean "gain"?'),
        ({"parameters": {"gain": {"node": node("gain"), "deadbnd": 1}}}, '"deadband"?'),
        ({"constraints": ["level"]}, "needs <=, >= or =="),
        ({"constraints": ["5 <= level <= 3"]}, "nothing is at least 5 and at most 3"),
        ({"constraints": [{"expression": "level == 3", "backoff": 1}]}, "cannot have a back-off"),
        ({"minimize": "__import__('os').system('x')"}, 'unknown function "__import__"'),
        ({"schedule": {"cron": "61 * * * *"}}, "schedule.cron"),
        ({"schedule": {"timezone": "Europe/Olso"}}, "Europe/Oslo"),
        ({"schedule": {"every": "1h", "cron": "* * * * *"}}, "not both"),
        ({"on_stop": "safe"}, 'needs a "safe" value'),
        ({"name": "${TRIMTAB_TEST_UNSET}"}, "TRIMTAB_TEST_UNSET is not set"),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, cause):
    found = problems(write_files(tmp_path, changes)[0])
    assert any(cause in message and message.startswith("agent.yaml") for message in found), found


def test_an_integrator_with_no_steady_state_is_named(tmp_path):
    agent, _ = write_files(tmp_path, model={"equations": ["der(level) = a - b"]})
    assert "no equation depends on level" in problems(agent)[0]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode() + b"# caf\xe9\n",
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n  ", "\n\u00a0\u00a0").encode(),
        lambda text: f"---\n{text}\n...\n".encode(),
    ],
)
def test_a_file_reads_the_same_however_it_is_saved(tanks, save):
    edit(tanks / "model.yaml", "unit: V}", "unit: °C}")
    clean = load_project(tanks / "agent.yaml")
    for name in ("agent.yaml", "model.yaml"):
        (tanks / name).write_bytes(save((tanks / name).read_text()))
    again = load_project(tanks / "agent.yaml")
    assert (again.settings, again.model) == (clean.settings, clean.model)
    assert again.unit_of("u1") == "°C"


def test_names_and_numbers_that_yaml_would_misread():
    tree = YamlTree(
        "on: 1e6\nno: 010\nN: no\ny: 1_000.5\nE: '5'\nbase: &b {k: 1}\nz: {<<: *b, j: 2}"
    )
    assert tree.data == {
        "on": 1e6,
        "no": 10,
        "N": "no",
        "y": 1000.5,
        "E": "5",
        "base": {"k": 1},
        "z": {"k": 1, "j": 2},
    }


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LAUGHS, "aliases expanded"),
        ("a: " + "[" * 100 + "]" * 100, "nested deeper"),
        ("a: &a [*a]", "no complete anchor"),
        ("a: !!python/object/apply:os.system [x]", "is not allowed"),
        ("a:\n\tb: 1", "indented with a tab"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: \x01", "control character"),
    ],
    ids=lambda value: value[:12],
)
def test_hostile_yaml_is_refused(text, cause):
    with pytest.raises(YamlError, match=cause):
        YamlTree(text)


def test_a_huge_file_is_refused(tmp_path):
    (tmp_path / "agent.yaml").write_text("#" * 5_000_001)
    assert "larger than the limit of 5 MB" in problems(tmp_path / "agent.yaml")[0]


def test_site_settings_come_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("PLC", "127.0.0.1:4999")
    changes = {
        "opcua": {"endpoint": "opc.tcp://${PLC}"},
        "setpoints": {"a": {"max_move": "${TRIMTAB_TEST_UNSET:-0.25}"}},
    }
    loaded = load(tmp_path, changes)[0].settings
    assert loaded.opcua.endpoint == "opc.tcp://127.0.0.1:4999"
    assert loaded.setpoints["a"].max_move == 0.25


def test_advisory_is_the_default(tmp_path):
    assert load(tmp_path, {"mode": None})[0].settings.mode == "advisory"


JUNK = st.sampled_from(
    ["", "[]", "{}", "~", "-1", "1e999", "true", "x y", "[1, [2]]", "{a: {b: 1}}", "'", "nan", "0"]
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(name=st.sampled_from(["agent.yaml", "model.yaml"]), line=st.integers(0, 200), junk=JUNK)
def test_no_damaged_value_gives_anything_but_an_input_error(tmp_path_factory, name, line, junk):
    agent, _ = write_files(tmp_path_factory.getbasetemp())
    path = agent.with_name(name)
    lines = path.read_text().splitlines()
    key, colon, _ = lines[line % len(lines)].partition(":")
    lines[line % len(lines)] = f"{key}: {junk}" if colon else f"- {junk}"
    path.write_text("\n".join(lines))
    try:
        assert load_project(agent).problem.inputs
    except InputError as error:
        assert all(finding.file and finding.message for finding in error.findings)
