"""Turns a log's time columns into seconds."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import InputError
from fbc_logs.reading.cells import tidy, to_numbers
from fbc_logs.reading.columns import words
from fbc_logs.reading.layout import Column
from fbc_logs.reading.options import SECONDS_PER, LogOptions
from fbc_logs.reading.stamps import stamps_to_seconds

_UNIT_SPELLINGS = {
    "ns": r"ns|nanos(ec(ond)?s?)?",
    "us": r"[uμ]s(ec)?|micros(ec(ond)?s?)?",
    "ms": r"ms(ecs?)?|millis(ec(ond)?s?)?",
    "s": r"s|se[ck]s?|seconds?|mm:ss.*",
    "min": r"min(ute)?s?|hh:mm",
    "h": r"h|hrs?|hours?",
    "d": r"d|days?",
}
# An epoch time from 2001 to 2096 lies between 1 and 4 thousand million seconds.
_EPOCH = (1e9, 4e9)
# A spreadsheet counts days from 1900, and MATLAB's datenum from the year 0; these are the years 1982 to 2091.
_SERIAL_DAYS = {"spreadsheet": (30_000, 70_000), "MATLAB": (723_960, 763_960)}
_TAKEN_AS_SECONDS = "The time has no unit and is read as seconds (--time-unit sets it)."


def join_stamps(columns: Sequence[Column], cells: Sequence[list[str]]) -> list[str]:
    """One time stamp per row from one column, or from a date and a time in several."""
    if len(columns) == 1:
        return cells[0]
    patterns = {2: "{} {}", 3: "{}:{}:{}", 4: "{} {}:{}:{}", 6: "{}/{}/{} {}:{}:{}"}
    kinds = [column.kind for column in columns]
    if len(columns) == 2 and kinds[1] == "number" and _unit_of(columns[1]) == "ms":
        return [f"{tidy(a)}.{tidy(b):0>3}" for a, b in zip(*cells, strict=True)]
    if len(columns) not in patterns or (len(columns) == 2 and "stamp" not in kinds):
        raise InputError(
            "--time takes one column, or a date and a time, or a time and its milliseconds, or "
            "hour, minute and second, alone or after a date or after year, month and day."
        )
    return [patterns[len(columns)].format(*map(tidy, row)) for row in zip(*cells, strict=True)]


def to_seconds(
    columns: Sequence[Column],
    stamps: list[str],
    lines: NDArray[np.int64],
    options: LogOptions,
    decimal: str | None,
) -> tuple[NDArray[np.float64], list[str]]:
    """Seconds from an arbitrary origin, NaN where unreadable, and notes on how they were read."""
    column = columns[0]
    unit = options.time_unit or _unit_of(column)
    compact = re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d{7}", tidy(stamps[len(stamps) // 2]))
    if len(columns) > 1 or column.kind == "stamp" or (compact and not unit):
        return stamps_to_seconds(stamps, lines, options.date_order, unit)
    values, typed_unit = to_numbers(stamps, lines, options.decimal, decimal)
    known = values[np.isfinite(values)]
    if known.size < 2:
        return values, []
    notes = []
    unit = unit or _unit_named(typed_unit)
    if unit is None:
        unit, note = _unit_by_size(known, column.unit or typed_unit, column)
        notes.append(note)
    seconds = (values - known[0]) * SECONDS_PER[unit]
    # Ten decimals of a day, as spreadsheets write them, leave microseconds of rounding noise.
    return np.round(seconds, 3 if unit == "d" else 9), notes


def _unit_named(word: str) -> str | None:
    matching = (unit for unit, form in _UNIT_SPELLINGS.items() if re.fullmatch(form, word.lower()))
    return next(matching, None)


def _unit_of(column: Column) -> str | None:
    if column.unit:
        return _unit_named(column.unit)
    named = words(column.name)
    return _unit_named(named[-1]) if named and "of" not in named else None  # not "time of day"


def _unit_by_size(known: NDArray[np.float64], label: str, column: Column) -> tuple[str, str]:
    typical = float(np.median(known))
    for unit in ("s", "ms", "us", "ns"):
        if _EPOCH[0] <= typical * SECONDS_PER[unit] <= _EPOCH[1]:
            return unit, f"The time is read as an epoch time in {unit} (--time-unit sets it)."
    if label:
        raise InputError(
            f"the unit {label!r} of column {column} is not a known unit of time. "
            f"Give --time-unit: {', '.join(SECONDS_PER)}."
        )
    for program, (first, last) in _SERIAL_DAYS.items():
        if first <= typical <= last and np.median(np.diff(known)) < 0.05:
            raise InputError(
                f"the times in column {column}, such as {known[0]}, may be {program} dates or "
                "seconds. Give --time-unit d or --time-unit s."
            )
    return "s", _TAKEN_AS_SECONDS


def unit_doubt(notes: Sequence[str], period: float) -> str | None:
    """A warning where a time without a unit was read as seconds, but steps as a counter of milliseconds would."""
    whole_minutes = period % 60 == 0 and period % 500 != 0
    if _TAKEN_AS_SECONDS not in notes or period < 50 or whole_minutes:
        return None
    return (
        f"The time has no unit and advances by {period:g} a row, which looks like milliseconds (ms). It is read as "
        "seconds; give --time-unit ms or --time-unit s."
    )
