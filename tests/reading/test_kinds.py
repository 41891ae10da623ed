"""A made-up file of each kind that weather services, R and simulators write."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnnts import ReadError, read_angles

DEGREES = {"units": "degrees"}


def read(name, *column, **options):
    return read_angles(Path(__file__).with_name("files") / name, *column, **options)


@pytest.mark.parametrize(
    ("name", "column", "options", "angles", "note"),
    [
        (
            "midnight_bare_date.csv",
            None,
            {"units": "clock"},
            [22, 23, 0, 1, 23, 0, 1],
            "midnight",
        ),
        ("logger_toa5.dat", "WindDir", DEGREES, [240, 231, 212], "rows 3, 4 as units"),
        (
            "two_files_joined.csv",
            "wd",
            DEGREES,
            [240, 220, 200, 210],
            "repeated header",
        ),
        (
            "day_of_year.csv",
            "doy",
            {"units": "day-of-year"},
            [100.5, 116.5, 95.5, 129.5],
            "",
        ),
        ("dwd.txt", "MESS_DATUM", {"units": "clock"}, range(6), ""),
        (
            "quadrant_strikes.csv",
            "strike",
            {"units": "compass"},
            [35, 350, 110, 52],
            "",
        ),
        ("dms.csv", "azimuth", DEGREES, [41.258, 122.083, 300.753], ""),
        ("headings.csv.gz", None, DEGREES, [10, 25, 350, 40], ""),
    ],
)
def test_forms(name, column, options, angles, note):
    data = read(name, column, **options)
    assert_allclose(data.angles, angles, atol=5e-4)
    assert note in " ".join(data.notes) if note else not data.notes


def test_calms():
    (note,) = read("calms_as_zero.csv", "dir", **DEGREES).notes
    assert "10 of 40 angles are exactly 0 while 360" in note and "--missing 0" in note
    assert read("calms_as_zero.csv", "dir", missing=0, **DEGREES).n == 30
    moving = read("calms_keep_direction.csv", "dir", where="speed > 0", **DEGREES)
    assert (moving.n, moving.n_excluded) == (12, 4) and 95 not in moving.angles


def test_tens_of_degrees():
    plain = read("tens_of_degrees.csv", 2, **DEGREES)
    assert "--period 36" in plain.notes[0]
    scaled = read("tens_of_degrees.csv", 2, period=36, **DEGREES)
    assert scaled.period == 360 and (scaled.angles == 10 * plain.angles).all()


def test_zones():
    utc = read("utc_stamps.csv", "eventStart", units="clock")
    assert "in UTC" in utc.notes[0] and "--timezone" in utc.notes[0]
    local = {"units": "clock", "timezone": "Europe/Brussels"}
    moved = read("utc_stamps.csv", "eventStart", **local)
    assert_allclose(moved.angles, utc.angles + 2)
    assert not moved.notes
    assert "differ" in read("mixed_offsets.csv", units="clock").notes[0]
    assert_allclose(read("mixed_offsets.csv", **local).angles * 6, [33, 33, 31, 31])


def test_sectors():
    options = {"counts": "detections", "units": "hours"}
    centres = read("hourly_counts.csv", "hour", **options)
    starts = read("hourly_counts.csv", "hour", sectors="start", **options)
    assert "--sectors start" in centres.notes[0]
    assert starts.edges.tolist() == list(range(25)) and starts.counts[6] == 30
    ranges = read("sector_ranges.csv", "sector", counts="hours", **DEGREES)
    assert ranges.edges.tolist() == [0, 90, 180, 270, 360]
    assert ranges.counts.tolist() == [5, 3, 11, 7]


@pytest.mark.parametrize("name", ["r_write_table.txt", "r_write_table.tsv"])
def test_row_names(name):
    data = read(name, "time", by="species", units="turns")
    assert data.n == 6 and data.groups["boar"].angles.tolist() == [0.21, 0.8, 0.9]


def test_row_names_or_decimal_commas():
    with pytest.raises(ReadError, match=r"'1,230'.*--decimal.*--delimiter"):
        read("r_write_table_comma.csv", "bearing", **DEGREES)
    for option, first in [("delimiter", 230), ("decimal", 1.23)]:
        data = read("r_write_table_comma.csv", **{option: ","}, **DEGREES)
        assert (data.n, data.angles[0]) == (20, first)


def test_preambles():
    phi, psi = read("rama.xvg", [1, 2], **DEGREES)
    assert (phi.n, phi.angles[0], psi.angles[0]) == (14, -60, 140)
    with pytest.raises(ReadError, match="--skip"):
        read("station.epw", 21, **DEGREES)
    wind = read("station.epw", 21, skip=8, **DEGREES)
    assert wind.n == 12 and np.array_equal(wind.angles[:2], [230, 190])
