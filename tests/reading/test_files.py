"""Files as people save them give the same result as a clean one."""

import datetime as dt
import gzip
import io
import lzma
import zipfile

import pytest

from jaxnnts import ReadError, read_angles
from jaxnnts._reading import source

openpyxl = pytest.importorskip("openpyxl")

CLEAN = "site,wind dir\nCafé,12.5\nB,350\nCafé,7.25\n"
ANGLES = [12.5, 350, 7.25]


@pytest.fixture
def read(tmp_path):
    def read(content, *args, units="degrees", **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_angles(path, *args, units=units, **options)

    return read


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return file.getvalue()


SAVED = {
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "zip": zipped(**{"wind.csv": CLEAN, "__MACOSX/._wind.csv": "x"}),
    "row names": '"site","wind dir"\n"x","Café",12.5\n"y","B",350\n"z","Café",7.25',
    "repeated header": CLEAN.replace("B,", "Site,Wind_dir\nB,"),
    "details": "Station,12\n\n" + CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "padded": CLEAN.replace(",", " , "),
    "aligned": CLEAN.replace(",", "    "),
    "spaces": CLEAN.replace("wind dir", "wind_dir").replace(",", " "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": 'site,wind dir\nCafé,"12,5"\nB,350\nCafé,"7,25"',
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Wind; north site, 2024\n\n" + CLEAN,
    "padded title": "Wind report,\n,\n" + CLEAN,
    "comments": "# site: roof\n# 10 m, 2 Hz\n" + CLEAN + "# 5, 6\n",
    "percent comments": "% site: roof\n%\n" + CLEAN + "% 5, 6\n%end\n",
    "under a line of JSON": '{"height": 10}\n' + CLEAN,
    "long preamble": "# remark\n" * 400 + CLEAN,
    "no units": CLEAN.replace("dir\n", "dir\n,-\n"),
    "units row": CLEAN.replace("dir\n", "dir\n,(deg)\n"),
    "total": CLEAN + "Total,369.75\n",
    "blank rows": CLEAN.replace("\n", "\n\n,\n"),
    "empty column": CLEAN.replace("\n", ",\n"),
    "other case": CLEAN.replace("site,wind dir", "SITE, WindDir "),
    "decomposed": CLEAN.replace("é", "e\N{COMBINING ACUTE ACCENT}"),
    "xlsx": workbook(
        notes=[["About these data"]],
        wind=[
            ["Title"],
            [],
            ["Site", "Wind dir"],
            ["Café", 12.5],
            ["B", 350],
            ["Café", "7.25°"],
        ],
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_same_as_clean(read, form):
    data = read(SAVED[form], "wind dir", by="site")
    assert data.angles.tolist() == ANGLES
    assert data.labels == ("Café", "B", "Café")
    assert read(SAVED[form]).angles.tolist() == ANGLES


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("12.5\n350\n7.25", {}),
        ("wind direction\n12.5\n350\n7.25", {}),
        ("Wind report\nwd\n12.5\n350\n7.25", {}),
        ("wd\n12,5\n350\n7,25", {}),
        ("12,5\n350,0\n7,25", {"decimal": ","}),
        ("12,5 1,5\n350,0 2,5\n7,25 3,5", {"column": 1}),
        ("1;12,5\n2;350\n3;7,25", {"column": "2"}),
        ("# id wd\n1 12.5\n2 350\n3 7.25", {"column": "wd"}),
        ("% id wd\n1 12.5\n2 350\n3 7.25", {"column": "wd"}),
        ("% wd id\n12.5 1\n350 2\n% 9 9\n7.25 3", {"column": "wd"}),
        (
            "% x\n%\n%  x  wd\n%  [m]  [deg]\n 0.  12.5\n 1.  350\n 2.  7.25",
            {"column": 2},
        ),
        ("% turn,id\n12.5,1\n350,2\n7.25,3", {"column": "% turn"}),
        ("rh,wd\n%,deg\n80,12.5\n81,350\n82,7.25", {"column": "wd"}),
        ("PAR1,wd\n1,12.5\n2,350\n3,7.25", {"column": "wd"}),
        ("#YY WD\n#yr degT\n1 12.5\n2 350\n3 7.25", {"column": "wd"}),
        ("#,wd\n1,12.5\n2,350\n3,7.25", {"column": "wd"}),
        (",wd\n0,12.5\n1,350\n2,7.25", {"column": 2}),
        ("wd,10\nid,wd\n0,12.5\n1,350\n2,7.25", {"column": "wd"}),
        ("2023,2024\n0,12.5\n1,350\n2,7.25", {"column": "2024"}),
        ("1,2\n0,12.5\n1,350\n2,7.25", {"column": 2, "header": 1}),
        ("A,x\nB,12.5\nC,350\nD,7.25", {"column": 2, "header": 0, "missing": "x"}),
    ],
)
def test_layouts(read, text, options):
    assert read(text, **options).angles.tolist() == ANGLES


def test_spaces_within_a_single_column(read):
    assert read("5:45 PM\n6:30 AM", units=None).angles.tolist() == [17.75, 6.5]


def test_skipped_rows_are_noted(read):
    assert read("Report\n" + CLEAN + "Total,9", "wind dir").notes == (
        "Skipped row 1 above the table: 'Report'.",
        "Skipped row 6 as a summary: 'Total 9'.",
    )


def test_code_page_is_noted_and_can_be_set(read):
    content = "x,g\n1,Ёж".encode("cp1251")
    assert "--encoding" in read(content, by="g").notes[0]
    assert read(content, by="g", encoding="cp1251").labels == ("Ёж",)


def test_standard_input(monkeypatch):
    stdin = io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16")))
    monkeypatch.setattr("sys.stdin", stdin)
    assert read_angles("-", units="degrees").angles.tolist() == ANGLES


def test_spreadsheet_times_and_dates(read):
    times = [dt.time(17, 45), dt.datetime(2024, 5, 1), dt.timedelta(hours=24), "6:30"]
    content = workbook(times=[[t] for t in times], dates=[[dt.date(2023, 3, 14)]])
    assert read(content, units="clock").angles.tolist() == [17.75, 0, 24, 6.5]
    assert read(content, units=None, sheet="Dates").angles.tolist() == [72.5]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no data"),
        ("a,b\n", {"column": "a"}, "no data below the header in row 1"),
        (CLEAN, {"column": "wd"}, "no column 'wd'.*'site', 'wind dir'"),
        (CLEAN, {"column": 0}, "no column 0"),
        (CLEAN, {"column": "site", "by": "site"}, "different columns"),
        (CLEAN, {"encoding": "nonsense"}, "--encoding"),
        (CLEAN, {"delimiter": "::"}, "one character"),
        (CLEAN, {"delimiter": '"'}, "one character"),
        ("wd (°),x\n1,2", {"column": "wd"}, r"no column.*'wd \(°\)'"),
        (CLEAN, {"sheet": 1}, "--sheet"),
        ("a,b\n1,2", {}, "--column.*'a', 'b'"),
        ("a,a\n1,2", {"column": "a"}, "--column 1"),
        ("12,5\n7,25", {"column": 1}, "Row 1.*--decimal.*--delimiter"),
        ("12x\n1\n2", {}, "Row 1.*'12x'"),
        ("a,b\n1,2\n1,2,5", {"column": "b"}, "Row 3 has 3 cells"),
        ("a b c\n1 2 3\n1 3", {"column": "b"}, "Row 3 has 2 cells"),
        ('a,b\n1,"x\n2,y\n3,z', {"column": "a"}, "Row 2.*quotation mark"),
        ('T\n\na,b\n1,"x\ny"\n\nbad,z\n2,z', {"column": "a"}, "Row 7.*'bad'"),
        (lzma.compress(CLEAN.encode()), {}, "neither text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "damaged"),
        (zipped(a=CLEAN, b=CLEAN), {}, "holds 2 files.*'a', 'b'"),
        ("10d30x\n20d10x\n200 15 45\n1 2 3", {"column": 1}, "Row 1.*like data.*--skip"),
        ("A,12\nB,13,x\nC,14,y", {"column": 2}, "Row 1.*like data.*--skip"),
        ("A,12\nsite,wd\nB,13\nC,14", {"column": "wd"}, "Row 1.*like data"),
        ("a,b\n1,12,5\n2,7,25", {"column": "b"}, "Row 2 has 3 cells"),
        (SAVED["xlsx"][:200], {}, "damaged"),
        (SAVED["xlsx"], {"sheet": "rain"}, "no sheet 'rain'.*'wind'"),
        (workbook(s=[[], ["x"], [1], ["#DIV/0!"]]), {}, "Row 4.*DIV"),
    ],
    ids=lambda value: "binary" if isinstance(value, bytes) else None,
)
def test_bad_files(read, content, options, message):
    with pytest.raises(ReadError, match=message):
        read(content, **options)


def test_no_such_file(tmp_path):
    with pytest.raises(ReadError, match=r"absent\.csv"):
        read_angles(tmp_path / "absent.csv")


def test_unpacking_stops_at_its_limit(read, monkeypatch):
    monkeypatch.setattr(source, "LARGEST_UNPACKED", 10**6)
    text = "1\n" * 10**6
    for packed in (gzip.compress(text.encode()), zipped(a=text)):
        with pytest.raises(ReadError, match="more than 1 MB"):
            read(packed)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"wd": [10, 20, 30], "speed": [1, 2, 3]}', "JSON.*pandas.read_json"),
        (b'{"wd": 10}\n{"wd": 20}\n', "JSON"),
        (b'[\r\n {"wd": 10}\r\n]', "JSON"),
        ("[10.5, 20]".encode("utf-16"), "JSON"),
        (b"PAR1\x15\x04\x15\x30PAR1", "Parquet.*pandas.read_parquet"),
        (b"CDF\x01\0\0\0\0", "NetCDF.*xarray"),
        (b"\x89HDF\r\n\x1a\n\0\0", "NetCDF-4 or HDF5.*xarray"),
        (b"SIMPLE  =                    T".ljust(2880), "FITS.*astropy"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_other_formats_are_named(read, pack, content, message):
    with pytest.raises(ReadError, match=message):
        read(pack(content), "wd")


@pytest.mark.parametrize("encoding", ["ascii", "utf-8", "no such thing"])
def test_an_encoding_that_is_named_is_never_replaced(read, encoding):
    with pytest.raises(ReadError, match=f"as {encoding}.*--encoding"):
        read("x,g\n1,Café".encode("cp1252"), by="g", encoding=encoding)


def test_a_mark_outranks_a_name_and_no_byte_is_lost(read):
    marked = read("x,g\n1,Ёж".encode("utf-16"), by="g", encoding="cp1251")
    assert marked.labels == ("Ёж",) and not marked.notes
    odd = read(b"x,g\n1,a\x81\n2,a\x8d", by="g")  # Windows-1252 has neither.
    assert len(odd.groups) == 2 and "row 2" in odd.notes[0]
