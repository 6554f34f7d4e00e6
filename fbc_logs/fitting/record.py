"""A log as the fit sees it: without failed readings, and no longer than a search can afford."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from fbc_envs.runtime.records import Array
from fbc_logs.fitting.dynamics import Moves
from fbc_logs.fitting.likelihood import Inputs
from fbc_logs.reading.limits import MIN_ROWS

_SPIKE = 8.0  # times the usual change from one row to the next
_NEIGHBOURS = 7
_EARLY = 0.15  # of the span
_FROZEN = 15  # equal readings in a row


@dataclass(frozen=True)
class Record:
    """The `output` at each `time`, and what moved it: the input first, then any measured disturbances."""

    time: Array
    output: Array
    inputs: tuple[Moves, ...]
    whole: bool = True
    """Whether it begins where the log does, so that the plant may be at rest there."""

    @cached_property
    def span(self) -> float:
        """Seconds from the first sample to the last."""
        return float(self.time[-1] - self.time[0])

    @cached_property
    def period(self) -> float:
        """The usual interval, in seconds."""
        return float(np.median(np.diff(self.time)))

    @cached_property
    def intervals(self) -> Array:
        """Before each sample, in periods."""
        return np.diff(self.time, prepend=self.time[0]) / self.period

    @cached_property
    def resolution(self) -> float:
        """No reading is taken to be more exact than this, or a simulated log would claim to know everything.

        Where a coarse sensor mostly repeats itself, its steps would pass for the plant's.
        """
        changes = np.abs(np.diff(self.output))
        coarse = changes.any() and np.mean(changes == 0) > 0.5
        return max(1e-3 * float(self.output.std()), 0.3 * float(changes[changes > 0].min()) if coarse else 0.0)

    @cached_property
    def held(self) -> Array:
        """The input at each time."""
        return _held(self.inputs[0], self.time)

    @cached_property
    def packed(self) -> Inputs:
        """The inputs as compiled code takes them."""
        times, values = zip(*self.inputs, strict=True)
        return np.concatenate(times), np.concatenate(values), np.cumsum([0, *map(len, times)], dtype=np.int64)

    @cached_property
    def moves_only_at_first(self) -> bool:
        """Whether the input stands all but still after the first rows, so that a fitted start could imitate it."""
        share = (self.time - self.time[0]) / self.span
        later = self.held[(share > _EARLY) & (share < 0.98)]
        return self.whole and len(later) > 0 and bool(later.std() < 0.05 * np.abs(self.held).max())

    def averaged(self, block: int) -> "Record":
        """With the mean of each `block` rows as one. An input that moves more often than that is averaged too."""
        if block <= 1:
            return self
        count = len(self.time) // block

        def means(values: Array) -> Array:
            return values[: count * block].reshape(count, block).mean(axis=1)

        starts = self.time[: count * block : block]
        inputs = (
            Moves.of(starts, means(_held(each, self.time))) if len(each.time) > count else each for each in self.inputs
        )
        return Record(means(self.time), means(self.output), tuple(inputs), self.whole)

    def busiest(self, rows: int) -> "Record":
        """The stretch of so many rows in which the input varies most, with time left for the output to answer."""
        if len(self.time) <= rows:
            return self
        firsts = [*range(0, len(self.time) - rows, rows // 8), len(self.time) - rows]
        first = max(firsts, key=lambda row: sum(self.held[row : row + size].var() for size in (3 * rows // 4, rows)))
        time = self.time[first : first + rows]
        inputs = []
        for each in self.inputs:
            since = time[0] if first else -np.inf
            inside = (each.time > since) & (each.time < time[-1])
            inputs.append(Moves(each.time[inside], each.values[inside] - _held(each, np.array([since]))))
        return Record(time, self.output[first : first + rows], tuple(inputs), self.whole and not first)


def _held(moves: Moves, time: Array) -> Array:
    return np.append(0.0, moves.values)[np.searchsorted(moves.time, time, side="right")]


def spikes(output: Array) -> NDArray[np.bool_]:
    """The readings that lie far from the median of their neighbours: up to three in a row, never a step or a peak."""
    changes = np.abs(np.diff(output, prepend=output[0]))
    if not changes.any():
        return changes > 0
    # The changes that are not zero tell the noise of a coarse sensor too.
    usual = np.maximum(median_filter(changes, 3 * _NEIGHBOURS, mode="mirror"), np.median(changes[changes > 0]))
    return np.abs(output - median_filter(output, _NEIGHBOURS, mode="mirror")) > _SPIKE * usual


def stale(output: Array) -> NDArray[np.bool_]:
    """The rows that only repeat the last reading of a sensor that is slower than the logger, but not coarse."""
    changes = np.abs(np.diff(output, prepend=np.inf))
    fresh = np.flatnonzero(changes)
    if len(fresh) < MIN_ROWS or np.median(np.diff(fresh)) < 2:
        return np.zeros(len(output), dtype=np.bool_)
    return (changes == 0) & (np.median(changes[fresh]) > 3 * changes[fresh].min())


def frozen(output: Array) -> NDArray[np.bool_]:
    """The rows in which a sensor that is noisy elsewhere keeps one value: it is stuck, or at the end of its range."""
    runs = np.cumsum(np.diff(output, prepend=np.inf) != 0)
    stuck = np.bincount(runs)[runs] >= _FROZEN
    changes = np.diff(output[~stuck])
    if stuck.mean() > 0.7 or len(changes) < _FROZEN:
        return np.zeros_like(stuck)
    return stuck & (np.mean(changes == 0) < 0.1) & (np.mean(changes[1:] * changes[:-1] < 0) > 0.2)
