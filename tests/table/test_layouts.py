"""Layouts of real tools. FI1 is near 50 and PI2 near 7."""

from pathlib import Path

import numpy as np
import pytest

from trimtab.errors import InputError
from trimtab.table.hints import Hints
from trimtab.table.recording import read_recording
from trimtab.table.signals import choose

EXPORTS = Path(__file__).with_name("exports")
FI1, PI2 = (np.random.default_rng(0).normal([50, 7], [0.2, 0.04], (600, 2)).round(3)).T.tolist()


def summary(path, **hints):
    """Each signal's rounded mean, its seconds between samples, and its missing values."""
    recording = read_recording(path, Hints(**hints))
    found = {
        s.name: (round(s.values.mean()), round(float(np.median(np.diff(s.times))), 6), s.missing)
        for s in choose(recording, [])
    }
    return found, " ".join(recording.notes)


@pytest.mark.parametrize(
    ("name", "signals"),
    [
        ("numeric_quality.csv", {"FI1": (50, 10, 50)}),
        ("tag_id_rows.csv", {"11": (50, 10, 0), "12": (7, 10, 0)}),
        ("topic_sorted.csv", {"plant/FI1": (50, 10, 0), "plant/PI2": (7, 10, 0)}),
        ("influx.csv", {"FI1": (50, 10, 0)}),
        ("mixed_prefix.csv", {"Power": (1000, 10, 0)}),
        ("tia_trace.csv", {"FI1": (50, 0.1, 0)}),
        ("lvm_time_per_channel.lvm", {"FI1": (50, 1, 0), "PI2": (7, 1, 0)}),
        ("lvm_no_x.lvm", {"FI1": (50, 1, 0), "PI2": (7, 1, 0)}),
        ("id_column.csv", {"FI1": (50, 10, 0)}),
        ("title_as_names.txt", {"column 1": (50, 1, 0), "column 2": (7, 1, 0)}),
    ],
)
def test_the_exports(name, signals):
    assert summary(EXPORTS / name, sample=1 if "title" in name else None)[0] == signals


@pytest.fixture
def read(tmp_path):
    def run(head, *forms, by_form=False, **hints):
        """A line for each form at each second k. a and b are the values, and bad every tenth."""
        pairs = [(k, form) for k in range(len(FI1)) for form in forms]
        pairs.sort(key=lambda pair: forms.index(pair[1]) * by_form)
        lines = [
            form(k, FI1[k], PI2[k]) if callable(form) else form.format(k=k, a=FI1[k], b=PI2[k])
            for k, form in pairs
        ]
        (path := tmp_path / "export.csv").write_text("\n".join([head, *lines]), encoding="utf-8")
        return summary(path, **hints)

    return run


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("Quality", 192, 0),
        ("OPCQuality", 216, 64),
        ("Quality", "0xC0", "0x18"),
        ("Quality", 128, 76),
        ("StatusCode", 0, 2147483648),
        ("StatusCode", 0, -2144272384),
        ("status", "0x00000000", "0x40900000"),
        ("FI1_Q", "192.0", "24.0"),
        ("Quality", "Good (192)", "Bad (24)"),
        ("Questionable", "False", "True"),
    ],
)
def test_quality_codes_count_like_the_words(read, title, good, bad):
    """The first bad value comes after the rows that the layout is told from."""
    found, _ = read(
        f"time,FI1,{title}", lambda k, a, b: f"{k},0,{bad}" if k >= 540 else f"{k},{a},{good}"
    )
    assert found == {"FI1": (50, 1, 60)}


def test_a_quality_belongs_to_the_signal_that_it_names(read):
    found, _ = read(
        "time,FI1,PI2,FI1 quality,PI2 quality", lambda k, a, b: f"{k},{a},{b},{192 * (k > 9)},192"
    )
    assert found == {"FI1": (50, 1, 10), "PI2": (7, 1, 0)}


def test_unknown_quality_codes_name_the_flag(read):
    table = ("time,tag,value,quality", lambda k, a, b: f"{k},FI1,{a},{int(k < 30)}")
    with pytest.raises(InputError, match=r"quality: the codes 0, 1 .* --good"):
        read(*table)
    assert read(*table, good="0")[0] == {"FI1": (50, 1, 30)}
    assert read(*table, good="any")[0] == {"FI1": (50, 1, 0)}


def test_a_products_quality_and_a_pumps_status_are_signals(read):
    found, _ = read("time,quality,pump status", lambda k, a, b: f"{k},{a},{int(k > 99)}")
    assert found == {"quality": (50, 1, 0), "pump status": (1, 1, 0)}


@pytest.mark.parametrize("by_form", [False, True])
@pytest.mark.parametrize(
    ("head", "first", "second", "names"),
    [
        ("TagIndex,Val,time", "0,{a},{k}", "1,{b},{k}", ("0", "1")),
        ("time,sensor_id,reading", "{k},3,{a}", "{k}.5,4,{b}", ("3", "4")),
        ("time,was,pv", "{k},101,{a}", "{k},102,{b}", ("101", "102")),
        ("time,what,pv", "{k},FI1,{a}", "{k},PI2,{b}", ("FI1", "PI2")),
        ("id,time,tagid,value", "{k}0,{k},5,{a}", "{k}1,{k},6,{b}", ("5", "6")),
        ("tagid,intvalue,floatvalue,time", "1,50,,{k}", "2,,{b},{k}", ("1", "2")),
        ("time,host,field,value", "{k},A,x,{a}", "{k},B,x,{b}", ("A", "B")),
        ("time,tag,value", "{k},FI1,{a} m3/h", "{k},PI2,{b} bar", ("FI1", "PI2")),
    ],
)
def test_rows_of_different_signals_are_told_apart(read, head, first, second, names, by_form):
    assert read(head, first, second, by_form=by_form)[0] == {
        names[0]: (50, 1, 0),
        names[1]: (7, 1, 0),
    }


def test_devices_with_several_values_are_told_apart_but_modes_are_not(read):
    found, _ = read("time,device,x,y", "{k},A,{a},{b}", "{k},B,{b},{a}")
    assert {name: v[0] for name, v in found.items()} == {"A.x": 50, "A.y": 7, "B.x": 7, "B.y": 50}
    found, _ = read(
        "time,mode,FI1,PI2", lambda k, a, b: f"{k},{'auto' if k % 90 else 'man'},{a},{b}"
    )
    assert list(found) == ["FI1", "PI2"]


@pytest.mark.parametrize(
    ("head", "form", "second"),
    [
        ("t1,FI1,t2,PI2", lambda k, a, b: f"{k},{a},{2 * k},{b}", 2),
        ("Time FI1,FI1,Time PI2,PI2", lambda k, a, b: f"{k},{a},{k / 2},{b}", 0.5),
        ("time (s),FI1,time (ms),PI2", lambda k, a, b: f"{k},{a},{k * 250},{b}", 0.25),
        (
            "time,FI1,time,PI2",
            lambda k, a, b: f"{k},{a}," + (f"{5 * k},{b}" if k < 120 else ","),
            5,
        ),
        ("Sample rate: 1 Hz\nFI1,PI2", "{a},{b}", 1),
        ("index,time (us),FI1,PI2", "{k},{k}000000,{a},{b}", 1),
        ("Rig 3, second run of the day\ntime [s] FI1 [m3/h] PI2 [bar]", "{k} {a} {b}", 1),
    ],
)
def test_each_channel_gets_its_times(read, head, form, second):
    assert read(head, form)[0] == {"FI1": (50, 1, 0), "PI2": (7, second, 0)}


@pytest.mark.parametrize(
    ("head", "usual", "other", "mean"),
    [
        ("time,x", "7 bar", "7000 mbar", 7),
        ("time,x (kPa)", "0.7 MPa", "700", 700),
        ("time,x", "900 µA", "0.9 mA", 900),
        ("time,x", "2 t/h", "2000 kg/h", 2),
        ("time,x", "1.2k", "1200", 1200),
        ("time,tag,value,unit", "x,3,kW", "x,3000,W", 3),
    ],
)
def test_prefixes_are_converted(read, head, usual, other, mean):
    found, notes = read(head, lambda k, a, b: f"{k},{usual if k % 3 else other}")
    assert (found, "converted" in notes) == ({"x": (mean, 1, 0)}, True)


def test_cells_in_a_foreign_unit_are_left_out_with_a_note(read):
    found, notes = read("time,x", lambda k, a, b: f"{k},{'20 °C' if k % 3 else '68 °F'}")
    assert found["x"][::2] == (20, 200)
    assert "200 values of x were left out, because they are in °F" in notes


@pytest.mark.parametrize(
    ("title", "value", "kept"),
    [
        ("anything", lambda k: k % 256, False),
        ("RecordID", lambda k: 7 * k + k % 3, False),
        ("meter (kWh)", lambda k: 0.31 * k, False),
        ("FQI-101", lambda k: 1.7 * (k % 400), False),
        ("setpoint", lambda k: 0.1 * k, True),
        ("total flow", lambda k: 9 - 9 * 0.99**k, True),
    ],
)
def test_counters_are_left_out_with_a_note(read, title, value, kept):
    found, notes = read(f"time,FI1,{title}", lambda k, a, b: f"{k},{a},{value(k)}")
    assert (len(found), "counters" in notes) == (1 + kept, not kept)


def test_a_number_in_another_unit_does_not_make_the_decimal_mark_ambiguous(read):
    found, _ = read("time;x", lambda k, a, b: f"{k};{'999 W' if k % 3 else '1.002 kW'}")
    assert found == {"x": (1000, 1, 0)}


@pytest.mark.parametrize("title", ["signal", "channel 1", "set point", "level"])
@pytest.mark.parametrize("rows_a_time", [1, 3])
def test_whole_readings_are_not_taken_for_tag_ids(read, title, rows_a_time):
    found, _ = read(f"time,{title},PI2", lambda k, a, b: f"{k // rows_a_time},{k * 7 % 11},{b}")
    assert list(found) == [title, "PI2"]


@pytest.mark.parametrize("title", ["T_air", "residence_time"])
def test_a_stepped_signal_with_a_name_like_a_time_is_no_second_clock(read, title):
    found = read(f"time_s,feed,{title},moisture", lambda k, a, b: f"{k},{a},{9 + 5 * (k > 20)},{b}")
    assert list(found[0]) == ["feed", title, "moisture"]
