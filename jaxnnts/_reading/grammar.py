"""What one cell can say.

Each parser takes text from `normalize`, and returns NaN if it cannot read it.
"""

import datetime as dt
import re
import unicodedata
from functools import lru_cache
from math import inf, isfinite, isnan, nan

from .units import MONTH_EDGES, MONTHS, POINTS, WEEKDAYS

MISSING = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none"}
    | {"-", "--", "?", "."}
)
DATE_ORDERS = ("dmy", "mdy", "ymd")

_LOOKALIKES = (
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{EM DASH}": "-", "º": "°", "˚": "°"}
    | dict.fromkeys("\N{RIGHT SINGLE QUOTATION MARK}\N{PRIME}", "'")
    | dict.fromkeys("\N{RIGHT DOUBLE QUOTATION MARK}\N{DOUBLE PRIME}", '"')
)
_SUFFIXES = {
    "degrees": re.compile(r" ?(°|deg(rees?)?)$"),
    "radians": re.compile(r" ?rad(ians?)?$"),
    "hours": re.compile(r" ?(h|hrs?|hours?)$"),
    "turns": re.compile(r" ?turns?$"),
}
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?")
_SIXTIETHS = r"[0-5]?\d(?:[.,]\d+(?!\D+\d))?"  # Only the last part has decimals.
_DMS = re.compile(
    rf"([-+]?)(\d{{1,3}})(?: ?[°d:] ?| (?=\d+ \d))({_SIXTIETHS})"
    rf"(?:(?: ?['m:] ?| )({_SIXTIETHS}) ?(?:\"|''|s)?| ?['m])?"
)
_QUADRANT = re.compile(r"([ns]) ?(\d.*?) ?([ew])")
_COMPACT = re.compile(r"((?:19|20)\d{6})[t _]?(\d\d):?(\d\d)?:?(\d\d)?(z|[-+]\d{4})?")
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?$")
_SWAP_MARKS = str.maketrans(",.", ".,")
_TIME = re.compile(
    r"""(?:(?P<date>.+?)(?:,?\ |t))??
    (?P<hour>\d\d?)
    (?:[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?=\ ?[ap]\.?m))
    (?:\ ?(?P<half>[ap])\.?\ ?m\.?)?
    # An offset needs a date or seconds: 10:00-11:00 is a range.
    (?P<zone>(?:\ ?(?:z|utc|gmt|[a-z]{1,3}[sdet]t|hrs?|h|uhr))?
    (?(date)(?:\ ?[-+]\d\d?(?::?\d\d)?)?|(?(second)(?:[-+]\d\d:?\d\d)?)))""",
    re.VERBOSE,
)
_EPOCH = dt.date(1970, 1, 1)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_MONTHS = {
    name.lower()[:length]: str(number)
    for number, name in enumerate(MONTHS, 1)
    for length in (3, 4, None)
}
# The days from 1970 of a week, which began on Monday 5 January.
_WEEK = {
    name.lower()[:length]: day
    for day, name in enumerate(WEEKDAYS, 4)
    for length in (2, 3, 4, 5, None)
} | {"weds": 6}
_BEARINGS = {point.lower(): 22.5 * k for k, point in enumerate(POINTS)}


def fold(text: str) -> str:
    """Folds case and typography, neither of which changes a cell's meaning."""
    if not text.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
        text = unicodedata.normalize("NFKC", text)
    return text.casefold()


def normalize(text: str) -> str:
    return " ".join(fold(text).split())


def number(text: str, decimal: str = ".", *, thousands: bool = False) -> float:
    """Reads a finite number with the given decimal mark."""
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
    if thousands and _THOUSANDS.fullmatch(text):
        text = re.sub("[, ']", "", text)
    return float(text) if _NUMBER.fullmatch(text) and isfinite(float(text)) else nan


def measure(text: str, decimal: str, units: str) -> float:
    """Reads a number that may carry the sign of its unit, such as 12.5° or 12°30′."""
    if units == "degrees" and (parts := _DMS.fullmatch(text)):
        sign, *sizes = parts.groups("0")
        degrees, minutes, seconds = (number(size, decimal) for size in sizes)
        return int(sign + "1") * (degrees + minutes / 60 + seconds / 3600)
    return number(_SUFFIXES[units].sub("", text), decimal)


def amount(text: str) -> float:
    """Reads a number whatever its decimal mark and unit."""
    if not text[-1:].isdigit():
        for suffix in _SUFFIXES.values():
            text = suffix.sub("", text)
    return number(text.replace(",", "."))


def count(text: str, decimal: str) -> float:
    """Reads a whole number, zero or more."""
    value = number(text, decimal, thousands=True)
    return value if 0 <= value < 2**53 and value.is_integer() else nan


def compass(text: str) -> float:
    """Reads "nne" or "north-northeast", or a bearing such as N35E, as degrees."""
    if bearing := _QUADRANT.fullmatch(text):
        pole, size, side = bearing.groups()
        angle = measure(size.replace(",", "."), ".", "degrees")
        east = angle if pole == "n" else 180 - angle
        return (east if side == "e" else -east) % 360 if angle <= 90 else nan
    initials = re.sub("north|south|east|west", lambda word: word[0][0], text)
    return _BEARINGS.get(re.sub("[-. ]", "", initials), nan)


def month(text: str) -> float:
    """Reads a month's name or number as its middle, in days from New Year."""
    m = number(_MONTHS.get(text.rstrip("."), text))
    if m not in range(1, 13):
        return nan
    return (MONTH_EDGES[int(m) - 1] + MONTH_EDGES[int(m)]) / 2


def stamp(text: str, order: str | None) -> tuple[float, float, float]:
    """Reads a date, a time of day or both: days from 1970, hours, and the `offset`.

    A part that is not there is NaN. With no `order`, any that gives a date will do.
    """
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}".format(*compact.groups("00")) + (compact[5] or "")
    time = _TIME.fullmatch(text)
    hours, zone = (_hours(time), offset(time["zone"])) if time else (nan, nan)
    if time and not time["date"]:
        return nan, hours, zone
    orders = [order] if order else DATE_ORDERS
    days = (_day(time["date"] if time else text, each) for each in orders)
    day = next(filter(None, days), None)
    if day is None or (time and isnan(hours)):
        return nan, nan, nan
    return (day - _EPOCH).days, hours, zone


def is_weekday(cell: str) -> bool:
    return normalize(cell).rstrip(".") in _WEEK


def weekday_stamp(text: str, order: str | None) -> tuple[float, float, float]:
    """As `stamp`, where a written weekday is believed, and gives a day that has it."""
    name, rest = re.split(r"[., ]+(?:at )?|$", text, maxsplit=1)
    if name in _WEEK:
        day, hours, zone = stamp(rest, order)
        if not rest or not (isnan(day) and isnan(hours)):
            return _WEEK[name], hours, zone
    return stamp(text, order)


def lacks_year(text: str, unless_weekday: bool) -> bool:
    """Whether it has a day and a month but no year; perhaps also no weekday."""
    time = _TIME.fullmatch(text)
    date = (time["date"] or "") if time else text
    fields = _fields(_WEEKDAY.sub("", date))
    yearless = len(fields) == 2 and any(field in _MONTHS for field in fields)
    return yearless and not (unless_weekday and _WEEKDAY.match(date))


def _fields(date: str) -> list[str]:
    return re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", date))


def offset(text: str) -> float:
    """Hours ahead of UTC at the end of a time; infinite for letters such as EST."""
    if found := _OFFSET.search(text):
        return int(found[1] + "1") * (int(found[2]) + int(found[3] or 0) / 60)
    if text.endswith(("z", "utc", "gmt")):
        return 0
    return inf if text.endswith("t") else nan


@lru_cache(maxsize=4096)  # Finding a layout asks again and again.
def kind(cell: str) -> str | None:
    """Returns the units that a cell shows, "number", "timestamp", or None for words."""
    text = normalize(cell)
    if not isnan(amount(text)):
        return "degrees" if _SUFFIXES["degrees"].search(text) else "number"
    if "°" in text and _DMS.fullmatch(text):
        return "degrees"
    day, hours, _ = stamp(text, None)
    if not isnan(hours):
        return "clock" if isnan(day) else "timestamp"
    if not isnan(compass(text)):
        return "compass"
    if not isnan(month(text)):
        return "month"
    if not isnan(day):
        return "date"
    # A name alone, such as "sun" or "sat", may be a heading.
    return None if isnan(weekday_stamp(text, None)[1]) else "week"


def _hours(time: re.Match[str]) -> float:
    hour = int(time["hour"])
    if time["half"]:
        if hour > 12:
            return nan
        hour = hour % 12 + 12 * (time["half"] == "p")
    seconds = float((time["second"] or "0").replace(",", "."))
    return hour + int(time["minute"] or 0) / 60 + seconds / 3600


@lru_cache(maxsize=4096)  # Timestamps repeat their dates.
def _day(text: str, order: str) -> dt.date | None:
    """Reads a date, using `order` only where the text leaves it open.

    The parsers of pandas and dateutil take the order as a hint, and swap day and month
    in the rows where it fails. Here such a row is unreadable.
    """
    text = _WEEKDAY.sub("", text)
    if re.fullmatch(r"(1[6-9]|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if not re.fullmatch(r"[-/.,: a-z\d]+", text) or re.match(r"\d\d?:", text):
        return None
    fields = _fields(text)
    named = [field in _MONTHS for field in fields]
    # A day and month with no year, but not Mar-21: spreadsheets write March 2021 so.
    if len(fields) == 2 and any(named) and not (named[0] and "-" in text):
        leap = sorted(_MONTHS.get(field, field) for field in fields) == ["2", "29"]
        fields.append("2000" if leap else "2001")
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4 and not named[0]:
        order = "ymd"
    elif named[0]:
        order = "mdy"
    elif named[1] and (order != "ymd" or len(fields[2]) == 4):
        order = "dmy"
    y, m, d = (fields[order.index(part)] for part in "ymd")
    if len(y) not in (2, 4):
        return None
    try:
        # POSIX takes 69 to 99 for the 1900s.
        year = int(y) if len(y) == 4 else 1969 + (int(y) - 69) % 100
        return dt.date(year, int(_MONTHS.get(m, m)), int(d))
    except (ValueError, OverflowError):
        return None
