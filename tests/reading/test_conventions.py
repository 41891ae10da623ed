"""What dates, workbooks and published tables mean by what they leave unsaid."""

import datetime as dt
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxnnts as nnts

ROWS = ["site,az", *(f"s{i},{100 + i}" for i in range(20))]


def read(rows, *column, **options):
    return nnts.read_angles(io.StringIO("\n".join(rows)), *column, **options)


@pytest.mark.parametrize("year", [0, 68, 69, 99])
def test_short_years_follow_posix(year):
    text = f"15/03/{year:02} 10:00"
    weekday = dt.datetime.strptime(text, "%d/%m/%y %H:%M").weekday()
    assert read(["t", text], "t", units="week").angles == 24 * weekday + 10


def test_a_weekday_is_believed_or_must_be_known():
    days = ["t", "Tue 5 Mar 10:00", "Wednesday 6 March", "Mon 15/03/65 10:00"]
    assert_allclose(read(days[:2] + days[3:], "t", units="week").angles, [34, 10])
    assert read(days[::2], "t", units="week").angles == 60
    with pytest.raises(nnts.ReadError, match=r"Row 2.*no year.*weekday"):
        read(["t", "5 Mar 10:00"], "t", units="week")


@pytest.mark.parametrize("zone", [None, "Europe/Brussels"])
@pytest.mark.parametrize(
    "value", ["2024-07-01T12:10Z", "2024-07-01T17:40+05:30", "12:10Z"]
)
def test_a_condition_keeps_its_offset(zone, value):
    rows = ["t", *(f"2024-07-01T{hour}:10+02:00" for hour in (13, 14, 15))]
    found = read(rows, "t", units="clock", timezone=zone, where=f"t >= {value}")
    assert_allclose(found.angles, np.array([14, 15]) + 1 / 6)


def test_an_offset_cannot_be_compared_with_none():
    with pytest.raises(nnts.ReadError, match="offset each"):
        read(
            ["t", "2024-07-01T12:00"], "t", units="clock", where="t > 2024-07-01T01:00Z"
        )


@pytest.mark.parametrize(
    "foot",
    [
        ["", "R,0.789", "spread,0.69"],
        ["mean,110", "sd,6"],
        ["", "Mean az,110", "", "n,20"],
    ],
)
def test_a_summary_is_left_out(foot):
    data = read(ROWS + foot, "az", units="degrees")
    assert data.n == 20 and "as a summary" in " ".join(data.notes)


@pytest.mark.parametrize("foot", ["Mittelwert,110", ",109.5"])
def test_what_may_be_a_summary_is_named(foot):
    with pytest.raises(nnts.ReadError, match=r"Row 23.*summary"):
        read([*ROWS, "", foot], "az", units="degrees")


@pytest.mark.parametrize("foot", [["s20,5"], ["fox,5", "fox,6"], ["s3,5", "mean3,5"]])
def test_data_below_a_blank_row_are_kept(foot):
    assert read([*ROWS, "", *foot], "az", units="degrees").n == 20 + len(foot)


def test_a_row_of_formats_is_skipped():
    rows = [
        "# USGS",
        "site\tday\tflow",
        "8s\t10d\t6n",
        "A\t2001-03-04\t1",
        "A\t2002-05-06\t2",
    ]
    assert read(rows, "day").n == read(rows, units="date").n == 2


def test_a_heap_on_new_years_day_gets_a_note_but_monthly_data_do_not():
    summer = [f"2001-07-{day:02}" for day in range(1, 31)]
    assert "1 January" in read(["d", *summer, *["1990-01-01"] * 9]).notes[-1]
    monthly = [f"{1990 + k // 12}-{k % 12 + 1:02}-01" for k in range(120)]
    assert not read(["d", *monthly]).notes


def test_only_a_steady_log_is_its_own_exposure():
    times = np.datetime64("2024-03-01T15:00") + 10 * np.arange(216).astype("m8[m]")
    rows = np.array(["t,n", *(f"{t},3" for t in times)])
    assert (read(rows, "t", units="clock", weights="n").exposure == 1).all()
    some = rows[np.r_[True, np.random.default_rng(0).random(216) < 0.8]]
    assert read(some, "t", units="clock", weights="n").exposure is None


def test_merged_cells_and_the_epoch_of_1904():
    openpyxl = pytest.importorskip("openpyxl")
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = dt.datetime(1904, 1, 1)
    for row in (
        ("site", "day"),
        ("x", 44000),
        (None, 44001),
        (None, 44002),
        ("y", 44003),
    ):
        book.active.append(row)
    book.active.merge_cells("A2:A4")
    book.save(file)
    data = nnts.read_angles(io.BytesIO(file.getvalue()), "day", units="week", by="site")
    first = (book.epoch + dt.timedelta(44000)).weekday()
    assert_allclose(data.groups["x"].angles, (first + np.arange(3)) % 7 * 24 + 12)
