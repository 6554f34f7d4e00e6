"""Opens a text file or a workbook as numbered rows of text cells."""

import csv
import datetime
import re
import warnings
import zipfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from fbc_envs.errors import InputError
from fbc_logs.reading.cells import is_value
from fbc_logs.reading.encoding import find_encoding
from fbc_logs.reading.options import LogOptions

MAX_BYTES = 1_000_000_000
MAX_ROWS = 10_000_000
SAMPLE_ROWS = 400
_HEAD_BYTES = 1 << 18

Row = tuple[int, list[str]]

# A date with its clock time is one cell, and so is a name with its bracketed unit.
_WORD = re.compile(
    r'"([^"]*)"'
    r"|(\d+[-/.]\w+[-/.]\d+ +\d+:\S+(?: [AaPp][Mm]\b)?"
    r"|\d+:\S+ [AaPp][Mm]\b"
    r"|[^\s(\[]+ ?(?:\([^()]*\)|\[[^\[\]]*\])(?!\S)"
    r"|\S+)"
)
_NEEDS_CARE = re.compile(r'[":(\[]')


@dataclass(frozen=True)
class Rows:
    """A file's rows with their line numbers.

    `spaced` marks cells that only white space separates, where a missing cell shifts the rest.
    """

    rows: Iterator[Row]
    spaced: bool = False
    notes: tuple[str, ...] = ()


@contextmanager
def open_rows(path: Path, options: LogOptions) -> Iterator[Rows]:
    """Streams the rows of `path`; the content, not the file name, decides the format."""
    if not path.is_file():
        raise InputError("this is not a file." if path.exists() else "there is no such file.")
    _check_size(path.stat().st_size, "the file")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a locked workbook. Save it as xlsx or CSV.")
    if head.startswith(b"PK\x03\x04"):
        with closing(_workbook_rows(path, options.sheet)) as rows:
            yield Rows(rows)
        return
    encoding, guessed = find_encoding(head, options.encoding)
    notes = (f"The text is not Unicode; read as {encoding} (--encoding sets it).",) * guessed
    _check_row_count(path)
    with path.open(encoding=encoding, errors="replace") as text:
        lines = (line.replace("\0", "") for line in text)
        sample = list(islice(lines, SAMPLE_ROWS))
        delimiter = _find_delimiter(sample)
        yield Rows(_split(chain(sample, lines), delimiter), delimiter is None, notes)


def _check_size(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{what} holds {size / 1e6:,.0f} MB, over the limit of {MAX_BYTES / 1e6:,.0f} MB. "
            "Export fewer columns or a shorter span."
        )


def _check_row_count(path: Path) -> None:
    feeds = returns = 0
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            feeds += block.count(b"\n")
            returns += 0 if feeds else block.count(b"\r")
            if max(feeds, returns) > MAX_ROWS:
                raise InputError(f"the file is over the limit of {MAX_ROWS:,} lines. Export a shorter span.")


def _find_delimiter(sample: list[str]) -> str | None:
    """The cell separator, or None for white space."""
    filled = [line for line in sample if any(character.isdigit() for character in line)]
    lines = filled[-50:]
    for delimiter in "\t;|":
        split = [line.replace('"', "").split(delimiter) for line in lines]
        if 2 * sum(sum(map(is_value, cells)) >= 2 for cells in split) > len(lines):
            return delimiter

    # Commas and spaces also occur inside cells, so take the one that leaves more readable.
    def readable(delimiter: str | None) -> int:
        rows = (row for line in lines for _, row in _split([line[:10_000]], delimiter))
        cells = (cell for row in rows if len(row) > 1 for cell in row)
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_value(cell))

    return "," if readable(",") >= readable(None) else None


def _split(lines: Iterable[str], delimiter: str | None) -> Iterator[Row]:
    if delimiter is None:
        for number, line in enumerate(lines, 1):
            if _NEEDS_CARE.search(line):
                yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
            else:
                yield number, line.split()
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # A note may span a few lines; a stray quote swallows the rows that follow it.
            if reader.line_num > start and _holds_rows(cells, delimiter):
                raise csv.Error
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {start} opens a quotation mark that it does not close, or is far too long.") from None


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    continued = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(is_value, line.split(delimiter))) >= 2 for line in continued)


def _workbook_rows(path: Path, sheet: str | None) -> Generator[Row, None, None]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(sum(item.file_size for item in archive.infolist()), "unpacked, the file")
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for number, row in enumerate(_sheet(book, sheet).iter_rows(values_only=True), 1):
                yield number, [_as_text(cell) for cell in row]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip or XML error it meets
        raise InputError(f"this archive is not a readable xlsx workbook ({error}).") from error


def _sheet(book: Any, name: str | None) -> Any:
    filled = []
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers declare a size that hides most rows
        rows = sheet.iter_rows(max_row=SAMPLE_ROWS, values_only=True)
        if any(sum(is_value(_as_text(cell)) for cell in row) >= 2 for row in rows):
            filled.append(sheet)
    if not filled:
        raise InputError("no sheet of the workbook has rows of data.")
    chosen = [s for s in filled if name is None or s.title.casefold() == name.casefold()]
    if len(chosen) != 1:
        problem = "several sheets hold data" if chosen else f"no sheet of data is named {name!r}"
        choices = ", ".join(repr(sheet.title) for sheet in filled)
        raise InputError(f"{problem}. Choose with --sheet: {choices}.")
    return chosen[0]


def _as_text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(cell)
