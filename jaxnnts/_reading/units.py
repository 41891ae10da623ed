"""The units: their periods, their names for angles, and how people write them."""

import calendar
import math
from bisect import bisect_right
from itertools import accumulate

PERIODS = {
    "radians": math.tau,
    "degrees": 360.0,
    "hours": 24.0,
    "turns": 1.0,
    "clock": 24.0,
    "date": 365.0,
    "compass": 360.0,
    "month": 365.0,
    "day-of-year": 365.0,
    "week": 168.0,
}
TIMES = "clock", "week", "date"  # The units that a timestamp can be read in.
# Plain numbers, in proportion, with the decimals and the sign that they are shown with.
MEASURES = {
    "radians": (3, " rad"),
    "degrees": (1, "°"),
    "hours": (2, " h"),
    "turns": (3, " turns"),
}

POINTS = (
    *("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE"),
    *("S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"),
)

# Spelled out because the names in `calendar` follow the locale.
MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
WEEKDAYS = (
    *("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"),
)
MONTH_EDGES = (0, *accumulate(calendar.monthrange(2001, m)[1] for m in range(1, 13)))


def format_angle(angle: float, units: str) -> str:
    """Writes any real angle as people do, within the turn that starts at zero."""
    period = PERIODS[units]
    if not math.isfinite(angle):
        return str(angle)
    if units in MEASURES:
        digits, sign = MEASURES[units]
        # Wrap after rounding too, so that 359.99 becomes 0.0 and not 360.0.
        return f"{round(angle % period, digits) % period:.{digits}f}{sign}"
    if units == "compass":
        return f"{POINTS[round(angle / 22.5) % 16]} ({format_angle(angle, 'degrees')})"
    if units == "clock":
        hour, minute = divmod(round(angle * 60) % 1440, 60)
        return f"{hour:02}:{minute:02}"
    if units == "week":
        day, minutes = divmod(round(angle * 60), 1440)
        return f"{WEEKDAYS[day % 7][:3]} {format_angle(minutes / 60, 'clock')}"
    day = math.floor(angle) % 365
    month = bisect_right(MONTH_EDGES, day) - 1
    return f"{day - MONTH_EDGES[month] + 1} {MONTHS[month][:3]}"
