"""What a user can tell the reader where a log does not speak for itself."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from fbc_envs.errors import InputError

SECONDS_PER = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class LogOptions:
    """How to read a log. Whatever is left at None is taken from the file, or asked for.

    Attributes:
        time: The time column, by name or 1-based number; several as "Date,Time" or "1-6".
        period: Seconds between rows, for a log without usable time stamps.
        time_unit: The unit of a numeric time, or of the last field of a time such as 12:30.
        date_order: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "point" or "comma".
        encoding: A text encoding that Python knows, such as "cp1250".
        sheet: The sheet of a workbook, or the one struct or matrix to read from a .mat file.
    """

    time: str | None = None
    period: float | None = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.period is not None and not (math.isfinite(self.period) and self.period > 0):
            raise InputError(f"--period must be a positive number of seconds, not {self.period}.")
        if self.period is not None and self.time is not None:
            raise InputError("Give --time or --period, not both: --period replaces a time column.")
        _check_choice("--time-unit", self.time_unit, SECONDS_PER)
        _check_choice("--date-order", self.date_order, DATE_ORDERS)
        _check_choice("--decimal", self.decimal, ("point", "comma"))
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except LookupError:
                raise InputError(f"Unknown encoding {self.encoding!r}. Examples: utf-8, cp1252, cp1251, gbk.") from None


def _check_choice(option: str, value: str | None, choices: Collection[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{option} must be one of {', '.join(choices)}, not {value!r}.")
