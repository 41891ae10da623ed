"""From days, hours and offsets to times of day and of year, in the zone wanted."""

import re
import zoneinfo
from typing import NamedTuple

import numpy as np

from .bulk import Floats, Indices
from .messages import ReadError, at, option, plural, require
from .table import Column

_NAMES_UTC = re.compile(r"(?i)(?<![a-z])(utc|gmt)(?![a-z])")
_HOUR = np.timedelta64(1, "h")


class Stamps(NamedTuple):
    """The three parts of `grammar.stamp`, for each cell."""

    days: Floats
    hours: Floats
    offsets: Floats

    def share_of_year(self) -> Floats:
        """In days of 365. A date with no time stands for its day: take the middle."""
        year = self.days.astype("datetime64[D]").astype("datetime64[Y]")
        both = np.stack([year, year + np.timedelta64(1, "Y")])
        start, end = both.astype("datetime64[D]").astype(float)
        elapsed = self.days - start + np.nan_to_num(self.hours, nan=12) / 24
        return elapsed * 365 / (end - start)

    def elapsed(self, units: str) -> Floats:
        """`folded`, with the whole turns since some date, if there is one."""
        days = np.nan_to_num(self.days)
        if units == "date":
            years = days.astype("datetime64[D]").astype("datetime64[Y]").astype(float)
            return self.folded(units) + 365 * years
        whole = days * 24 if units == "clock" else (days + 3) // 7 * 168
        return self.folded(units) + whole

    @property
    def instants(self) -> Floats:
        """Hours from 1970 in UTC, to a millisecond; not finite without an offset."""
        return (24 * self.days + np.nan_to_num(self.hours) - self.offsets).round(7)

    def folded(self, units: str) -> Floats:
        """The time of day, of week or of year."""
        if units != "week":
            return self.hours if units == "clock" else self.share_of_year()
        # From Monday 00:00. Day 0 was a Thursday.
        return (self.days + 3) % 7 * 24 + np.nan_to_num(self.hours, nan=12)


def zones(timezone: str) -> tuple[zoneinfo.ZoneInfo | None, zoneinfo.ZoneInfo]:
    """The zone of times that state none, if it is given, and the zone wanted."""
    source, _, target = timezone.rpartition(":")
    try:
        return zoneinfo.ZoneInfo(source) if source else None, zoneinfo.ZoneInfo(target)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ReadError(
            f"{option('timezone', timezone)} is not the IANA name of a zone, such as "
            "Europe/Brussels."
        ) from None


def with_midnights(column: Column, stamps: Stamps, notes: list[str]) -> Stamps:
    """Programs write midnight as a bare date. Too many would be unknown times."""
    bare = np.isnan(stamps.hours) & ~np.isnan(stamps.days)
    if not 0 < bare.sum() <= (~np.isnan(stamps.days + stamps.hours)).sum():
        return stamps
    notes.append(
        f"{at(column, bare)} has no time, and was read as midnight "
        f"({plural(int(bare.sum()), 'such row')})."
    )
    return stamps._replace(hours=np.where(bare, 0, stamps.hours))


def zone_doubts(column: Column, stamps: Stamps) -> list[str]:
    """Tells of times of day that may not be the local ones."""
    stated = np.unique(stamps.offsets[np.isfinite(stamps.offsets)])
    if len(stated) > 1:
        other = np.isfinite(stamps.offsets) & (stamps.offsets != stamps.offsets[0])
        return [
            f"The offsets from UTC differ, and each time was read as it is written. "
            f"{at(column, other)}. For one clock, set {option('timezone')}."
        ]
    if stated.tolist() == [0]:
        remedy = "Europe/Brussels"
    elif not stated.size and _NAMES_UTC.search(str(column.name)):
        remedy = "UTC:Europe/Brussels"
    else:
        return []
    return [
        "The times are in UTC, and were read as they are written. For local time, set "
        f"its zone, as in {option('timezone', remedy)}."
    ]


def in_zone(column: Column, stamps: Stamps, timezone: str, notes: list[str]) -> Stamps:
    """The same instants on the clocks of a zone, with its offsets."""
    pandas, (source, target) = require("pandas"), zones(timezone)
    days, hours, offsets = stamps
    letters = "needs an offset such as +02:00, not the letters of a zone,"
    partial = np.isnan(days + hours), "needs both a date and a time"
    for bad, lack in [partial, (np.isinf(offsets), letters)]:
        if bad.any():
            raise ReadError(f"{at(column, bad)} {lack} for {option('timezone')}.")

    naive = np.isnan(offsets)
    since_midnight = ((hours - np.nan_to_num(offsets)) * 36e8).round()
    utc = days.astype("datetime64[D]") + since_midnight.astype("timedelta64[us]")
    if source is not None:
        placed = pandas.DatetimeIndex(utc).tz_localize(source, "NaT", "NaT")
        if (unclear := naive & placed.isna()).any():
            raise ReadError(
                f"{at(column, unclear)} came twice or never in {source}, as its clocks "
                f"changed. Add its offset, or leave it out with {option('where')}."
            )
        utc = np.where(naive, placed.tz_convert(None).to_numpy(), utc)
    local = _on_clocks(utc, target)
    if source is None and naive.any():
        local = np.where(naive, utc, local)
        summer, index = np.ones(len(local), bool), pandas.DatetimeIndex(local)
        placed = index.tz_localize(target, summer, "shift_forward")
        utc = np.where(naive, placed.tz_convert(None).to_numpy(), utc)
        notes.append(
            f"{at(column, naive)} has no offset, so it was taken to be in {target} "
            f"already ({plural(int(naive.sum()), 'such row')}). If it is in UTC, set "
            f"{option('timezone', f'UTC:{target}')}."
        )
    whole, micro = np.divmod(local.astype(np.int64), 864 * 10**8)
    return Stamps(whole.astype(float), micro / 36e8, (local - utc) / _HOUR)


def cut_at_changes(
    start: Stamps, end: Stamps, timezone: str
) -> tuple[Indices, Stamps, Stamps]:
    """Pieces of arcs in which the clocks do not change: their arcs, starts and ends."""
    first, last, zone = start.instants, end.instants, zones(timezone)[1]

    def offsets(hours: Floats) -> Floats:
        utc = (hours * 36e8).round().astype("datetime64[us]")
        return (_on_clocks(utc, zone) - utc) / _HOUR

    # Clocks change at most once a day, and on a quarter of an hour.
    days = 24 * np.arange(first.min() // 24, last.max() // 24 + 2)
    changing = days[:-1][np.diff(offsets(days)) != 0]
    quarters = np.add.outer(changing, np.arange(96) / 4).ravel()
    changes = quarters[offsets(quarters) != offsets(quarters + 0.25)] + 0.25
    before = np.searchsorted(changes, first, "right")
    counts = np.searchsorted(changes, last) - before + 1
    arc = np.arange(first.size).repeat(counts)
    k = before[arc] + np.arange(arc.size) - (counts.cumsum() - counts)[arc]
    bounds = np.r_[-np.inf, changes, np.inf]
    ends = np.maximum(first[arc], bounds[k]), np.minimum(last[arc], bounds[k + 1])
    offset = offsets(ends[0])
    start, end = (Stamps((t + offset) // 24, (t + offset) % 24, offset) for t in ends)
    return arc, start, end


def _on_clocks(utc: np.ndarray, zone: zoneinfo.ZoneInfo) -> np.ndarray:
    index = require("pandas").DatetimeIndex(utc, tz="UTC")
    return np.asarray(index.tz_convert(zone).tz_localize(None), "datetime64[us]")
