"""Large files are read in bounded memory, or refused."""

import gzip
import io
import sys

import pytest

from jaxnnts import ReadError, read_angles
from jaxnnts._reading import source

openpyxl = pytest.importorskip("openpyxl")

from reading import FILES, read_under_caps, workbook  # noqa: E402

linux = pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")


def sheet(cells):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for (row, column), value in cells.items():
        book.active.cell(row, column, value)
    book.save(file)
    return file.getvalue()


@pytest.fixture
def capped(tmp_path):
    def capped(content):
        (path := tmp_path / "file").write_bytes(content)
        return read_under_caps(path, 25 * 10**8, 120)

    return capped


@linux
@pytest.mark.parametrize(
    ("kind", "rows"),
    [("3 columns, gzip", 303_030), ("1,000 columns", 2000), ("1 column", 1_250_000)],
)
def test_memory_is_as_the_manual_says(capped, kind, rows):
    outcome, peak = capped(FILES[kind](size := 10**7))
    assert outcome == f"{rows} rows"
    assert peak < 150e6 + 3 * size + 150 * rows


@linux
@pytest.mark.slow
def test_a_stray_cell_costs_little(capped):
    cells = {(k + 2, 1): k % 360 for k in range(5000)}
    outcome, peak = capped(sheet({(1, 1): "wd", (1, 16384): "x", **cells}))
    assert outcome == "5000 rows" and peak < 200e6


@pytest.mark.slow
def test_a_stray_cell_does_not_hide_the_only_column():
    content = sheet({(1, 1): "wd", (1, 16384): "x", (2, 1): 10, (3, 1): 20})
    assert read_angles(io.BytesIO(content), units="degrees").angles.tolist() == [10, 20]


@pytest.mark.parametrize(
    "make",
    [
        lambda: workbook(3, 2 * 10**5),
        lambda: gzip.compress(workbook(3, 2 * 10**5)),
        lambda: sheet({(row, 16384): 1 for row in range(1, 9)}),
        lambda: sheet({(1, 1): 1, (10**6, 1): 1}),
    ],
    ids=["large", "packed twice", "gaps in rows", "gaps between rows"],
)
def test_a_workbook_is_held_to_the_limit(monkeypatch, make):
    monkeypatch.setattr(source, "LARGEST_UNPACKED", 10**5)
    with pytest.raises(ReadError, match=r"unpacks to more than.*CSV"):
        read_angles(io.BytesIO(make()), 1, units="degrees")


def test_a_huge_line_is_refused():
    with pytest.raises(ReadError, match=r"'12\.5,12\.5.*longer than the limit"):
        read_angles(io.BytesIO(FILES["1 line"](3 * 10**6)), 1, units="degrees")


def test_running_out_of_memory_is_not_called_damage(monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(openpyxl, "load_workbook", exhausted)
    with pytest.raises(MemoryError):
        read_angles(io.BytesIO(sheet({(1, 1): 1})))
