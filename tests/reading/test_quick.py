"""The quick ways through rows and cells give what the careful ones do."""

import io
import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxnnts import ReadError, read_angles
from jaxnnts._reading import body, bulk, grammar, rows, table
from jaxnnts._reading.cells import Parser

NUMBERS = ["12", "-0.5", "+.5", "5.", "1e2", "1.5E+002", "1e-300", "1e999", "1_0", "٣"]
STAMPS = [
    f"{day}{time}{zone}"
    for day in ["2024-02-29 ", "2023-02-28T", "1601-12-31 ", "0001-01-01T"]
    for time in ["05:30", "23:59:59", "24:00:00", "00:00:09.123456789"]
    for zone in ["", "Z", " -5", "-05", "+0530", " +05:30", "-00:30", " UTC", " EST"]
]


def mistyped(rng, text):
    for _ in range(rng.randrange(3)):
        k = rng.randrange(len(text) + 1)
        typed = rng.choice([*"0123456789" * 3, *"+-.,:eEtTzZ_ ", "", ""])
        text = text[:k] + typed + text[k + rng.randrange(2) :]
    return text


def numbers_one_by_one(texts):
    """A column of nothing but numbers is read in another way than a mixed one."""
    return np.concatenate([bulk.numbers(alone) for alone in texts[:, None]])


@pytest.mark.parametrize(
    ("examples", "quick", "careful"),
    [
        (NUMBERS, bulk.numbers, grammar.number),
        (NUMBERS, numbers_one_by_one, grammar.number),
        (STAMPS, bulk.stamps, lambda text: grammar.stamp(text, "dmy")),
    ],
)
def test_cells(examples, quick, careful):
    rng = random.Random(0)
    texts = [mistyped(rng, rng.choice(examples)) for _ in range(10_000)]
    found = quick(np.array(texts, object))
    taken = ~np.isnan(found.reshape(len(texts), -1)[:, 0])
    expected = np.array([careful(grammar.normalize(text)) for text in texts])
    assert taken.sum() > 2000
    assert_array_equal(found[taken], expected[taken])


@pytest.mark.parametrize("marker", ["calm", "12", "-0.5", "2024-02-29 05:30"])
def test_missing_cells(marker):
    rng, examples = random.Random(0), [*NUMBERS, *STAMPS[:3], "NA", "Calm", "12,0°"]
    texts = [mistyped(rng, rng.choice(examples)) for _ in range(2000)]
    parser = Parser({*grammar.MISSING, marker}, None, None, None, None, False, [])
    expected = [parser.is_missing(grammar.normalize(text)) for text in texts]
    assert parser.absent(pd.Series(texts, dtype=object)).tolist() == expected


HEADERS = [
    "site,wind_dir,n",
    "Site,WindDir,N",
    '"site","wind dir",n',
    "ｓite,wind_dir,n",
]
ODD = [
    *HEADERS,
    *["", ",,", " ", '""', "# a,b,c", "% a,1,2", "%", "#5,12°,1", '"# a",1,1', "@ x"],
    *["é, 7 ,1", '"s,4",NA,1', '"a ""b""",5,1', '"a\nb",5,1', 'a"b,5,1', "s1,,3"],
    *["s1,9", "s1,10,1,", "Total,8,1", "s2,999.0,1", "s2,1e-100,1", ",(deg),", "-,-,-"],
]
BAD = ["s1,1,2,3", '"open,1,2', "s1,1e999,1", "s1,1_0,1"]


def outcome(text, **options):
    try:
        data = read_angles(io.StringIO(text), units="degrees", **options)
    except ReadError as error:
        return str(error)
    return data.angles.tolist(), data.labels, data.notes


@pytest.mark.parametrize("delimiter", [",", "\t", " ", "  ", None])
def test_files(monkeypatch, delimiter):
    rng, cases = random.Random(0), []
    for _ in range(50):
        lines = [f"s{k % 3},{rng.uniform(0, 360):.2f},{k}" for k in range(30)]
        for line in rng.choices(ODD * 3 + BAD, k=4):
            lines.insert(rng.randint(5, len(lines)), line)
        lines = [rng.choice(HEADERS), rng.choice([",(deg),", "% x", ""]), *lines]
        options = {"missing": rng.choice([(), 999]), "column": "wind dir"}
        if delimiter:
            text, options["by"] = "\n".join(lines).replace(",", delimiter), 1
        else:
            text = "\n".join(line.split(",")[:2][-1] for line in lines)
        cases.append((text, options))

    monkeypatch.setattr(rows, "_PIECE", 60)
    quick = [outcome(text, **options) for text, options in cases]
    monkeypatch.setattr(table, "blocks_of", lambda *a: rows.packed(rows.split(*a)))
    monkeypatch.setattr(body, "_plainly_data", lambda block, *_: block.numbers < 0)
    monkeypatch.setattr(bulk, "numbers", lambda texts: np.full(len(texts), np.nan))
    assert quick == [outcome(text, **options) for text, options in cases]
    assert sum(not isinstance(result, str) for result in quick) >= 10


def test_a_short_offset_is_not_passed_on_to_the_next_row():
    text = "t\n2024-03-01 05:30:00 -5\n2024-03-01 05:30:00+02:00\n2024-03-01 05:30:00"
    assert read_angles(io.StringIO(text), units="clock").angles.tolist() == [5.5] * 3
    moved = read_angles(io.StringIO(text), units="clock", timezone="UTC")
    assert moved.angles.tolist() == [10.5, 3.5, 5.5]


@pytest.mark.parametrize("suffix", ["", "°"])
def test_exponents_of_any_length(suffix):
    text = f"x\n1.5e+002{suffix}\n1E-100{suffix}"
    assert outcome(text)[0] == [150, 1e-100]
    assert "Row 4" in outcome(f"{text}\n1e999{suffix}", wrap=True)


def test_a_header_respelled_far_down_is_not_a_group():
    rows = "A,10\n" * 30_000
    text = f"site,wind dir\n{rows}SITE, Wind_Dir\n{rows}"
    _, labels, notes = outcome(text, column="wind dir", by="site")
    assert set(labels) == {"A"} and "row 30002 as a repeated header" in notes[0]
