"""The public function, which joins the steps of reading."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from jaxnnts._reading.cells import markers
from jaxnnts._reading.conditions import meeting

from . import grammar, times
from .assemble import assemble
from .cells import Parser
from .columns import choose_columns, labels_of
from .conditions import Condition
from .data import AngleData
from .layout import find_layout
from .messages import ReadError, listing, option, require
from .source import ZIP, Source, decode, load, unpack
from .table import Table, from_text, from_workbook
from .units import MEASURES, PERIODS, TIMES

ROWS = "rows"
SECTORS = ("start", "centre", "center")


class _Options(TypedDict, total=False):
    """Those that suit one column or several, for the overloads."""

    by: str | int | None
    weights: str | int | None
    clusters: str | int | None
    exposure: str | int | None
    where: str | Iterable[str]
    missing: str | float | Iterable[str | float]
    period: float | None
    sectors: str | None
    timezone: str | None
    wrap: bool
    date_order: str | None
    decimal: str | None
    delimiter: str | None
    encoding: str | None
    skip: int | None
    header: int | None
    sheet: str | int | None


@overload
def read_angles(
    source: Source,
    column: str | int | None = None,
    *,
    units: str | None = None,
    counts: str | int | None = None,
    **options: Unpack[_Options],
) -> AngleData: ...
@overload
def read_angles(
    source: Source,
    column: list[Any] | tuple[Any, ...],
    *,
    units: str | Sequence[str] | None = None,
    **options: Unpack[_Options],
) -> tuple[AngleData, ...]: ...
def read_angles(
    source: Source,
    column: Any = None,
    *,
    units: str | Sequence[str] | None = None,
    by: str | int | None = None,
    counts: str | int | None = None,
    weights: str | int | None = None,
    clusters: str | int | None = None,
    exposure: str | int | None = None,
    where: str | Iterable[str] = (),
    missing: str | float | Iterable[str | float] = (),
    period: float | None = None,
    sectors: str | None = None,
    timezone: str | None = None,
    wrap: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> AngleData | tuple[AngleData, ...]:
    r"""Reads a column of angles from delimited text or an xlsx workbook.

    The encoding, delimiter, decimal mark and header are found from the content. What
    is left out or assumed is told in the result's `notes`, and what could be read in
    two ways is an error. Rows, columns and sheets are numbered from 1.

    Args:
        source: A path, "-" for standard input, or a text or binary file object. Gzip,
            a zip of one file, or a workbook may unpack to 250 MB.
        column: The column's name, in any case and spacing, or its number. It can be
            left out if only one column could be meant. A list of columns gives a tuple
            of results, from the rows that have them all; `units` may then be a list.
        units: Needed unless the cells show it, which bare numbers never do.

            - "radians", "degrees", "hours": numbers, kept as they are. Degrees may have
              minutes and seconds.
            - "turns": fractions of a turn, such as of a year, kept as they are.
            - "clock": 17:45, 5:45 PM, spreadsheet times, or timestamps at their own
              local time, as hours.
            - "week": timestamps, Mon 17:45, or numbers, as hours from Monday 00:00. A
              date or a weekday with no time is taken at noon.
            - "date": the elapsed share of the date's own year, times 365. A date
              with no time is taken at noon.
            - "day-of-year": 1 to 366. Whole days are taken at noon.
            - "compass": the 16 points, or bearings such as N35E, as degrees clockwise
              from north.
            - "month": English names or 1 to 12, always returned as counts on the
              months of a 365-day year. A column of just 12 counts is read as January
              to December.
        by: A column of group labels, which stay text.
        counts: A column of counts. `column` then holds months, compass points, ranges
            such as 0-90, or equal sectors, in any order. Repeated sectors are added up,
            and absent ones count zero.
        weights: A column of weights for single angles.
        clusters: A column that labels what is independent, such as the visit or the
            day. If no column has that name, "rows" gives each row its own label.
        exposure: A column of how long each row was observed, such as nights or
            seconds. Its events are in `counts` or `weights`. A sector that is absent,
            or whose count or exposure is missing, was then not observed.
        where: Conditions that a row must meet, each a column, one of == != < <= > >=,
            and a number, an ISO date, a time of day or (for == and !=) a text.
        missing: Texts or numbers that mark a missing value, besides the usual ones
            such as NA, NaN, #N/A and "-".
        period: One turn in the file's numbers, such as 36 for tens of degrees. They are
            scaled to `units`, by default degrees.
        sectors: Whether the label of an equal sector is its "centre" (the default) or
            its "start".
        timezone: An IANA name such as "Europe/Brussels", to which timestamps with an
            offset are moved. "UTC:Europe/Brussels" also moves those with none, from
            UTC.
        wrap: Whether to reduce angles modulo the period. Otherwise an angle below
            minus half a turn or above one turn is an error.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        delimiter: One character, "tab", or "space" for any run of whitespace.
        encoding: The encoding of text with no byte-order mark, such as "cp1251". The
            default is UTF-8, falling back on Windows-1252 with a note.
        skip: How many rows to ignore at the top; the next is the header or the data.
        header: The number of the row of column names, or 0 if there is none.
        sheet: The name or number of a workbook's sheet. The default is the first that
            has the columns asked for.

    Returns:
        The angles or counts, in the file's own unit.

    Raises:
        ReadError: If the file cannot be read, is ambiguous, or has no angles.
        ImportError: If a package of the `files` extra is not installed.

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
    several = isinstance(column, list | tuple)
    columns, each = _listed(column), _listed(units)
    each = each * len(columns) if len(each) == 1 else each
    for keyword, value, choices in [
        *(("units", name, PERIODS) for name in each),
        ("sectors", sectors, SECTORS),
        ("date_order", date_order, grammar.DATE_ORDERS),
        ("decimal", decimal, (".", ",")),
    ]:
        if value is not None and value not in choices:
            allowed = listing(map(repr, choices))
            raise ReadError(f"{option(keyword, value)} is not one of {allowed}.")
    if timezone is not None:
        times.zones(str(timezone))
    counted, n = counts is not None, len(columns)
    tabulated = counted or "month" in each
    for wrong, keyword, problem in [
        (not n or len(set(columns)) < n, "column", "must name distinct columns"),
        (len(each) != n, "units", "must be one, or one for each column"),
        (n > 1 and tabulated, "column", "must be one, for counts"),
        (counted and weights is not None, "weights", "is for angles, not counts"),
        (tabulated and clusters is not None, "clusters", "is for angles, not counts"),
        (
            exposure is not None and not counted and weights is None,
            "exposure",
            f"needs each row's events, in {option('counts')} or {option('weights')}",
        ),
        (sectors and not counted, "sectors", f"needs {option('counts')}"),
        (period is not None and not 0 < period < np.inf, "period", "must be positive"),
        (skip is not None and skip < 0, "skip", "must not be negative"),
        (skip and header and header <= skip, "header", "is among the rows to skip"),
    ]:
        if wrong:
            raise ReadError(f"{option(keyword)} {problem}.")

    conditions = [Condition.parse(text) for text in _listed(where) if text is not None]
    asked = [*columns, by, counts, weights, exposure, *(c.column for c in conditions)]
    asked += [clusters] * (clusters != ROWS)
    parser = Parser(
        markers(_listed(missing)), decimal, date_order, timezone, period, wrap
    )
    table = open_table(source, asked, parser, delimiter, encoding, skip, header, sheet)
    parser, notes = replace(parser, epoch=table.epoch), parser.notes
    table = meeting(conditions, table, parser)
    beside = {"weights": weights, "clusters": clusters, "exposure": exposure}
    if clusters == ROWS and not table.has(ROWS):
        del beside["clusters"]
    taken = {k: table.position(v, k) for k, v in beside.items() if v is not None}
    cells, labels, tallies = choose_columns(
        table, columns[0], by, counts, each[0], parser, taken.values()
    )
    angles = [cells, *(table[table.position(name, "column")] for name in columns[1:])]
    events = (
        taken.get("weights") if counts is None else table.position(counts, "counts")
    )
    if exposure is not None and taken["exposure"] == events:
        raise ReadError(f"{option('exposure')} names the column of the events.")
    others = {keyword: table[position] for keyword, position in taken.items()}
    if clusters is not None and "clusters" not in others:
        others["clusters"] = cells.index.to_series().astype(str)
    sectors = sectors and sectors.replace("center", "centre")
    found = assemble(angles, each, labels, tallies, sectors, parser, **others)
    for keyword, setting, suited in [
        ("timezone", timezone, TIMES),
        ("period", period, MEASURES),
    ]:
        if setting is not None and not any(data.units in suited for data in found):
            raise ReadError(f"{option(keyword)} is for the units {listing(suited)}.")
    results = tuple(
        replace(_with_exclusions(d, table, by), notes=tuple(notes)) for d in found
    )
    return results if several else results[0]


def open_table(
    source: Source,
    asked: Iterable[str | int | None],
    parser: Parser,
    delimiter: str | None,
    encoding: str | None,
    skip: int | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Finds the table that has the columns `asked` for."""
    missing, notes = parser.missing, parser.notes
    texts = [name for name in asked if isinstance(name, str)]
    # "2" is a column's number, but "2024" is more likely its name.
    names = [name for name in texts if not name.isdecimal() or len(name) > 3]
    find = partial(find_layout, names=names, header=header, skip=skip, missing=missing)
    content = unpack(load(source))
    if isinstance(content, bytes) and content.startswith(ZIP):
        return from_workbook(content, sheet, find, notes)
    if sheet is not None:
        raise ReadError(f"{option('sheet', sheet)} needs an xlsx workbook, not text.")
    content = decode(content, encoding, notes)
    return from_text(content, delimiter, parser.decimal, find, notes)


def _listed(value: Any) -> list[Any]:
    alone = isinstance(value, str) or not isinstance(value, Iterable)
    return [value] if alone else list(value)


def _with_exclusions(data: AngleData, table: Table, by: str | int | None) -> AngleData:
    if table.kept is None:
        return data
    groups = data.groups
    if by is not None:
        others = replace(table, kept=~table.kept)
        lost = labels_of(others[table.position(by, "by")]).value_counts()
        groups = {
            k: replace(g, n_excluded=int(lost.get(k, 0))) for k, g in groups.items()
        }
    return replace(data, n_excluded=int((~table.kept).sum()), groups=groups)
