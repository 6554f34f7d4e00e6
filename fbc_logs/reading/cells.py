"""Turns text cells into numbers: decimal marks, thousands, units and on/off states."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbc_envs.errors import InputError

_STATES = {"on": "1", "off": "0", "true": "1", "false": "0", "open": "1", "closed": "0"}
_NUMBER_AND_UNIT = re.compile(
    r"([+-]?[.,]?\d(?:[\d.,']| (?=\d{3}))*(?:[eE][+-]?\d+)?) ?((?:[%°]|[^\W\d_])[^\s,;:|]{0,11})?"
)
_COMPACT_STAMP = re.compile(r"\d{8}T\d")  # would pass for a number with a unit
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{point}]\d*)?|[{point}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, point, group in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PYTHON = {"point": str.maketrans("", "", ",' "), "comma": str.maketrans(",", ".", ".' ")}
_CLOCK = r"\d{1,4}:\d\d(?::\d\d?)?(?:[.,:]\d+)?(?: ?[AaPp]\.?[Mm]\.?)? ?(?:[A-Z]{1,4})?(?:[+-][\d:]+)?"
_DATE = (
    r"(?:[A-Za-z]{3,9},? )?(?:\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d{1,4}[日.]?"
    r"|\d\d?[-/. ]*[^\W\d]{3,9}[-/., ]*\d{2,4}|\d{8}"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.? +\d\d?(?:,? \d{4})?)"
)
_STAMP = re.compile(rf"{_DATE}(?:(?:,? +|[T_:-])(?:{_CLOCK}(?: \d{{4}})?|\d{{6}}Z?))?|{_CLOCK}")


def tidy(cell: str) -> str:
    """The cell without padding, and with full-width and typographic forms made plain."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\ufeff", "")
    return cell.strip()


def _number_and_unit(cell: str) -> tuple[str, str]:
    cell = tidy(cell)
    match = None if _COMPACT_STAMP.match(cell) else _NUMBER_AND_UNIT.fullmatch(_STATES.get(cell.lower(), cell))
    return (match[1], match[2] or "") if match else ("", "")


@lru_cache(maxsize=1 << 14)  # Finding the layout asks about each cell several times.
def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    number, _ = _number_and_unit(cell)
    return any(spelling.fullmatch(number) for spelling in _SPELLINGS.values())


def is_stamp(cell: str) -> bool:
    """Whether the cell looks like a date, a clock time or both."""
    return not is_number(cell) and _STAMP.fullmatch(tidy(cell)) is not None


def is_value(cell: str) -> bool:
    """Whether the cell is data rather than a name or a remark."""
    return is_number(cell) or is_stamp(cell)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that more cells insist on, or None if they do not say, as 12 and 1,234 do not."""
    lead = 0
    for cell in cells:
        number, _ = _number_and_unit(cell)
        lead += bool(_SPELLINGS["point"].fullmatch(number))
        lead -= bool(_SPELLINGS["comma"].fullmatch(number))
    return None if lead == 0 else "point" if lead > 0 else "comma"


def to_numbers(
    cells: Sequence[str], lines: NDArray[np.int64], stated: str | None, elsewhere: str | None
) -> tuple[NDArray[np.float64], str]:
    """A column's numbers, NaN where a cell holds none, and the unit typed beside them.

    Args:
        cells: The column.
        lines: The line of each cell, for messages.
        stated: The decimal mark that the user gave.
        elsewhere: The decimal mark of the table as a whole.
    """
    if (stated or elsewhere) != "comma":
        values = _plain_numbers(cells)
        if values is not None:
            return values, ""
    parts = {cell: _number_and_unit(cell) for cell in set(cells)}
    mark = stated or decimal_mark(parts)
    if mark is None:
        # 1,234 or 1.234 is read as a fraction only if nothing in the table speaks against it.
        doubtful = {"point": ",", "comma": ".", None: ","}[elsewhere]
        for cell, line in zip(cells, lines, strict=True):
            if doubtful in parts[cell][0]:
                raise InputError(
                    f"line {line}: the {doubtful!r} in {cell!r} may mark decimals or thousands. "
                    "Name the decimal mark with --decimal point or --decimal comma."
                )
        mark = elsewhere or "point"
    units = Counter(parts[cell][1] for cell in cells if parts[cell][0])
    unit = max(units, key=units.__getitem__, default="")
    known = {
        cell: float(number.translate(_TO_PYTHON[mark]))
        for cell, (number, suffix) in parts.items()
        if suffix in ("", unit) and _SPELLINGS[mark].fullmatch(number)
    }
    return _finite(np.array([known.get(cell, np.nan) for cell in cells])), unit


def _plain_numbers(cells: Sequence[str]) -> NDArray[np.float64] | None:
    """The fast path: a column whose every number Python reads as it stands."""
    with suppress(ValueError):
        return _finite(np.array(cells, dtype=np.float64))
    texts = np.array(cells, dtype=object)
    plain = pd.notna(pd.to_numeric(texts, errors="coerce"))
    if any(map(is_number, set(texts[~plain]))):
        return None
    # pandas only tells which cells are numbers: its own conversion can be off in the last digit.
    with suppress(ValueError):
        return _finite(np.where(plain, texts, np.nan).astype(np.float64))
    return None


def _finite(values: NDArray[np.float64]) -> NDArray[np.float64]:
    # Historians write the largest float, about 3.4e38, for a failed reading.
    return np.where(np.abs(values) < 1e30, values, np.nan)
