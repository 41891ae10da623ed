"""Which rows hold data, and why the others do not."""

import re
from array import array
from collections import defaultdict
from collections.abc import Collection
from itertools import islice, takewhile

import numpy as np

from . import grammar
from .bulk import Mask
from .layout import Layout, fits, has_value, is_comment, key
from .messages import ReadError, listing, on_layout, option, plural, quote, row_list
from .rows import ALIGNED, CELL_END, ROW_END, SPACED, Block, Row, rows_of

_UNIT = re.compile(
    r"[(\[]?(°|deg(rees?|t)?|rad(ians?)?|h(ours?)?|hh:mm(:ss)?|m/s|km/h)[)\]]?"
)
_FORMAT = re.compile(r"\d+[sdn]")  # A width and a type, as in the USGS's files.
_NOT_IN_OUTLINE = re.sub(rb"[a-z0-9#%@`\x1a]", b"", bytes(range(256)))
_LONGEST = 12
_SURE = r"(grand )?totals?|sum|mean|average|median"
_LIKELY = (
    r"avg|mode|count|min(imum)?|max(imum)?|range|sd|se|st(d|dev|andard)|variance"
    r"|spread|resultant|kappa|n|r|p"
)


def find_body(
    blocks: list[Block], layout: Layout, delimiter: str | None, notes: list[str]
) -> list[Block]:
    """Keeps the rows of data, and notes every other row that holds anything."""
    header, start, width, _, data, _ = layout
    headings: set[tuple[str, ...]] = set()  # They come again where files were joined.
    odd_outlines, header_row = {b""}, header.number if header else 0
    skipped: dict[str, array[int]] = defaultdict(lambda: array("i"))
    samples: dict[str, str] = {}
    backwards = (row for block in blocks[::-1] for row in [*block.rows()][::-1])
    last, begun = next((row for row in backwards if row.extent), Row(0, [])), False
    body: list[Block] = []
    for block in blocks:
        # Only rows in doubt are unpacked, which is all that makes a long file quick.
        kept = _plainly_data(block, width, delimiter, odd_outlines)
        kept &= begun & (block.numbers < last.number)
        for k, row in zip(np.flatnonzero(~kept), block.only(~kept).rows(), strict=True):
            words = tuple(map(key, row.cells[: row.extent]))
            length = len(row.cells) if delimiter else width  # No sheet is ragged.
            continued = length > 2 and "as units" in skipped
            if row.number > last.number or row.number == header_row:
                reason = ""
            elif row.number < start:
                reason = "above the table" if words else ""
            elif not words and (width > 1 or not begun):
                reason = "as blank"  # In a single column, a blank row is an empty cell.
            elif words and words in headings and not (width == 1 and has_value(row)):
                reason = "as a repeated header"
            elif _is_remark(row, short=length < width):
                reason = "as commentary"
            elif not begun and _holds_units(row, data, continued):
                reason = "as units"
            elif fits(row, width, delimiter) or not words:
                kept[k] = begun = True
                continue
            else:
                advice = (
                    "Put quotes around a cell that holds the delimiter, or set "
                    f"{option('delimiter')}, {option('header')} or {option('skip')}."
                )
                raise ReadError(
                    f"Row {row.number} has {plural(row.extent, 'cell')} "
                    f"({listing(map(quote, row.cells))}), but the table has "
                    f"{plural(width, 'column')}. {on_layout(advice)}"
                )
            if reason:
                skipped[reason].append(row.number)
                samples.setdefault(reason, " ".join(row.cells).strip())
            titles = reason in ("above the table", "as units")
            if row.number == header_row or (header and titles and not _is_bare(row)):
                headings.add(words)
                odd_outlines.update(_outlines(CELL_END.join(row.cells)))
        body.append(block.only(kept))
    if not begun:
        below = f" below the header in row {header.number}" if header else ""
        raise ReadError(f"The file has no data{below}.")
    if width > 1 and (rows := _summary_rows(body, skipped.get("as blank", ()))):
        skipped["as a summary"].extend(row.number for row in rows)
        samples["as a summary"] = " ".join(rows[0].cells).strip()
        body = [block.only(block.numbers < rows[0].number) for block in body]
    for reason, numbers in skipped.items():
        sample, end = samples[reason], ", ..." if len(numbers) > 1 else "."
        notes.append(
            f"Skipped {row_list(numbers)} {reason}"
            + (f": {quote(sample)}{end}" if sample else ".")
        )
    return body


def _plainly_data(
    block: Block, width: int, delimiter: str | None, odd_outlines: set[bytes]
) -> Mask:
    """Marks rows that fit, and cannot be blank, a comment or a heading."""
    *_, widths = block.cuts()
    fit = widths == width if delimiter in (SPACED, ALIGNED) else widths <= width
    odd = map(odd_outlines.__contains__, _outlines(block.text))
    return fit & ~np.fromiter(odd, bool, len(fit))


def _outlines(text: str) -> list[bytes]:
    """Each row's letters and digits, which no spelling changes; none for a comment."""
    kept = grammar.fold(ROW_END + text).encode("ascii", "ignore")
    kept = kept.translate(None, _NOT_IN_OUTLINE)
    return re.sub(rb"\x1a[#%@`][^\x1a]*", b"\x1a", kept).split(b"\x1a")[1:]


def _is_bare(row: Row) -> bool:
    """Whether a row has no word, and so could come again as data."""
    texts = filter(None, map(grammar.normalize, row.cells))
    return all(text in grammar.MISSING or grammar.kind(text) for text in texts)


def _is_remark(row: Row, short: bool) -> bool:
    if row.cells[0] in ("#", "%"):
        return not has_value(row)
    return is_comment(row) or (short and row.extent == 1 and row.cells[0][0] in "#%")


def _holds_units(row: Row, data: list[Row], continued: bool) -> bool:
    """Whether a row under the header gives units, or goes on from one that did."""
    texts = [grammar.normalize(cell) for cell in row.cells]
    if row.extent > 1 and all(map(_FORMAT.fullmatch, texts[: row.extent])):
        return True
    if {grammar.kind(text) for text in texts} - {None, "compass"}:  # W may be watts.
        return False
    if (set(texts) == {"", "-"} or any(map(_UNIT.fullmatch, texts))) and (
        row.extent > 2 or not has_value(row)
    ):
        return True
    below = {c for r in data if r.number != row.number for c in r.cells if c}
    fresh = below.isdisjoint(row.cells) and grammar.MISSING.isdisjoint(texts)
    return continued and fresh and not has_value(row)


def _summary_rows(body: list[Block], blanks: Collection[int]) -> list[Row]:
    """Those that end the ``body`` and sum it up, given the blank rows' numbers."""
    rows = list(rows_of([block for block in body if block.text][-2:]))[-4 * _LONGEST :]
    if len(rows) < 2:
        return []
    known = [*islice(rows_of(body), 200), *rows]

    def is_new(row: Row, start: int) -> bool:
        """Whether no row above ``start`` has a label like this one's."""
        label = _label(row)
        if grammar.kind(label) not in (None, "compass"):
            above = (other for other in known if other.number < start)
            return not row.cells[0] and all(other.cells[0] for other in above)
        others = [*known, *rows_of(block for block in body if label in block.text)]
        cells = {c for other in others if other.number < start for c in other.cells}
        if grammar.kind(label) and "compass" in map(grammar.kind, cells):
            return False
        return _shape(label) not in map(_shape, cells)

    # With no blank row above them, only their names can show them.
    named = [*takewhile(lambda r: _says(r, f"{_SURE}|{_LIKELY}"), rows[:0:-1])][::-1]
    while named and not all(is_new(row, named[0].number) for row in named):
        del named[0]
    sure = any(_says(row, _SURE) for row in named)
    found = named if sure and len({*map(_label, named)}) == len(named) else []

    for gap in sorted(blanks, reverse=True)[:_LONGEST]:
        foot = [row for row in rows if row.number > gap]
        if len(foot) > min(_LONGEST, len(rows) // 2):
            break
        if len(foot) <= len(found):
            continue
        repeats = len({*map(_label, foot)}) < len(foot)
        if repeats or not all(is_new(row, gap) for row in foot):
            break
        if not any(_says(row, rf"(.* )?({_SURE}|{_LIKELY})\b.*") for row in foot):
            raise ReadError(
                f"Row {foot[0].number} ({quote(' '.join(foot[0].cells))}) is set apart "
                "by a blank row, and may be a summary of the table. Delete it if it "
                "is, or else delete the blank row."
            )
        found = foot
    return found


def _label(row: Row) -> str:
    return next(filter(None, row.cells), "")


def _says(row: Row, pattern: str) -> bool:
    return bool(re.fullmatch(rf"({pattern})[:.]?", grammar.normalize(_label(row))))


def _shape(text: str) -> str:
    return re.sub(r"\d+", "0", text)
