"""The rows of an xlsx workbook or a DataFrame, as text."""

import datetime
import warnings
import zipfile
from collections.abc import Generator, Hashable, Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from fbc_envs.errors import InputError
from fbc_logs.reading.cells import is_value
from fbc_logs.reading.limits import check_size
from fbc_logs.reading.sampling import both_ends, holds_readings, read_ahead

_BLANK_COLUMNS = 100  # so many in a row end the table


def workbook_rows(path: Path, name: str | None) -> Generator[tuple[int, list[str]], None, None]:
    """The numbered rows of the sheet of this name, or of the only one with data."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            check_size(sum(item.file_size for item in archive.infolist()), "unpacked, the file")
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet, width = _sheet(book, name)
            for number, row in enumerate(sheet.iter_rows(max_col=width, values_only=True), 1):
                if row.count(None) < width:
                    yield number, [_as_text(cell) for cell in row]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip or XML error it meets
        raise InputError(f"this archive is not a readable xlsx workbook ({error}).") from error


def _sheet(book: Any, name: str | None) -> tuple[Any, int]:
    """With its table's width. A formatted cell in the last column would pad every row to 16,384 cells."""
    widths = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers declare a size that hides most rows
        rows = (
            {place: _as_text(cell) for place, cell in enumerate(row, 1) if cell is not None}
            for row in sheet.iter_rows(values_only=True)
        )
        # Formatting alone can fill a sheet to its last row, so an empty row does not prolong the search.
        sample = both_ends(read_ahead(rows, lambda row: not row or holds_readings(list(row.values()))))
        if any(sum(map(is_value, row.values())) >= 2 for row in sample):
            used = sorted({place for row in sample for place, cell in row.items() if cell.strip()})
            widths[sheet] = next((last for last, after in pairwise(used) if after - last > _BLANK_COLUMNS), used[-1])
    if not widths:
        raise InputError("no sheet of the workbook has rows of data.")
    chosen = [sheet for sheet in widths if name is None or sheet.title.casefold() == name.casefold()]
    if len(chosen) != 1:
        problem = "several sheets hold data" if chosen else f"no sheet of data is named {name!r}"
        choices = ", ".join(repr(sheet.title) for sheet in widths)
        raise InputError(f"{problem}. Choose with --sheet: {choices}.")
    return chosen[0], widths[chosen[0]]


def frame_header(label: Hashable) -> str:
    """A column's label as a name that cannot pass for data."""
    return f"column {label}" if is_value(str(label)) else str(label)


def frame_rows(frame: pd.DataFrame) -> Iterator[tuple[int, list[str]]]:
    """The header, then the rows from 1. An index with a name, or of times, is a further column at the end."""
    columns = [(frame_header(label), column) for label, column in frame.items()]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level).to_series()
        if name not in frame.columns and (name is not None or index.dtype.kind in "mM"):
            columns.append((frame_header(name or "time"), index))
    header, cells = [], []
    for name, column in columns:
        lasting = column.dtype.kind == "m"
        values = column.dt.total_seconds() if lasting else column
        header.append(f"{name} (s)" if lasting else name)
        cells.append(map(_as_text, values.astype(object).where(values.notna(), None)))
    return enumerate(chain([header], map(list, zip(*cells, strict=True))))


def _as_text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(cell)
