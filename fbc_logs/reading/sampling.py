"""Chooses the rows from which a file's layout is learnt, also where the logger was down at first."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from fbc_logs.reading.cells import is_number, is_value
from fbc_logs.reading.limits import MOST_IDLE_ROWS, SAMPLE_ROWS

Item = TypeVar("Item")
_STRIDE, _ENOUGH = 7, 5  # every seventh row is looked at, until five have held readings


def holds_readings(cells: Sequence[str]) -> bool:
    """Whether a row has a number besides what may be its time."""
    return sum(map(is_value, cells)) >= 2 and any(map(is_number, cells))


def read_ahead(rows: Iterator[Item], has_readings: Callable[[Item], bool]) -> list[Item]:
    """The first `SAMPLE_ROWS` rows, and as many more as it takes to reach the readings."""
    read: list[Item] = []
    found = 0
    while found < _ENOUGH and len(read) <= MOST_IDLE_ROWS and (more := list(islice(rows, SAMPLE_ROWS))):
        read += more
        found += sum(map(has_readings, more[::_STRIDE]))
    return read


def both_ends(read: list[Item]) -> list[Item]:
    """What `read_ahead` gave without its idle middle: the header is at one end, and the readings at the other."""
    return read[:SAMPLE_ROWS] + read[SAMPLE_ROWS:][-2 * SAMPLE_ROWS :]
