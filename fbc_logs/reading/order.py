"""Puts rows in the order of their times where that is safe, and says what is odd about those times."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import InputError
from fbc_logs.reading.limits import MIN_ROWS

GAP = 5.0  # an interval this many times the usual one is a gap
_MOST_LATE = 50  # intervals


def in_order(
    rows: NDArray[np.intp], time: NDArray[np.float64], lines: NDArray[np.int64], stamps: Sequence[str]
) -> tuple[NDArray[np.intp], list[str]]:
    """`rows` by rising time, and notes on that. A clock that was set back is refused: sorting would mix two spans."""
    steps, notes = np.diff(time[rows]), []
    if np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0):
        rows, notes = rows[::-1], ["The newest row comes first, so the rows are read from the last."]
    own = time[rows]
    late = np.maximum.accumulate(own) - own
    if not late.any():
        return rows, notes
    order = np.argsort(own, kind="stable")
    steps = np.diff(own[order])
    period = float(np.median(steps[steps > 0]))
    room = np.empty(len(rows))
    room[order] = np.minimum(np.append(np.inf, steps), np.append(steps, np.inf))
    # A row that was only written late has left a hole for itself, unless the sampling is uneven anyway.
    fits = (late <= min(3 * period, 600)) | ((late <= _MOST_LATE * period) & (room > period / 2))
    if fits.all():
        first = lines[rows[np.argmax(late > 0)]]
        return rows[order], [
            *notes,
            f"{np.count_nonzero(late):,} row(s) came late, first at line {first}, and are sorted in.",
        ]
    place = int(np.argmin(fits))
    row, before = rows[place], rows[own[:place].argmax()]
    went_back = 3000 < late[place] <= 3600 or abs(late[place] + period - 3600) < period / 2
    advice = (
        "If the clocks went back, export the log in UTC, or give --period."
        if went_back
        else "Split the log there, or sort it."
    )
    raise InputError(
        f"time runs backwards at line {lines[row]}: {stamps[row].strip()!r} follows {stamps[before].strip()!r}. "
        f"{advice}"
    )


def usual_period(time: NDArray[np.float64], lines: NDArray[np.int64]) -> float:
    """The usual interval between rows that are in order."""
    steps = np.diff(time)
    # Two rows to a stamp may be a logger that writes before and after each change; more is not.
    if np.count_nonzero(steps) + 1 < max(MIN_ROWS, 0.4 * time.size):
        row = int(np.argmax(steps == 0)) + 1
        raise InputError(
            f"most rows repeat the time before them, first at line {lines[row]}, so the stamps "
            "are coarser than the sampling. Give --period in place of --time."
        )
    return float(np.median(steps[steps > 0]))


def irregularities(time: NDArray[np.float64], lines: NDArray[np.int64], period: float) -> list[str]:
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
