"""Turns dates and clock times, in their usual spellings, into seconds."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbc_envs.errors import InputError
from fbc_logs.reading.cells import is_stamp, tidy
from fbc_logs.reading.options import DATE_ORDERS, SECONDS_PER

_DAY = SECONDS_PER["d"]
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?<!\d)(?<!\d\d\d\d:)(?P<first>\d{1,3}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?"
    r"(?:[.,:](?P<fraction>\d+))?(?: ?(?P<half>[AaPp])\.?[Mm]\b\.?)?"
    r"(?: ?(?:UTC|GMT)?(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?(?![-\d]))?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_COMPACT = re.compile(r"(\d{8})[T_ -]?(\d\d)(\d\d)(\d\d)(?!\d)")


def stamps_to_seconds(
    cells: Sequence[str], lines: NDArray[np.int64], date_order: str | None, unit: str | None
) -> tuple[NDArray[np.float64], list[str]]:
    """Seconds from an arbitrary origin, NaN where unreadable, and notes on how they were read.

    `unit` is that of the last field of a bare time such as 12:30.
    """
    if _ISO.match(cells[len(cells) // 2]):
        moments = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if not any(is_stamp(cells[row]) for row in np.flatnonzero(moments.isna()).tolist()):
            return np.array((moments - moments.min()).total_seconds()), []
    clock = np.full(len(cells), np.nan)
    date_of_row = np.zeros(len(cells), dtype=np.intp)
    dates: dict[str, int] = {}
    cycle = _DAY
    for row, cell in enumerate(cells):
        date = tidy(cell)
        if ":" not in date:
            date = _COMPACT.sub(r"\1 \2:\3:\4", date)
        if match := _CLOCK.search(date):
            date = (date[: match.start()] + " " + date[match.end() :]).strip(" TZ_,-")
            if match["third"] or match["half"] or date:
                clock[row] = _time_of_day(match)
            elif _ends_in_seconds(match, unit, lines[row]):
                clock[row], cycle = _time_of_day(match, ends_in_seconds=True), SECONDS_PER["h"]
            else:
                clock[row] = _time_of_day(match)
        elif any(character.isdigit() for character in date):
            clock[row] = 0.0  # spreadsheets leave out the time at midnight
        date_of_row[row] = dates.setdefault(date, len(dates))
    dated = np.array([any(character.isdigit() for character in date) for date in dates])
    if 2 * np.count_nonzero(dated[date_of_row]) <= np.count_nonzero(np.isfinite(clock)):
        return _unwrapped(np.where(dated[date_of_row], np.nan, clock), cycle)
    days, notes = _days(list(dates), date_of_row, lines, date_order)
    first_day = np.nanmin(days) if np.isfinite(days).any() else 0.0
    return (days - first_day) * _DAY + clock, notes


def _ends_in_seconds(match: re.Match[str], unit: str | None, line: int) -> bool:
    if unit is None and not match["fraction"]:
        raise InputError(
            f"line {line}: {match[0]!r} may be hours:minutes or minutes:seconds. "
            "Name the last field with --time-unit min or --time-unit s."
        )
    return unit != "min"


def _time_of_day(match: re.Match[str], ends_in_seconds: bool = False) -> float:
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = match.groups()
    fields = (0, first, second) if ends_in_seconds else (first, second, third or 0)
    hours, minutes, seconds = map(int, fields)
    if seconds > 60 or (minutes > 59 and not ends_in_seconds):
        return np.nan
    if half:
        hours = hours % 12 + (12 if half in "Pp" else 0)
    if sign:
        hours -= int(sign + zone_hours)
        minutes -= int(sign + (zone_minutes or "0"))
    return 3600.0 * hours + 60.0 * minutes + seconds + (float("." + fraction) if fraction else 0.0)


def _unwrapped(clock: NDArray[np.float64], cycle: float) -> tuple[NDArray[np.float64], list[str]]:
    """A clock that falls by more than half its cycle has passed midnight, or the full hour."""
    known = np.isfinite(clock)
    wraps = np.diff(clock[known], prepend=clock[known][:1]) < -cycle / 2
    if not wraps.any() or clock[known].max() > cycle:
        return clock, []
    clock[known] += cycle * np.cumsum(wraps)
    passed = "midnight" if cycle == _DAY else "the full hour"
    return clock, [f"The clock is taken to pass {passed} {np.count_nonzero(wraps)} time(s)."]


def _days(
    dates: list[str], date_of_row: NDArray[np.intp], lines: NDArray[np.int64], stated: str | None
) -> tuple[NDArray[np.float64], list[str]]:
    """The day number of each row, under the one order of day, month and year that fits."""
    readings = {
        order: np.array([_day_number(date, order, stated is None) for date in dates])
        for order in ((stated,) if stated else DATE_ORDERS)
    }
    readable = {order: int(np.isfinite(days).sum()) for order, days in readings.items()}
    best, *rivals = (order for order in readings if readable[order] == max(readable.values()))
    origin = int(np.argmax(np.isfinite(readings[best])))
    elapsed = {order: days - days[origin] for order, days in readings.items()}
    for rival in rivals:
        differing = np.abs(elapsed[rival] - elapsed[best]) > 0
        if differing.any():
            date = int(np.argmax(differing))
            choices = " or ".join(
                f"--date-order {order} ({datetime.date.fromordinal(int(readings[order][date]))})"
                for order in (best, *rivals)
                if np.isfinite(readings[order][date])
            )
            line = lines[int(np.argmax(date_of_row == date))]
            raise InputError(f"line {line}: the date {dates[date]!r} is ambiguous. Give {choices}.")
    notes = [] if rivals or stated else [f"Dates are read in the order {best}, the one that fits."]
    return readings[best][date_of_row], notes


def _day_number(date: str, order: str, by_custom: bool) -> float:
    """The ordinal of a date, or NaN. `by_custom` rules out spellings that nobody uses."""
    numbers = re.findall(r"\d+", date)
    names = [word[:3] for word in re.findall(r"[a-z]{3,}", date.lower())]
    months = [_MONTHS.index(name) + 1 for name in names if name in _MONTHS]
    if months and len(numbers) == 2:
        year_first = len(numbers[0]) == 4 or (order == "ymd" and not by_custom)
        year, day = numbers if year_first else numbers[::-1]
        month = str(months[0])
    elif len(numbers) == 1 and len(numbers[0]) == 8:
        year, month, day = numbers[0][:4], numbers[0][4:6], numbers[0][6:]
    elif len(numbers) != 3 or max(map(len, numbers)) > 4:
        return np.nan
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    elif (order == "ymd" and len(numbers[2]) == 4) or (order == "mdy" and by_custom and "." in date):
        return np.nan
    else:
        year, month, day = (numbers[order.index(field)] for field in "ymd")
    try:
        century = 2000 if len(year) <= 2 else 0
        return float(datetime.date(int(year) + century, int(month), int(day)).toordinal())
    except (ValueError, OverflowError):
        return np.nan
