"""Tables against SciPy's, and as spreadsheets save them."""

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator

from tests.language.files import INPUT, problems, write
from tests.projects import write_files
from trimtab.model.tables import table_function
from trimtab.project import load_model
from trimtab.settings.tables import Table
from trimtab_sim import rehearse


@pytest.mark.parametrize("seed", range(12))
def test_a_curve_is_scipys_and_goes_on_straight(seed):
    random = np.random.default_rng(seed)
    x, y = np.cumsum(random.uniform(0.1, 3, 2 + seed)), random.integers(0, 5, 2 + seed) * 1.0
    way = (-1) ** seed
    curve, v = table_function(Table(x=x[::way].tolist(), y=y[::way].tolist())), ca.SX.sym("v")
    both = ca.Function("both", [v], [curve(v), ca.gradient(curve(v), v)])
    at = np.append(random.uniform(x[0] - 2, x[-1] + 2, 50), x)
    values, slopes = (part.full().ravel() for part in both(at[None]))
    expected, inside = PchipInterpolator(x, y), np.clip(at, x[0], x[-1])
    assert slopes == pytest.approx(expected(inside, 1), abs=1e-9)
    assert values == pytest.approx(expected(inside) + slopes * (at - inside), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_surface_is_scipys_and_never_overshoots(seed):
    random = np.random.default_rng(seed)
    x, y, z = [0, 1, 3, 4], [0, 2, 2.5, 3, 4], random.integers(0, 4, (4, 5)) * 1.0
    surface, at = table_function(Table(x=x, y=y, z=z.tolist())), random.uniform(0, 4, (40, 2))
    values = surface(at[None, :, 0], at[None, :, 1]).full().ravel()
    assert values == pytest.approx(RegularGridInterpolator((x, y), z, "pchip")(at), abs=1e-9)
    assert z.min() - 1e-9 <= values.min() <= values.max() <= z.max() + 1e-9


CURVE = Table(x=[1, 2], y=[1.5, 1200])
SURFACE = Table(x=[1, 2], y=[10, 20], z=[[3, 4], [5, 6.5]])


def table(folder, entry, text):
    (folder / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return write(folder, f"{INPUT}tables:\n  t: {entry}")


@pytest.mark.parametrize(
    ("entry", "text", "expected"),
    [
        ("t.csv", "1,1.5\n2,1200", CURVE),
        ("t.csv", 'Pump 3\n\nflow,head\nm3/h,m\n2,"1,200.0"\n1,1.5\n,\n', CURVE),
        ("t.csv", "sep=;\r\n;x;y;\r\n;1;1,5;\r\n;2;1.200;\r\n".encode("utf-16"), CURVE),
        (
            "{file: t.csv, x: flow, y: Head}",
            "n\thead (m)\tflow\na\t1.5\t1\nb\t\t1.7\nc\t1200\t2",
            CURVE,
        ),
        ("t.csv", "x\\y,10,20\n1,3,4\n2,5,6.5", SURFACE),
        ("t.csv", ";10;20\n1;3;4\n2;5;6,5", SURFACE),
        ("t.csv", "a,b,c\n1,10,3\n2,10,5\n1,20,4\n2,20,6.5", SURFACE),
        ("{file: t.csv, x: b, y: c, z: a}", "a,b,c\n3,1,10\n5,2,10\n4,1,20\n6.5,2,20", SURFACE),
    ],
)
def test_a_file_gives_its_points(tmp_path, entry, text, expected):
    assert load_model(table(tmp_path, entry, text))[0].tables["t"] == expected


@pytest.mark.parametrize(
    ("entry", "text", "cause"),
    [
        ("{x: [1, 3, 2], y: [1, 2, 3]}", "", "model.yaml:3: tables.t.x: 2 after 3 is out of order"),
        ("{x: [1, 2], y: [1, 2, 3]}", "", "x has 2 values and y has 3"),
        ("{x: [1], y: [1]}", "", "at least 2 points"),
        (
            "{x: [1, 2], y: [1, 2, 3], z: [[1, 2], [1, 2], [1, 2]]}",
            "",
            "needs 2 rows, one for each x",
        ),
        ("{x: [1, 2], y: [1, 2]}\ndefine:\n  y: t(u, u)", "", "t() takes 1 argument(s), not 2"),
        ("{x: [1, 2], y: [1, 2]}\ndefine:\n  y: t", "", "that is a table; write t(...)"),
        ("u.csv", "", "model.yaml:3: tables.t: u.csv: cannot read the file"),
        ("{fil: t.csv}", "", 'did you mean "file"?'),
        ("t.csv", "", "no row with two numbers"),
        ("t.csv", "x,y\n1,2\n2,n/a", 't.csv:3: table t: expected a number, found "n/a"'),
        ("t.csv", "x,y\n1,?\n2,3\n3,4", 't.csv:2: table t: expected a number, found "?"'),
        ("t.csv", "x,y\n1,2\n1,3", "t.csv:3: table t: a second value at 1"),
        ("t.csv", "x,y\n1,900 kW\n2,1.1 MW", "mixed units"),
        ("t.csv", "x;y\n1;900\n2;1.200", 'and 1200 with "decimal: comma"'),
        ("t.csv", "a,b,c\n1,2,3\n4,5,6", "which of these 3 columns?"),
        ("{file: t.csv, y: haed}", "flow,head\n1,2\n3,4", 'did you mean "head"?'),
        ("t.csv", "1,1,1\n1,2,1\n2,1,1", "no value at 2, 2"),
    ],
)
def test_mistakes(tmp_path, entry, text, cause):
    assert cause in problems(table(tmp_path, entry, text))[0]


@pytest.mark.parametrize(("condition", "alarms"), [("a > 0", 1), ("a < 2", 0)])
def test_reading_beyond_the_points_raises_an_alarm(tmp_path, condition, alarms):
    model = {
        "tables": {"pump": {"x": [0, 2], "y": [0, 2]}},
        "equations": [f"der(level) = (gain * (if({condition}, pump(a), a) + b) - level) / tau"],
    }
    (run,) = rehearse(*write_files(tmp_path, model=model), cycles=5).runs
    said = "The table pump is read at x = 2.5, outside its points from 0 to 2."
    assert [alarm.text.startswith(said) for alarm in run.alarms] == [True] * alarms
