"""Times of the week, in hours from the start of Monday."""

import datetime as dt
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxnnts as nnts


def read(*lines, **options):
    return nnts.read_angles(io.StringIO("\n".join(map(str, lines))), **options)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d %b %Y %I:%M %p", "%a %H:%M"])
def test_times_fold_as_datetime_folds_them(form):
    minutes = np.random.default_rng(0).integers(0, 4 * 10**7, 40).tolist()
    times = [dt.datetime(1960, 1, 1) + dt.timedelta(minutes=m) for m in minutes]
    data = read("when", *(t.strftime(form) for t in times), units="week")
    assert_allclose(
        data.angles, [24 * t.weekday() + t.hour + t.minute / 60 for t in times]
    )
    assert data.format(data.angles[0]) == times[0].strftime("%a %H:%M")


@pytest.mark.parametrize(
    ("cells", "options", "hours"),
    [
        (["Tues 6 PM", "sunday at 00:30"], {}, [42, 144.5]),
        (["day", "Mon", "NA", "Thursday"], {}, [12, 84]),
        (["Mon", "Thursday", "Fri"], {}, [12, 84, 108]),
        (["2024-03-14", "2024-03-17"], {"units": "week"}, [84, 156]),
        ([3, 167.5], {"units": "week"}, [3, 167.5]),
        ([45365.25], {"units": "week"}, [78]),  # 14 March 2024, in a spreadsheet.
        (["2024-03-17T23:30Z"], {"units": "week", "timezone": "Europe/Oslo"}, [0.5]),
    ],
)
def test_forms(cells, options, hours):
    data = read(*cells, **options)
    assert data.period == 168
    assert_allclose(data.angles, hours)


def test_counts_by_weekday_fill_whole_days():
    data = read("day,n", "Sun,4", "Mon,2", "Wed,1", column="day", counts="n")
    assert_allclose(data.edges, np.arange(8) * 24)
    assert data.counts.tolist() == [2, 0, 1, 0, 0, 0, 4]


@pytest.mark.parametrize(
    ("cells", "units", "message"),
    [
        ([1, 5, 7], "week", "number of a day"),
        (["17:45", "03:00"], "week", "not a date or a weekday"),
        (["Mon 10:00", "Mon 25:00"], "week", "Mon 25:00"),
        ([3, 150], "hours", "--units week"),
    ],
)
def test_refusals(cells, units, message):
    with pytest.raises(nnts.ReadError, match=message):
        read(*cells, units=units)
