"""Finds the table in a file: its title rows, header, units and first row of data."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from fbc_envs.errors import InputError
from fbc_logs.reading.cells import decimal_mark, is_stamp, is_value, tidy
from fbc_logs.reading.limits import SAMPLE_ROWS
from fbc_logs.reading.rows import Row, Rows
from fbc_logs.reading.sampling import both_ends, holds_readings, read_ahead

_BRACKETED = re.compile(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.{0,6}[%°/].{0,6}|-+|[mnu]?s|sec(ond)?s?|min(ute)?s?|h(ours?)?|hh:mm.*"
    r"|deg ?[cf]|[kcf]|[km]?[wva]|m?bar|k?pa|ppm|rpm|hz|percent",
    re.IGNORECASE,
)
_NO_READING = re.compile(r"bad.*|#.*[!?]|#n/a|n/?a|nan|null|none|-?inf|unavailable|unknown|-+", re.IGNORECASE)
_UNPRINTABLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class Column:
    """One column; `kind` says what its first rows hold: "number", "stamp", "text" or "blank"."""

    index: int
    header: str
    name: str
    unit: str
    kind: str

    def __str__(self) -> str:
        return f"{self.index + 1} {self.header!r}" if self.header else str(self.index + 1)


@dataclass(frozen=True)
class Table:
    """The columns of a log, its rows of data, and the decimal mark that its first rows use."""

    columns: tuple[Column, ...]
    rows: Iterator[Row]
    decimal: str | None


def find_table(source: Rows) -> Table:
    """Reads the first rows of `source` to learn its layout; the rest stays unread."""
    read = read_ahead((row for row in source.rows if "".join(row[1]).strip()), lambda row: holds_readings(row[1]))
    sample = both_ends(read)
    if not sample:
        raise InputError("the file is empty.")
    typical = [cells for _, cells in sample if holds_readings(cells)]
    typical = typical or [cells for _, cells in sample if sum(map(is_value, cells)) >= 2]
    if not typical:
        raise InputError(
            f"no rows of data found: no line up to line {sample[-1][0]} holds two numbers "
            "separated by commas, semicolons, tabs or spaces."
        )
    width = Counter(map(len, typical)).most_common(1)[0][0]
    typical = [cells for cells in typical if len(cells) == width]
    kinds = [_kind([cells[index] for cells in typical]) for index in range(width)]
    valued = [index for index, kind in enumerate(kinds) if kind in ("number", "stamp")]
    first = _first_data_row([cells for _, cells in sample], valued)
    first += (len(read) - len(sample)) * (first >= SAMPLE_ROWS)
    headers, units = _header(read[:first], valued, source.spaced)
    width = max(width, len(headers))
    kinds += ["blank"] * (width - len(kinds))
    columns = tuple(
        new_column(index, _cell(headers, index), _cell(units, index), kinds[index]) for index in range(width)
    )
    decimal = decimal_mark(cells[index] for cells in typical for index in valued)
    return Table(columns, chain(read[first:], source.rows), decimal)


def _cell(cells: list[str], index: int) -> str:
    return tidy(cells[index]) if index < len(cells) else ""


def _kind(cells: list[str]) -> str:
    values = [cell for cell in cells if is_value(cell)]
    if len(values) <= 0.1 * len(cells):
        return (
            "text"
            if any(tidy(cell) and not _NO_READING.fullmatch(tidy(cell)) for cell in set(cells) - {*values})
            else "blank"
        )
    return "stamp" if 2 * sum(map(is_stamp, values)) > len(values) else "number"


def _first_data_row(rows: list[list[str]], valued: list[int]) -> int:
    counts = [sum(is_value(_cell(cells, index)) for index in valued) for cells in rows]
    # A title can hold two numbers, but hardly three titles running.
    runs = (row for row in range(len(rows)) if min(counts[row : row + 3]) >= 2)
    first = next(runs, counts.index(max(counts)))
    while first > 0 and _is_damaged_data(rows[first - 1], valued):
        first -= 1
    return first


def _is_damaged_data(cells: list[str], valued: list[int]) -> bool:
    readings = [_cell(cells, index) for index in valued]
    if len(cells) <= max(valued, default=0):  # A logger that is down may write the time alone.
        return bool(cells) and all(is_value(cell) for cell in cells)
    if is_value(readings[0]) or any(map(is_stamp, readings)):
        return True
    return all(not cell or is_value(cell) or _NO_READING.fullmatch(cell) for cell in readings)


def _header(above: list[Row], valued: list[int], spaced: bool) -> tuple[list[str], list[str]]:
    """The names and the row of units, either of which may be empty."""
    units: list[str] = []
    for line, cells in reversed(above[-3:]):
        cells = _uncommented(cells, spaced)
        filled = [tidy(cell) for cell in cells if tidy(cell)]
        if not units and line > above[0][0] and _are_units(filled):
            units = cells
        elif len(filled) >= max(2, len(valued) - 1) or (not spaced and len(filled) == len(cells) >= 3):
            if len(cells) > valued[-1]:
                # Names with spaces in them cannot be matched to space-separated cells.
                return ([], []) if spaced and len(cells) > valued[-1] + 2 else (cells, units)
            if not spaced:
                raise InputError(
                    f"line {line} names {len(cells)} columns, but the rows below it have "
                    f"{valued[-1] + 1}. If commas mark decimals, export with semicolons."
                )
    return [], []


def _uncommented(cells: list[str], spaced: bool) -> list[str]:
    if spaced and cells[0] in ("#", "%", "//"):
        return cells[1:]
    return [re.sub(r"^# ?(?=\w)", "", cells[0]), *cells[1:]]


def _are_units(cells: list[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def new_column(index: int, header: str, unit: str, kind: str) -> Column:
    """A column whose unit is in brackets after its name, or else is `unit`."""
    header, unit = (" ".join(_UNPRINTABLE.sub(" ", text).split()) for text in (header, unit))
    match = _BRACKETED.fullmatch(header) if len(header) < 200 else None
    if match and match[1]:
        return Column(index, header, match[1], match[2].strip(), kind)
    return Column(index, header, header or f"column {index + 1}", unit.strip("()[]-"), kind)
