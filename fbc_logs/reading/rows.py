"""Opens a text file, a workbook, a .mat file or a DataFrame as numbered rows of text cells."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest
from pathlib import Path

import pandas as pd

from fbc_envs.errors import InputError
from fbc_logs.reading.cells import is_value
from fbc_logs.reading.encoding import find_encoding
from fbc_logs.reading.influx import influx_rows, is_influx_header, is_line_protocol, point_rows
from fbc_logs.reading.limits import check_row_count, check_size
from fbc_logs.reading.matlab import is_matlab, matlab_frame
from fbc_logs.reading.options import LogOptions
from fbc_logs.reading.pairs import holds_pairs, pair_rows
from fbc_logs.reading.sampling import both_ends, holds_readings, read_ahead
from fbc_logs.reading.sheets import frame_rows, workbook_rows

_HEAD_BYTES = 1 << 18
_HEADER_ROWS = 30  # within which the header of an InfluxDB export stands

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
    `timed` says that the format itself puts the time in the first column.
    """

    rows: Iterator[Row]
    spaced: bool = False
    notes: tuple[str, ...] = ()
    timed: bool = False


@contextmanager
def open_rows(path: Path | pd.DataFrame, options: LogOptions, wanted: Collection[str]) -> Iterator[Rows]:
    """Streams the rows of `path`; the content, not the file name, decides the format. `wanted` are columns' names."""
    with _opened(path, options, wanted) as source:
        head = list(islice(source.rows, _HEADER_ROWS))
        rows = chain(head, source.rows)
        yield replace(source, rows=influx_rows(rows) if any(is_influx_header(cells) for _, cells in head) else rows)


@contextmanager
def _opened(path: Path | pd.DataFrame, options: LogOptions, wanted: Collection[str]) -> Iterator[Rows]:
    if not isinstance(path, Path):
        yield Rows(frame_rows(path))
        return
    if not path.is_file():
        raise InputError("this is not a file." if path.exists() else "there is no such file.")
    check_size(path.stat().st_size, "the file")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a locked workbook. Save it as xlsx or CSV.")
    if head.startswith(b"PK\x03\x04"):
        with closing(workbook_rows(path, options.sheet)) as rows:
            yield Rows(rows)
        return
    if is_matlab(path, head):
        frame, notes = matlab_frame(path, options.sheet, wanted)
        yield Rows(frame_rows(frame), notes=notes)
        return
    encoding, guessed = find_encoding(head, options.encoding)
    notes = (f"The text is not Unicode; read as {encoding} (--encoding sets it).",) * guessed
    check_row_count(path)
    with path.open(encoding=encoding, errors="replace") as text:
        lines = (line.replace("\0", "") for line in text)
        # A firmware's log opens with pages of its configuration, so named values are looked for further down.
        opening = head.decode(encoding, errors="replace").replace("\0", "").splitlines()[:-1]
        if is_line_protocol(opening):
            yield Rows(point_rows(lines), notes=notes)
            return
        if holds_pairs(opening):
            named, timed = pair_rows(opening, lines)
            yield Rows(named, notes=notes, timed=timed)
            return
        sample = read_ahead(lines, _has_readings)
        delimiter = _find_delimiter(both_ends(sample))
        split = _split(chain(sample, lines), delimiter)
        labview = bool(sample) and sample[0].startswith("LabVIEW Measurement")
        yield Rows(_after_labview_header(split) if labview else split, delimiter is None, notes, timed=labview)


def _after_labview_header(rows: Iterator[Row]) -> Iterator[Row]:
    """The row of names, with the units that the header gave, and the data."""
    units = [""]
    for line, cells in rows:
        if cells[:1] == ["Y_Unit_Label"]:
            units = cells
        elif cells[:1] == ["X_Value"]:
            named = zip_longest(cells, ["s", *units[1 : len(cells)]])
            yield line, [f"{name} ({unit})" if unit else name for name, unit in named]
            yield from rows


def _has_readings(line: str) -> bool:
    """Under the separator that the line seems to have."""
    plain = line[:10_000].replace('"', "")
    if marks := [mark for mark in "\t;|" if mark in plain]:
        return any(holds_readings(plain.split(mark)) for mark in marks)
    return holds_readings(plain.split(",")) or any(holds_readings(cells) for _, cells in _split([plain], None))


def _find_delimiter(sample: list[str]) -> str | None:
    """The cell separator, or None for white space."""
    filled = [line for line in sample if any(character.isdigit() for character in line)]
    lines = filled[-50:]
    if 2 * sum(map(_has_readings, lines)) <= len(lines):  # The logger was down here.
        lines = list(islice(filter(_has_readings, reversed(filled)), 50)) or lines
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
