"""Units, missing values, groups and counts in the file reader."""

import io
import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnnts import AngleData, ReadError, read_angles

MONTH_EDGES = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365]
YEAR = [310, 12, 45, 0, 7, 88, 91, 102, 64, 33, 21, 1250]


def read(text, *args, **options):
    return read_angles(io.StringIO(text), *args, **options)


def table(cells, header="x"):
    return "\n".join([header, *map(str, cells)])


@pytest.mark.parametrize(
    ("units", "cells", "angles"),
    [
        ("radians", ["-3.1416", "6.2832", "1e-1"], [-3.1416, 6.2832, 0.1]),
        ("degrees", ["0", "360", "12.5 °", "7º"], [0, 360, 12.5, 7]),
        ("degrees", ["\N{MINUS SIGN}180", "+180"], [-180, 180]),
        ("degrees", ["10°30′", "20°10′", "200° 15′ 45″"], [10.5, 20 + 1 / 6, 200.2625]),
        ("degrees", ["-0°30'", "1:30:36", "2d1.5m", "3°"], [-0.5, 1.51, 2.025, 3]),
        ("compass", ["N35E", "S 10.5° W", "N0W", "SE"], [35, 190.5, 0, 135]),
        ("day-of-year", ["1", "365", "366"], [0.5, 364.5, 364.5]),
        ("day-of-year", ["1", "2.25"], [0, 1.25]),
        ("clock", ["2022030105", "202203010530", "20220301T174500Z"], [5, 5.5, 17.75]),
        ("date", ["2023010206", "2023010300"], [1.25, 2]),
        ("turns", ["0.42", "1", "-0.25"], [0.42, 1, -0.25]),
        ("hours", ["17.75", "24", "3 h"], [17.75, 24, 3]),
        ("clock", ["17:45", "5:45 PM", "24:00", "17h45"], [17.75, 17.75, 24, 17.75]),
        ("clock", ["12:30 am", "12:30 p.m.", "5pm", "0:00:36"], [0.5, 12.5, 17, 0.01]),
        ("clock", ["2024-03-31T01:30:00+01:00", "2024-03-31 03:30Z"], [1.5, 3.5]),
        ("clock", ["1/2/2024 5:45 PM", "2024:02:01 06:00:00"], [17.75, 6]),
        ("clock", ["0.75", "0.5", "45000.25"], [18, 12, 6]),
        ("clock", ["1745", "530", "15"], [17.75, 5.5, 0.25]),
        ("compass", ["N", "nne", "South-West", "W"], [0, 22.5, 225, 270]),
        ("date", ["2023-01-01", "2023/12/31", "20230201"], [0.5, 364.5, 31.5]),
        ("date", ["14 Mar 2023", "Tue, March 14th, 2023", "14-Mar"], [72.5] * 3),
        ("date", ["2024-07-02 00:00", "2023-01-02T06:00-05:00"], [182.5, 1.25]),
        ("date", ["01/02/2023", "13/01/2023"], [31.5, 12.5]),
        ("date", ["01/02/2023", "01/13/2023"], [1.5, 12.5]),
        ("date", ["14-Mar-23", "01-Jan-23"], [72.5, 0.5]),
        ("date", ["44927", "44958"], [0.5, 31.5]),
    ],
)
def test_units(units, cells, angles):
    data = read(table(cells), units=units)
    assert data.angles.dtype == np.float64
    assert_allclose(data.angles, angles)


@pytest.mark.parametrize(
    ("cell", "units", "period"),
    [
        ("17:45", "clock", 24),
        ("NNE", "compass", 360),
        ("2023-03-14", "date", 365),
        ("March", "month", 365),
        ("12°", "degrees", 360),
    ],
)
def test_cells_that_show_their_unit(cell, units, period):
    data = read(table([cell]))
    assert (data.units, data.period, data.n) == (units, period, 1)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ([1, 2], {}, "Row 2.*'1'.*--units"),
        (["2023-01-01 10:00"], {}, "--units clock.*--units date"),
        ([1], {"units": "grads"}, "grads.*'radians'"),
        ([1, 999], {"units": "degrees"}, "Row 3.*'999'.*--missing 999.*--wrap"),
        ([1, -9999], {"units": "degrees"}, "Row 3.*'-9999'.*--missing.*wrap=True"),
        ([1, 90], {"units": "radians"}, "Row 3.*outside one turn"),
        (["1°"], {"units": "radians"}, "Row 2.*not a number of radians"),
        ([1, "", "calm"], {"units": "degrees"}, "Row 4.*'calm'.*--missing calm"),
        (["calm", 1, 2], {"units": "degrees"}, "Row 2.*'calm'"),
        ([1, "inf"], {"units": "degrees", "wrap": True}, "Row 3.*'inf'"),
        ([1, "#DIV/0!"], {"units": "degrees"}, "Row 3.*DIV"),
        (["1.5", "2,5"], {"units": "degrees"}, "Row 3.*'2,5'.*Row 2"),
        (["1:00", "25:00"], {}, "Row 3.*outside one turn"),
        (["1:00", "10:61"], {}, "Row 3.*not a time"),
        (["1:00", "13:00 PM"], {}, "Row 3.*not a time"),
        (["1:00", "10:00-11:00"], {}, "Row 3.*not a time"),
        (["1:00", "before 10:00"], {}, "Row 3.*not a time"),
        ([17.45, 3.5], {"units": "clock"}, "Row 2.*not a time.*--units"),
        (["2023-01-01"], {"units": "clock"}, "Row 2.*not a time"),
        (["01/01/2023", "01/02/2023"], {}, "Row 3.*--date-order dmy.*date_order='mdy'"),
        (["13/01/2023", "01/13/2023"], {}, "Row 3.*Row 2.*one way"),
        (["2023-01-01", "2023-02-29"], {}, "Row 3.*not a date"),
        (["01/13/2023"], {"date_order": "dmy"}, "Row 2.*not a date"),
        (["1 Mar", "Mar-21"], {}, "Row 3.*not a date"),
        (["1°", "10°75′"], {}, "Row 3.*not a number of degrees"),
        (["1", "1_0"], {"units": "degrees"}, "Row 3.*not a number"),
        (["N35E", "N95E"], {}, "Row 3.*not a compass point"),
        ([0, 5], {"units": "day-of-year"}, "Row 2.*from 1 to 366"),
        (["2024-01-01 10:00", "2024-01-02", "2024-01-03"], {"units": "clock"}, "Row 3"),
        ([1, 99], {"period": 36}, r"Row 3.*outside one turn \(0 to 36"),
        (["1:00"], {"period": 12, "units": "clock"}, "--period.*is for the units"),
        (["1:00"], {"timezone": "Brussels"}, "not the IANA name"),
        (["1:00"], {"timezone": "UTC"}, "Row 2.*not a date, as --timezone"),
        (["1 Mar 2024 1:00 EST"], {"timezone": "UTC", "units": "clock"}, "an offset"),
        (["2023-10-29 02:30"], {"timezone": "CET:UTC", "units": "clock"}, "twice"),
        (["1°"], {"where": "x >"}, "must be a column"),
        (["1°"], {"where": "x > 0 and x < 2"}, "two comparisons"),
        (["1°"], {"where": "x > print(1)"}, "needs a number"),
        (["1°"], {"where": "x == a"}, "No row meets"),
        (["1°"], {"sectors": "start"}, "needs --counts"),
        (["NA", "-"], {"units": "degrees"}, "only empty and missing"),
    ],
)
def test_bad_cells(cells, options, message):
    with pytest.raises(ReadError, match=message):
        read(table(cells), **options)


@pytest.mark.parametrize(("order", "day"), [("dmy", 31), ("mdy", 1), ("ymd", 33)])
def test_date_order(order, day):
    assert read(table(["01/02/03"]), date_order=order).angles == [day + 0.5]


def test_missing_cells_are_counted_and_reported():
    cells = ["a,10", "a,", "b,999.0", "b,NA", "a,Calm", "c,20"]
    data = read(
        table(cells, "g,x"), "x", units="degrees", missing=[999, "calm"], by="g"
    )
    assert (data.n, data.n_empty, data.n_missing) == (2, 1, 3)
    assert data.notes == (
        "Left out 1 empty cell: row 3.",
        "Left out 3 missing cells: rows 4, 5, 6.",
    )
    tally = {k: (g.n, g.n_empty, g.n_missing) for k, g in data.groups.items()}
    assert tally == {"a": (1, 1, 1), "b": (0, 0, 2), "c": (1, 0, 0)}


def test_labels_that_look_the_same_are_one_group():
    data = read("g,x\nred fox,1:00\nred\N{NO-BREAK SPACE}fox,2:00", by="g")
    assert list(data.groups) == ["red fox"]


def test_similar_labels_are_noted():
    data = read("g,x\nfox,1:00\nFox,2:00\nowl,3:00", "x", by="g")
    assert list(data.groups) == ["fox", "Fox", "owl"]
    assert data.notes == ("Kept apart groups with similar names: 'fox' and 'Fox'.",)


@pytest.mark.parametrize(
    ("cells", "units", "hint"),
    [
        (np.linspace(0, 6.2, 20), "degrees", "--units radians"),
        (np.linspace(0, 1, 20), "radians", "--units turns"),
        ([f"{k}.{3 * k:02}" for k in range(20)], "hours", "17:45"),
    ],
)
def test_numbers_that_look_like_another_unit(cells, units, hint):
    (note,) = read(table(cells), units=units).notes
    assert hint in note
    assert not read(table(np.arange(48) / 2), units="hours").notes


def test_wrap():
    data = read(table([370, -270, 999]), units="degrees", wrap=True, missing="999")
    assert data.angles.tolist() == [10, 90]
    assert "Wrapped 2 values" in data.notes[-1]


def test_mixed_conventions_are_noted():
    data = read(table([350, -99]), units="degrees")
    assert data.angles.tolist() == [350, -99]
    assert "Row 3" in data.notes[0]


def test_labels_stay_text():
    labels = ("NA", "007", "7", "1.0", "", "#1", "007")
    text = table([f"{label},{k}" for k, label in enumerate(labels)], "g,x")
    data = read(text, units="hours", by="g")
    assert data.labels == labels
    assert tuple(data.groups) == labels[:-1]
    assert data.groups["007"].angles.tolist() == [1, 6]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table(YEAR, "count"), {}),
        (table(YEAR, "n"), {"column": "n"}),
        (table(YEAR, "n"), {}),
        (table(YEAR, ""), {}),
        (table(YEAR, "count"), {"counts": "count"}),
        (
            table([f"{m + 1},{YEAR[m]}" for m in range(12)][::-1], "m,n"),
            {"counts": "n"},
        ),
        (table([m + 1 for m in range(12) for _ in range(YEAR[m])]), {}),
    ],
)
def test_monthly_counts(text, options):
    data = read(text, units="month", **options)
    assert data.counts.tolist() == YEAR
    assert data.edges.tolist() == MONTH_EDGES
    assert (data.n, data.period) == (sum(YEAR), 365)


def test_groups_share_edges():
    rows = ["a,S,2", "b,NE,3", "a,N,1", "a,N,4", "c,N,NA", "a,calm,9"]
    data = read(table(rows, "g,d,n"), by="g", counts="n", missing="calm")
    assert data.counts.tolist() == [5, 3, 0, 0, 2, 0, 0, 0]
    assert [group.n for group in data.groups.values()] == [7, 3, 0]
    for group in data.groups.values():
        assert_allclose(group.edges, np.arange(9) * 45 - 22.5)
    for phrase in ("9 in all", "absent sectors", "1 repeated sector"):
        assert phrase in " ".join(data.notes)


@pytest.mark.parametrize(
    ("units", "centres", "first", "counts"),
    [
        ("degrees", [90, 360, 180, 270], -45, [2, 1, 3, 4]),
        ("degrees", [-135, -45, 45, 135], 0, [3, 4, 1, 2]),
        ("degrees", [0, 60, 120, 300], -30, [1, 2, 3, 0, 0, 4]),
        ("degrees", [round(22.5 * k) for k in range(16)], -11.25, range(1, 17)),
        ("radians", [0, 2.09, 4.19], -math.pi / 3, [1, 2, 3]),
        ("clock", ["03:00", "09:00", "15:00", "21:00"], 0, [1, 2, 3, 4]),
    ],
)
def test_sector_centres(units, centres, first, counts):
    text = table([f"{c},{n}" for n, c in enumerate(centres, 1)], "x,n")
    data = read(text, units=units, counts="n")
    assert data.counts.tolist() == list(counts)
    assert_allclose(data.edges, first + np.linspace(0, data.period, len(counts) + 1))


@pytest.mark.parametrize("count", ["1,250", "1.250", "1 250", "1250.0", "1.250,00"])
def test_thousands_in_counts(count):
    assert read(f"m;n\nJan;{count}\nFeb;3", counts="n").n == 1253


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("m,n\nJan,1\nFeb,", {"counts": "n"}, "Row 3.*Write 0"),
        ("m,n\nJan,1\nFeb,-2", {"counts": "n"}, "Row 3.*'-2' is not a count"),
        ("m,n\nJan,1\nFeb,2.5", {"counts": "n"}, "Row 3.*'2.5' is not a count"),
        ("m;n\nJan;1.000", {"counts": "n"}, "Row 2.*two ways.*--decimal"),
        ("m,n\n1,1\n13,2", {"counts": "n", "units": "month"}, "Row 3.*not a month"),
        ("x,n\n0°,1\n90°,1\n200°,1\n270°,1", {"counts": "n"}, "Row 4.*equal sectors"),
        ("x,n\n0°,1\n0.1°,1\n0.2°,1", {"counts": "n"}, "equal sectors"),
        ("x,n\n2023-01-01,1", {"counts": "n"}, "column of months"),
        (table(YEAR[:11]), {"counts": "x", "units": "month"}, "11 counts"),
        (table([3] * 12), {"units": "month"}, "--counts x"),
        (table(range(1, 13), "month"), {"units": "month"}, "each month once"),
        ("m,n\nJan,1\nFeb,2", {}, "--column"),
        ("x,n\n0-100°,1\n90-360°,2", {"counts": "n"}, "Row 2.*overlaps"),
        ("x,n\n0-90°,1\n180°,2", {"counts": "n"}, "Row 3.*not a range"),
        ("x,w\n1°,1\n2°,-2", {"weights": "w"}, "Row 3.*not a weight"),
    ],
)
def test_bad_counts(text, options, message):
    with pytest.raises(ReadError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("units", "angle", "text"),
    [
        ("clock", 17.75, "17:45"),
        ("clock", 23.9999, "00:00"),
        ("degrees", -156.6, "203.4°"),
        ("degrees", 359.99, "0.0°"),
        ("radians", math.pi, "3.142 rad"),
        ("hours", 17.75, "17.75 h"),
        ("turns", -0.25, "0.750 turns"),
        ("compass", 24.1, "NNE (24.1°)"),
        ("compass", 355, "N (355.0°)"),
        ("date", 72.5, "14 Mar"),
        ("month", -0.5, "31 Dec"),
        ("date", math.nan, "nan"),
    ],
)
def test_format(units, angle, text):
    assert AngleData(angles=np.empty(0), units=units, column="x").format(angle) == text


def test_heavy_packages_load_lazily():
    code = (
        "import sys, jaxnnts._reading;"
        "assert not {'pandas', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("package", ["pandas", "openpyxl"])
def test_missing_extra(monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"{package}.*\.\[files\]"):
        read_angles(io.BytesIO(b"PK\x03\x04"))


@pytest.mark.parametrize(
    ("units", "ranges", "edges", "counts"),
    [
        ("degrees", ["350–10", "10 to 100", "100-350"], [10, 100, 350, 370], [2, 3, 1]),
        ("degrees", ['"[0,90)"', '"[180,270)"'], [0, 90, 180, 270, 360], [1, 0, 2, 0]),
        ("hours", ["0-5", "6-11", "12-23"], [0, 6, 12, 24], [1, 2, 3]),
        (None, ["06:00-17:59", "18:00-05:59"], [6, 18, 30], [1, 2]),
    ],
)
def test_ranges_as_sectors(units, ranges, edges, counts):
    text = table([f"{r},{n}" for n, r in enumerate(ranges, 1)], "x,n")
    data = read(text, units=units, counts="n")
    assert (data.edges.tolist(), data.counts.tolist()) == (edges, counts)


@pytest.mark.parametrize(
    ("zone", "hours"),
    [
        (None, [23.5, 23.5, 8, 8, 12.25]),
        ("Europe/Brussels", [0.5, 1.5, 4.5, 15, 12.25]),
        ("UTC:Europe/Brussels", [0.5, 1.5, 4.5, 15, 14.25]),
    ],
)
@pytest.mark.parametrize("form", ["2023-{}-31T", "31/{}/2023 "])
def test_time_zones_follow_daylight_saving(zone, hours, form):
    cells = ["23:30:00Z", "23:30Z", "08:00:00+05:30", "08:00:00.000-0500", "12:15"]
    cells = [form.format("07" if k else "01") + cell for k, cell in enumerate(cells)]
    assert_allclose(read(table(cells), units="clock", timezone=zone).angles, hours)


ROWS = """site,wind speed,when,x,y,w
fox,0,2024-03-01 06:00,10,1:00,1
Fox,2.5,2024-03-02 18:00,20,,2
fox,NA,2024-04-01 12:00,30,3:00,0.5
007,10,2024-04-01 20:00,40,4:00,NA"""


@pytest.mark.parametrize(
    ("where", "angles"),
    [
        ("wind speed > 0", [20, 40]),
        ("`wind speed`!=0", [20, 40]),
        ("wind_speed == NA", [30]),
        (["site = fox", "3 >= 2024-04-01"], [30]),
        ("site == 7", [40]),
        ("site != '7'", [10, 20, 30, 40]),
        ("when < 13:00", [10, 30]),
        ("when <= 2024-04-01 12:00", [10, 20, 30]),
    ],
)
def test_rows_are_chosen_and_the_rest_counted(where, angles):
    data = read(ROWS, "x", units="degrees", where=where, by="site")
    assert data.angles.tolist() == angles and data.n_excluded == 4 - len(angles)
    assert all(g.n + g.n_excluded == 1 + (k == "fox") for k, g in data.groups.items())


def test_two_columns_and_weights_keep_the_rows_that_have_all_three():
    x, y = read(ROWS, ["x", "y"], units=["degrees", "clock"], weights="w")
    assert [a.tolist() for a in (x.angles, y.angles)] == [[10, 30], [1, 3]]
    assert (x.weights.tolist(), y.n_empty, y.n_missing) == ([1, 0.5], 1, 1)


@pytest.mark.parametrize("step", [1, 10, 45])
def test_clean_directions_about_north_get_no_note(step):
    theta = np.degrees(np.random.default_rng(0).vonmises(0, 1, 2000)) % 360
    rounded = np.round(theta / step) * step
    for cells in (rounded, rounded % 360):
        assert not read(table(cells), units="degrees").notes
