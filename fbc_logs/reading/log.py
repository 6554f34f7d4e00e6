"""Reads a log into seconds and signals, and accounts for every row that it leaves out."""

import re
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import InputError
from fbc_logs.reading.cells import tidy, to_numbers
from fbc_logs.reading.columns import signal_columns, time_candidates, time_columns
from fbc_logs.reading.layout import Column, Table, find_table
from fbc_logs.reading.options import LogOptions
from fbc_logs.reading.rows import open_rows
from fbc_logs.reading.times import join_stamps, to_seconds

MIN_ROWS = 20
GAP = 5.0  # an interval this many times the usual one is a gap
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|avg|min(imum)?|max(imum)?", re.IGNORECASE)


@dataclass(frozen=True)
class Signal:
    """One column of a log. The unit is empty where the file names none."""

    name: str
    unit: str
    values: NDArray[np.float64]

    @property
    def label(self) -> str:
        """The name with its unit."""
        return f"{self.name} ({self.unit})" if self.unit else self.name


@dataclass(frozen=True)
class Log:
    """The usable rows of a log.

    Attributes:
        name: The file's name.
        time: Seconds since the first usable row. It never falls, but a value may repeat.
        signals: The columns asked for, by role.
        lines: The line of the file that each row came from.
        stamps: Each row's time as the file spells it; empty without a time column.
        period: The usual interval between rows, in seconds.
        dropped: How many rows of data were left out.
        notes: How the file was understood.
        warnings: What was wrong with it.
    """

    name: str
    time: NDArray[np.float64]
    signals: Mapping[str, Signal]
    lines: NDArray[np.int64]
    stamps: Sequence[str]
    period: float
    dropped: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def distinct(self) -> "Log":
        """The log with only the last row of each instant."""
        last = np.append(np.diff(self.time) > 0, True)
        if last.all():
            return self
        signals = {role: replace(signal, values=signal.values[last]) for role, signal in self.signals.items()}
        stamps = list(compress(self.stamps, last))
        return replace(self, time=self.time[last], signals=signals, lines=self.lines[last], stamps=stamps)


def read_log(path: str | PathLike[str], options: LogOptions | None = None, **columns: str | None) -> Log:
    """Reads the time and some signals from a CSV, TSV, space-separated or xlsx file.

    Args:
        path: The file.
        options: How to read it, where the file leaves a doubt.
        **columns: For each of the roles `input`, `output` and `setpoint` that is wanted, the
            column's name or 1-based number, or None to take the evident one.

    Raises:
        InputError: The file cannot be read, or can be read in more than one way.
    """
    path = Path(path)
    try:
        return _read(path, options or LogOptions(), columns)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: the file cannot be read ({error}).") from error


def _read(path: Path, options: LogOptions, wanted: Mapping[str, str | None]) -> Log:
    with open_rows(path, options) as source:
        table = find_table(source)
        clock = [] if options.period else time_columns(table.columns, options.time)
        chosen = signal_columns(table.columns, wanted, clock)
        lines, cells, misshapen = _collect(table, [*clock, *chosen.values()], source.spaced)
    notes = [*source.notes, _columns_note(table, clock, chosen, options)]
    problems = dict.fromkeys(misshapen[:1], "is not a row of this table")
    usable = ~np.isin(lines, misshapen)

    def exclude(values: NDArray[np.float64], texts: list[str], column: Column) -> None:
        bad = np.isnan(values)
        if (bad & usable).any():
            row = int(np.argmax(bad & usable))
            problems[lines[row]] = f"has {texts[row][:40]!r} in column {column}"
        usable[bad] = False

    stamps: list[str] = []
    if options.period:
        time = options.period * np.arange(len(lines), dtype=np.float64)
    else:
        stamps = join_stamps(clock, [cells.pop(column) for column in dict.fromkeys(clock)])
        time, time_notes = to_seconds(clock, stamps, lines, options, table.decimal)
        notes += time_notes
        exclude(time, stamps, clock[0])
    signals = {}
    for role, column in chosen.items():
        values, typed_unit = to_numbers(cells[column], lines, options.decimal, table.decimal)
        exclude(values, cells.pop(column), column)
        signals[role] = Signal(column.name, column.unit or typed_unit, values)

    kept = np.flatnonzero(usable)
    dropped = len(lines) - kept.size
    warnings = []
    if dropped:
        examples = "; ".join(f"line {line} {what}" for line, what in sorted(problems.items()))
        warnings.append(f"Dropped {dropped:,} of {len(lines):,} rows: {examples}.")
    if kept.size < MIN_ROWS:
        raise InputError(
            f"too few rows: {kept.size} usable in lines {lines[0]} to {lines[-1]}, and at least "
            f"{MIN_ROWS} are needed. {' '.join(warnings)}".strip()
        )
    kept_lines = np.asarray(lines)[kept]
    time = time[kept] - time[kept[0]]
    stamps = [stamps[row] for row in kept] if stamps and dropped else stamps
    period = _check_order(time, kept_lines, stamps)
    warnings += _irregularities(time, kept_lines, period)
    signals = {role: replace(s, values=s.values[kept]) for role, s in signals.items()}
    return Log(path.name, time, signals, kept_lines, stamps, period, dropped, tuple(notes), tuple(warnings))


def _collect(
    table: Table, columns: Sequence[Column], spaced: bool
) -> tuple[Sequence[int], dict[Column, list[str]], list[int]]:
    """The line and the chosen cells of every row, and the lines whose cells are out of place."""
    if len(set(columns)) < len(columns):
        raise InputError("--time names a column twice.")
    cells: dict[Column, list[str]] = {column: [] for column in columns}
    appends = [(column.index, cells[column].append) for column in columns]
    lines, misshapen = array("q"), []
    width = len(table.columns)
    needed = 1 + max(c.index for c in table.columns if c in cells or (spaced and c.kind != "text"))
    free_text_last = spaced and table.columns[-1].kind == "text"
    last: list[str] = []
    for line, row in table.rows:
        if not (row and row[0].strip()) and not "".join(row).strip():
            continue
        if len(row) < needed or (len(row) > width and not free_text_last and any(row[width:])):
            misshapen.append(line)
            row = [""] * width
        lines.append(line)
        for index, append in appends:
            append(row[index])
        last = row
    if last and _SUMMARY.fullmatch(tidy(last[0]).rstrip(":")):
        misshapen.append(lines[-1])
    return lines, cells, misshapen


def _columns_note(table: Table, clock: Sequence[Column], chosen: Mapping[str, Column], options: LogOptions) -> str:
    time = "column " + " + ".join(map(str, clock))
    if options.period:
        unused = time_candidates(table.columns)
        time = f"one row every {options.period:g} s"
        time += f", not column {unused[0]}" if unused else ""
    roles = "".join(f"; {role}: column {column}" for role, column in chosen.items())
    return f"Time: {time}{roles}."


def _check_order(time: NDArray[np.float64], lines: NDArray[np.int64], stamps: Sequence[str]) -> float:
    """The usual interval, once the time is known to advance."""
    steps = np.diff(time)
    if (steps < 0).any():
        row = int(np.argmax(steps < 0)) + 1
        if (steps <= 0).all():
            advice = "The newest row comes first; sort the rows by time."
        elif 3000 < -steps[row - 1] <= 3600:
            advice = "If the clocks went back, export the log in UTC, or give --period."
        else:
            advice = "Split the log there, or sort it."
        raise InputError(
            f"time runs backwards at line {lines[row]}: {stamps[row].strip()!r} follows "
            f"{stamps[row - 1].strip()!r}. {advice}"
        )
    # Two rows to a stamp may be a logger that writes before and after each change; more is not.
    if np.count_nonzero(steps) + 1 < max(MIN_ROWS, 0.4 * time.size):
        row = int(np.argmax(steps == 0)) + 1
        raise InputError(
            f"most rows repeat the time before them, first at line {lines[row]}, so the stamps "
            "are coarser than the sampling. Give --period in place of --time."
        )
    return float(np.median(steps[steps > 0]))


def _irregularities(time: NDArray[np.float64], lines: NDArray[np.int64], period: float) -> list[str]:
    steps = np.diff(time)
    found = []
    if (repeats := np.flatnonzero(steps == 0)).size:
        found.append(
            f"{repeats.size:,} row(s) repeat the time before them, first at line "
            f"{lines[repeats[0] + 1]}; the last row of each instant counts."
        )
    if gaps := np.count_nonzero(steps > GAP * period):
        found.append(
            f"{gaps:,} gap(s) in time; the longest, {steps.max():g} s, ends at line {lines[np.argmax(steps) + 1]}."
        )
    return found
