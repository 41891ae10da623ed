"""The public function, which joins the steps of reading."""

from collections.abc import Iterable
from functools import partial

from . import grammar
from .assemble import assemble
from .cells import Parser
from .columns import choose_columns
from .data import AngleData
from .layout import find_layout
from .messages import ReadError, listing, option, require
from .source import Source, decode, load
from .table import from_text, from_workbook
from .units import PERIODS


def read_angles(
    source: Source,
    column: str | int | None = None,
    *,
    units: str | None = None,
    by: str | int | None = None,
    counts: str | int | None = None,
    missing: str | float | Iterable[str | float] = (),
    wrap: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> AngleData:
    r"""Reads a column of angles from delimited text or an xlsx workbook.

    The encoding, delimiter, decimal mark and header are found from the content. What
    is left out or assumed is told in the result's `notes`, and what could be read in
    two ways is an error. Rows, columns and sheets are numbered from 1.

    Args:
        source: A path, "-" for standard input, or a text or binary file object.
        column: The column's name, in any case and spacing, or its number. It can be
            left out if only one column could be meant.
        units: Needed unless the cells show it, which bare numbers never do.

            - "radians", "degrees", "hours": numbers, kept as they are.
            - "turns": fractions of a turn, such as of a year, kept as they are.
            - "clock": 17:45, 5:45 PM, spreadsheet times, or timestamps at their own
              local time, as hours.
            - "date": the elapsed share of the date's own year, times 365. A date
              with no time is taken at noon.
            - "compass": the 16 points, as degrees clockwise from north.
            - "month": English names or 1 to 12, always returned as counts on the
              months of a 365-day year. A column of just 12 counts is read as January
              to December.
        by: A column of group labels, which stay text.
        counts: A column of counts. `column` then holds months, compass points or the
            centres of equal sectors, in any order. Repeated sectors are added up, and
            absent ones count zero.
        missing: Texts or numbers that mark a missing value, besides the usual ones
            such as NA, NaN, #N/A and "-".
        wrap: Whether to reduce angles modulo the period. Otherwise an angle below
            minus half a turn or above one turn is an error.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        delimiter: One character, "tab", or "space" for any run of whitespace.
        encoding: The encoding of text with no byte-order mark, such as "cp1251". The
            default is UTF-8, falling back on Windows-1252 with a note.
        header: The number of the row of column names, or 0 if there is none.
        sheet: The name or number of a workbook's sheet. The default is the first that
            has the columns asked for.

    Returns:
        The angles or counts, in the file's own unit.

    Raises:
        ReadError: If the file cannot be read, is ambiguous, or has no angles.
        ImportError: If pandas, or openpyxl for a workbook, is not installed.

    Examples:
        >>> import io
        >>> file = io.StringIO("Site;WD\nA;12,5°\nB;999\nA;350°")
        >>> data = nnts.read_angles(file, "wd", units="degrees", missing=999)
        >>> data.angles.tolist(), data.period, data.n_missing
        ([12.5, 350.0], 360.0, 1)

        >>> file = io.StringIO("from,hours\nW,7\nN,3\nE,0\nS,5")
        >>> data = nnts.read_angles(file, "from", counts="hours")
        >>> data.counts.tolist(), data.edges.tolist()
        ([3.0, 0.0, 5.0, 7.0], [-45.0, 45.0, 135.0, 225.0, 315.0])
    """
    require("pandas")
    _check_choice("units", units, PERIODS)
    _check_choice("date_order", date_order, grammar.DATE_ORDERS)
    _check_choice("decimal", decimal, (".", ","))
    if isinstance(missing, str) or not isinstance(missing, Iterable):
        missing = [missing]
    markers = {*grammar.MISSING, *(grammar.normalize(str(m)) for m in missing)} - {""}
    notes: list[str] = []

    # "2" is a column's number, but "2024" is more likely its name.
    names = [n for n in (column, by, counts) if isinstance(n, str)]
    names = [n for n in names if not n.isdecimal() or len(n) > 3]
    find = partial(find_layout, names=names, header=header, missing=markers)
    content = load(source)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        table = from_workbook(content, sheet, find, notes)
    elif sheet is not None:
        raise ReadError(f"{option('sheet', sheet)} needs an xlsx workbook, not text.")
    else:
        text = decode(content, encoding, notes)
        table = from_text(text, delimiter, decimal, find, notes)

    parser = Parser(markers, decimal, date_order, wrap, notes)
    cells, labels, tallies = choose_columns(table, column, by, counts, units, parser)
    return assemble(cells, labels, tallies, units, parser)


def _check_choice(keyword: str, value: str | None, choices: Iterable[str]) -> None:
    if value is not None and value not in choices:
        raise ReadError(
            f"{option(keyword, value)} is not one of {listing(map(repr, choices))}."
        )
