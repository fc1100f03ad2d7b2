"""Indexed names, for and sum, through the whole loader."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.language.files import INPUT, problems, steady, write
from trimtab.errors import InputError
from trimtab.project import load_model, load_plant, load_project

BASE = (
    INPUT + "parameters: {N: 4, half: 0.5, w[1..4]: [1, 2, 3, 4], c[1..2,1..2]: [[1, 2], [3, 4]]}\n"
)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("y: sum(w[i] * u for i in 1..4)", 20),
        ("y: 2 * sum(w[i] - 1 for i in 1 .. N)^2", 72),
        ("y: sum(w[1..4]) + sum(w[1..2] * w[3..4]) + sum(u, 1)", 24),
        ("y: max(w[i] for i in 1..3) - min(w[2..4]) + max(w[1..1])", 2),
        ("y: sum(w[i] for i in 1..N if i != 2 and i < N)", 4),
        ("y: sum([w[i] for i in [1, 3..4]])", 8),
        ("y: sum(sum(w[j] for j in 1..i-1) for i in 1..4)", 10),
        ("y: sum(i * c[i, j] for i in 1..2 for j in 1..2) + sum(c[i][1] for i in 1..2)", 21),
        ("y: sum(i^2 for i in -2..1)", 6),
        ("y: w[N] + w[N / 2] + w [ (N - 1) ]", 9),
        ("z[i]: if(i > 1, z[i-1], 0) + w[i] for i in 1..4\n  y: z[4]", 10),
        ("z[i]: if(i < N, w[i + 1], u) for i in 1..N\n  y: z[3] + z[4]", 6),
        ("z[i] for i in 0..3: w[i+1]\n  y: z[0]", 1),
        ("z[1..4]: i * w[i]\n  y: z[3]", 9),
        ("z[1..2]: w[3..4]\n  y: z[2]", 4),
        ("z[1..4]: w[k] for k in 1..4\n  y: z[2]", 2),
        ("z[1..2]: [u, sum(w[1..4])]\n  y: z[1] + z[2]", 12),
        ("z[i,j]: c[j,i] for i in 1..2, j in 1..2\n  y: z[1,2]", 3),
        ("z[2*i]: w[i] for i in 1..4\n  y: z[8]", 4),
        ("i: 7\n  z[i]: i for i in 1..2\n  y: i + z[2]", 9),
    ],
)
def test_forms(tmp_path, lines, expected):
    assert steady(write(tmp_path, f"{BASE}define:\n  {lines}"), "y") == [pytest.approx(expected)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("y[i]: w[i + 1] for i in 1..9", 'y[i]: unknown name "w[5]" (known are w[1] to w[4])'),
        ("y[i]: w[i] +* 2 for i in 1..4", "y[i]: expected a number"),
        ("y[i]: w[i]", 'is "for i in 1..4" missing?'),
        ("y[i]: w[j] for i in 1..4", "j is not a loop variable"),
        ("y: w[i] for i in 1..4", "add them with sum()"),
        ("y: sum(w)", "(known are w[1] to w[4])"),
        ("y: w[u]", "u is not a loop variable or a parameter"),
        ("y: w[half]", "half is not a whole number"),
        ("y: w[1.5]", "an index is a whole number"),
        ("y: sum(w[1:4])", "a range like 1..4"),
        ("y: sum(w[i] for i in 4..1)", "runs backwards"),
        ("y: sum(w[i] for i in range(1, 5))", 'write "for i in 1..4"'),
        ("y: sum(w[i] for i = 1..4)", 'write "for i in 1..4"'),
        ("y: exp(w[i] for i in 1..4)", '"for" belongs at the very end'),
        ("y: sum(w[1..2] * w[1..3])", "differ in length"),
        ("y: w[1", 'expected "]"'),
        ("y[1..3]: [1, 2]", "2 values for 3 names"),
        ("y[1]: w[i] for i in 1..4", "y[1] comes twice"),
        ("y[1..1000000000]: 1", "limit of 5,000"),
        ("y[1..100, 1..100]: 1", "limit of 5,000"),
        ("y: sum(sum(sum(u for k in 1..999) for j in 1..999) for i in 1..999)", "limit of 500,000"),
        ("y[i]: delay(u, i) for i in 1..101", "limit of 100"),
        ("y: delay(u, -half)", "zero or more"),
    ],
)
def test_a_mistake_is_named_once_at_its_line(tmp_path, line, cause):
    (found,) = problems(write(tmp_path, f"{BASE}define:\n  ok[1..9]: 1\n  {line}"))
    assert found.startswith("model.yaml:5: define.y")
    assert cause in found


def test_mistakes_after_a_range_keep_their_own_lines(tmp_path):
    text = """
        inputs:
          u[1..3]:
            min: 0
            max: 1
            intial: 1
        states: {x[1..5]: 1}
        equations:
          - der(x[i]) = u[1] - x[i] for i in 1..4
          - der(x[5]) = v - x[5]
    """
    found = problems(write(tmp_path, text))
    assert [x.split(": ")[:2] for x in found] == [
        ["model.yaml:5", "inputs.u[1..3].intial"],
        ["model.yaml:9", "equations[2]"],
    ]


def test_a_plant_takes_ranges_wherever_it_takes_names(tmp_path):
    text = """
        inputs:
          u[1..2]: {min: 0, max: [5, 6], unit: "%"}
        parameters:
          k[i]: 1 + i / 10 for i in 1..2
        states: {x[1..2]: [3, 4]}
        equations:
          - der(x[1..2]) = k[1..2] * u[1..2] - x[1..2]
        units: {k[1..2]: m}
        sensors: {x[1..2]: {noise: [0.1, 0.2], every: 1min}}
        events:
          - {at: 1h, set: {k[2]: 3}}
          - {at: 2h, fault: frozen, tags: [x[1..2]]}
        server:
          tags:
            all: {array: [u[1..2]]}
            auto[1..2]: {in_service: u[i]}
    """
    plant = load_plant(path := write(tmp_path, text))
    assert steady(path, "x[1]", "x[2]") == pytest.approx([2.75, 3.6])
    assert (plant.sensors["x[2]"].noise, plant.events[0].set) == (0.2, {"k[2]": 3})
    assert plant.events[1].tags == ("x[1]", "x[2]")
    assert plant.server.tags["all"].array == ("u[1]", "u[2]")
    assert plant.server.tags["auto[2]"].in_service == "u[2]"


def agent(folder, **changes):
    model = """
        inputs: {u[1..N]: {min: 0, max: 1}}
        parameters: {N: 2}
        tables: {cost: {x: [0, 1], y: [0, 3]}}
        define: {y[1..N]: 2 * u[i]}
    """
    keys = {
        "model": write(folder, model).name,
        "minimize": "sum(cost(y[i]) for i in 1..N)",
        "constraints": "\n  - {name: top, expression: y[i] <= i for i in 1..N}\n  - 0 <= u[1..2]",
        "running": "[max(cost(y[1]), 0) >= 0]",
        "opcua": "{endpoint: 'opc.tcp://127.0.0.1:4840', security: none}",
        "setpoints": "{u[1..N]: {node: ns=2;s=Pump{i}.SP, max_move: [0.1, 0.2]}}",
        "measurements": "{y[1..2]: {node: ns=2;s=Levels, index: 0..1}}",
        "schedule": "{sample: 1s}",
        "steady_state": "{window: 1min}",
    }
    return write(folder, "\n".join(f"{k}: {v}" for k, v in (keys | changes).items()), "agent.yaml")


def test_an_agent_file_takes_ranges(tmp_path):
    project = load_project(agent(tmp_path))
    problem, tags = project.problem, project.settings
    assert [x.name for x in problem.limits] == ["top[1]", "top[2]", "u[1] >= 0", "u[2] >= 0"]
    at = problem.predict(problem.model.u_initial, problem.model.p_nominal)
    assert at.q == pytest.approx([6, 0, -1, -0.5, -0.5])
    assert (tags.setpoints["u[2]"].node, tags.setpoints["u[2]"].max_move) == (
        "ns=2;s=Pump2.SP",
        0.2,
    )
    assert [tag.index for tag in tags.measurements.values()] == [0, 1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"setpoints": "{u[1..2]: ns=2;s=Pump}"}, "would share one tag"),
        ({"setpoints": "{u[1..2]: {node: 'ns=2;s=P{1..3}'}}"}, "1..3 has 3 values for 2 names"),
        ({"setpoints": "{u[1..2]: {node: 'ns=2;s=P{i}', readback: ns=2;s=R}}"}, "share one tag"),
        ({"parameters": "{N: 3}"}, "only the model can set it"),
        ({"minimize": "y[1..2]"}, "add them with sum()"),
        ({"minimize": "delay(y[1], 3)"}, "delay() belongs in the model"),
    ],
)
def test_a_mistake_in_an_agent_file(tmp_path, changes, cause):
    assert any(cause in found for found in problems(agent(tmp_path, **changes), load_project))


def test_the_languages_words_may_still_be_names(tmp_path):
    text = """
        parameters: {sum: 1, if: 2, delay: 3, for: 4, in: 5, not: 6, and: 7}
        define:
          tables: sum + if * delay - for * (in + not) / max(for, and - 3)
          y: if(not - and < 0, tables, 0) + delay(delay, delay) + sum(sum * i for i in 1..2)
    """
    assert steady(write(tmp_path, INPUT + text.replace(8 * " ", "")), "tables", "y") == [-4, 2]


PIECES = [*"[]()iNu14,+-*<", "w[", "sum(", "if(", "max(", "delay(", "0.5", "..", "for", "in", "if"]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    key=st.sampled_from(["y", "y[i]", "y[1..2]", "y[]"]),
    pieces=st.lists(st.sampled_from([*PIECES, "for i in 1..4", "w[i]"]), min_size=1, max_size=7),
)
def test_no_text_gives_anything_but_an_input_error(tmp_path_factory, key, pieces):
    path = write(tmp_path_factory.getbasetemp(), f"{BASE}define:\n  {key}: '{' '.join(pieces)}'")
    try:
        assert load_model(path)[0].define
    except InputError as error:
        assert all(finding.line == 4 for finding in error.findings)
