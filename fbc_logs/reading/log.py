"""Reads a log into seconds and signals, and accounts for every row that it leaves out."""

import os
import re
from array import array
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbc_envs.errors import InputError
from fbc_envs.files import PathLike
from fbc_logs.reading.cells import tidy, to_numbers
from fbc_logs.reading.columns import signal_columns, time_candidates, time_columns
from fbc_logs.reading.layout import Column, Table, find_table
from fbc_logs.reading.limits import MIN_ROWS
from fbc_logs.reading.options import LogOptions
from fbc_logs.reading.order import in_order, irregularities, usual_period
from fbc_logs.reading.rows import open_rows
from fbc_logs.reading.sheets import frame_header
from fbc_logs.reading.tags import by_tag, tag_columns
from fbc_logs.reading.times import join_stamps, to_seconds, unit_doubt

_SPARSE = 0.2  # with this share of blank cells, a column is logged now and then rather than damaged
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|avg|min(imum)?|max(imum)?", re.IGNORECASE)


@dataclass(frozen=True)
class Signal:
    """One column of a log. The unit is empty where the file names none."""

    name: str
    unit: str
    values: NDArray[np.float64]
    logged: NDArray[np.bool_]
    """The rows that give a value; in the others the last one is held."""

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
        unit_doubt: The one among those that says that the time may not be in seconds, or None.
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
    unit_doubt: str | None

    def distinct(self) -> "Log":
        """The log with only the last row of each instant."""
        last = np.append(np.diff(self.time) > 0, True)
        if last.all():
            return self
        firsts = np.flatnonzero(np.append(True, last[:-1]))
        signals = {
            role: replace(signal, values=signal.values[last], logged=np.logical_or.reduceat(signal.logged, firsts))
            for role, signal in self.signals.items()
        }
        stamps = list(compress(self.stamps, last))
        return replace(self, time=self.time[last], signals=signals, lines=self.lines[last], stamps=stamps)


def read_log(source: PathLike | pd.DataFrame, options: LogOptions | None = None, **columns: Hashable) -> Log:
    """Reads the time and some signals from a text file, an xlsx workbook, a .mat file or a DataFrame.

    Args:
        source: The file or the frame.
        options: How to read it, where it leaves a doubt.
        **columns: For each role that is wanted, such as `input`, `output` and `setpoint`, the
            column's or the tag's name, its 1-based number, or None to take the evident one.

    Raises:
        InputError: The log cannot be read, or can be read in more than one way.
    """
    options, labels = options or LogOptions(), []
    if isinstance(source, pd.DataFrame):
        name = where = "DataFrame"
        labels = list(source.columns)
    elif isinstance(source, str | os.PathLike):
        source = Path(source)
        # A name that is not Unicode could be neither printed nor stored.
        name, where = (os.fsencode(each).decode(errors="replace") for each in (source.name, source))
    else:
        raise InputError(f"a log is a path or a DataFrame, not a {type(source).__name__}")

    def spelled(given: Hashable) -> str | None:
        return None if given is None else frame_header(given) if given in labels else str(given)

    try:
        wanted = {role: spelled(given) for role, given in columns.items()}
        return _read(source, name, replace(options, time=spelled(options.time)), wanted)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"{where}: the file cannot be read ({error}).") from error


def _read(path: Path | pd.DataFrame, name: str, options: LogOptions, wanted: Mapping[str, str | None]) -> Log:
    with open_rows(path, options, [name for name in (options.time, *wanted.values()) if name]) as source:
        table = find_table(source)
        clock = [] if options.period else time_columns(table.columns, options.time or ("1" if source.timed else None))
        tagged = tag_columns(table.columns, wanted, clock) if clock else []
        chosen = {} if tagged else signal_columns(table.columns, wanted, clock)
        lines, cells, misshapen = _collect(table, [*clock, *(tagged or chosen.values())], source.spaced)
    stamps = join_stamps(clock, [cells.pop(column) for column in clock]) if clock else []
    usable = ~np.isin(lines, misshapen)
    if tagged:
        chosen, texts, present = by_tag({tags: cells.pop(tags) for tags in tagged[1:]}, cells.pop(tagged[0]), wanted)
    else:
        texts, present = {role: cells.pop(column) for role, column in chosen.items()}, {}
    notes = [*source.notes, _columns_note(table, clock, chosen, options, "tag" if tagged else "column")]
    problems = dict.fromkeys(misshapen[:1], "is not a row of this table")

    def exclude(bad: NDArray[np.bool_], cells: list[str], column: Column) -> None:
        if (bad & usable).any():
            row = int(np.argmax(bad & usable))
            problems[lines[row]] = (
                f"has {cells[row][:40]!r} in {'tag' if tagged and column not in clock else 'column'} {column}"
            )
        usable[bad] = False

    if options.period:
        time = options.period * np.arange(len(lines), dtype=np.float64)
    else:
        time, time_notes = to_seconds(clock, stamps, lines, options, table.decimal)
        notes += time_notes
        exclude(np.isnan(time), stamps, clock[0])
    signals = {}
    for role, column in chosen.items():
        values, typed_unit = to_numbers(texts[role], lines, options.decimal, table.decimal)
        logged = present[role] if tagged else _logged(texts[role], values)
        exclude(np.isnan(values) & logged, texts.pop(role), column)
        signals[role] = Signal(column.name, column.unit or typed_unit, values, logged)
    dropped, warnings = len(lines) - int(usable.sum()), []
    if dropped:
        examples = "; ".join(f"line {line} {what}" for line, what in sorted(problems.items()))
        warnings.append(f"Dropped {dropped:,} of {len(lines):,} rows: {examples}.")

    # Each tag keeps its own order, and the tags may follow one another.
    given = [usable & signal.logged for signal in signals.values()]
    if not tagged and given and (idle := int(usable[: np.argmax(np.any(given, axis=0))].sum())):
        notes.append(f"The first {idle:,} row(s) hold no readings, and are left out.")
    series = given if tagged else [np.any(given, axis=0) if given else usable]
    ordered = [in_order(np.flatnonzero(each), time, lines, stamps) for each in series]
    notes += dict.fromkeys(note for _, said in ordered for note in said)
    rows = np.concatenate([each for each, _ in ordered])
    rows = rows[np.argsort(time[rows], kind="stable")]
    held = pd.DataFrame({role: signal.values[rows] for role, signal in signals.items()}, index=rows).ffill()
    if held.isna().any(axis=None):  # The values of the first instant belong together, whichever comes first.
        held = held.fillna(held.groupby(time[rows]).bfill())
    if early := int(held.isna().any(axis=1).sum()):
        late = signals[held.isna().sum().idxmax()].name
        warnings.append(f"{early:,} row(s) come before the first value of {late!r}, and are left out.")
    held = held.dropna()
    rows = held.index.to_numpy()
    signals = {role: replace(s, values=np.array(held[role]), logged=s.logged[rows]) for role, s in signals.items()}
    readings = rows[signals["output"].logged] if "output" in signals else rows
    if readings.size < MIN_ROWS:
        raise InputError(
            f"too few rows: {readings.size} usable in lines {lines[0]} to {lines[-1]}, and at least "
            f"{MIN_ROWS} are needed. {' '.join(warnings)}".strip()
        )
    if sparse := [repr(signal.name) for signal in signals.values() if not signal.logged.all() and not tagged]:
        notes.append(f"Where {' or '.join(sparse)} is blank, its last value is held.")
    period = usual_period(time[readings], lines[readings])
    doubt = unit_doubt(notes, period)
    warnings += [*irregularities(time[readings], lines[readings], period), *filter(None, [doubt])]
    stamps = [stamps[row] for row in rows.tolist()] if stamps else stamps
    seconds = time[rows] - time[rows[0]]
    log = Log(name, seconds, signals, lines[rows], stamps, period, dropped, tuple(notes), tuple(warnings), doubt)
    return log.distinct() if tagged else log


def _logged(cells: list[str], values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The rows in which a column should have a value: all of them, unless it is often blank."""
    logged = np.ones(len(cells), dtype=np.bool_)
    blank = [row for row in np.flatnonzero(np.isnan(values)).tolist() if not cells[row].strip()]
    logged[blank] = not _SPARSE * len(cells) < len(blank) < len(cells)
    return logged


def _collect(
    table: Table, columns: Sequence[Column], spaced: bool
) -> tuple[NDArray[np.int64], dict[Column, list[str]], list[int]]:
    """The line and the chosen cells of every row, and the lines whose cells are out of place."""
    if len(set(columns)) < len(columns):
        raise InputError("--time names a column twice.")
    cells: dict[Column, list[str]] = {column: [] for column in columns}
    appends = [(column.index, cells[column].append) for column in columns]
    lines, misshapen = array("q"), []
    width = len(table.columns)
    needed = 1 + max(c.index for c in table.columns if c in cells or (spaced and c.kind in ("number", "stamp")))
    free_text_last = spaced and table.columns[-1].kind in ("text", "blank")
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
    return np.asarray(lines), cells, misshapen


def _columns_note(
    table: Table, clock: Sequence[Column], chosen: Mapping[str, Column], options: LogOptions, kind: str
) -> str:
    time = "column " + " + ".join(map(str, clock))
    if options.period:
        unused = time_candidates(table.columns)
        time = f"one row every {options.period:g} s"
        time += f", not column {unused[0]}" if unused else ""
    roles = "".join(f"; {role}: {kind} {column}" for role, column in chosen.items())
    return f"Time: {time}{roles}."
