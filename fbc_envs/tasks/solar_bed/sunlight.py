"""A record of measured sunlight, and the windows of its daylight that episodes replay."""

import hashlib
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array

PLAUSIBLE = (-50.0, 2000.0)  # W/m²; beyond it lie a logger's marks for "no reading", such as -9999
DARK = 20.0  # W/m²
# An overcast sky gives as little direct sunlight as the night does, so only its length tells them apart.
NIGHT = 3 * 3600.0  # s
BRIDGED, COARSEST = 300.0, 3600.0  # s; the longest gap that is interpolated, and the longest usual step
# The sizes of the two tables, which are fixed so that every record shares the compiled code. A year's daylight fits.
MOST_PERIODS, STARTS = 1 << 21, 1 << 14


class Sunlight:
    """The usable readings of `irradiance=(seconds, watts)`. It unpacks as such a pair."""

    def __init__(self, pair: Any) -> None:
        seconds, watts = _columns(pair)
        low, high = PLAUSIBLE
        if np.count_nonzero(watts > high) > 0.2 * np.count_nonzero(watts > DARK):
            raise InputError(f"irradiance must be in W/m², but over a fifth of its daylight is above {high:g}")
        usable = np.isfinite(seconds) & (low <= watts) & (watts <= high)
        seconds, watts = seconds[usable], np.maximum(watts[usable], 0.0)
        if len(seconds) and seconds[0] > seconds[-1]:
            seconds, watts = seconds[::-1], watts[::-1]
        if len(back := np.flatnonzero(np.diff(seconds) < 0)):
            then, now = seconds[back[0] : back[0] + 2]
            raise InputError(f"the times of irradiance must be in order, but {now:.12g} s lies next to {then:.12g} s")
        self.seconds, first = np.unique(seconds, return_index=True)
        self.watts = watts[first]
        if len(self.seconds) < 2:
            raise InputError(f"irradiance has no usable window: fewer than two readings are from {low:g} to {high:g}")
        self.digest = hashlib.sha256(self.seconds.tobytes() + self.watts.tobytes()).hexdigest()[:12]

    def __iter__(self) -> Iterator[Array]:
        return iter((self.seconds, self.watts))

    def tolist(self) -> list[list[float]]:
        """The pair as JSON takes it."""
        return [self.seconds.tolist(), self.watts.tolist()]

    def __repr__(self) -> str:
        return f"Sunlight({len(self.seconds)} readings, {self.digest})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sunlight) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def daylight(self) -> list[slice]:
        """The readings of each stretch from a bright one to a bright one that holds no night and no long gap."""
        steps = np.diff(self.seconds)
        if (usual := float(np.median(steps))) > COARSEST:
            raise InputError(
                f"irradiance has no usable window: its readings are {usual:g} s apart, and the limit is {COARSEST:g} s"
            )
        bright = np.flatnonzero(self.watts > DARK)
        if not len(bright):
            raise InputError(
                f"irradiance has no usable window: daylight is above {DARK:g} W/m², and its highest reading is "
                f"{self.watts.max():g}"
            )
        gaps_before = np.concatenate([[0], np.cumsum(steps > max(BRIDGED, 1.5 * usual))])
        breaks = (np.diff(self.seconds[bright]) > NIGHT) | (np.diff(gaps_before[bright]) > 0)
        firsts, lasts = bright[np.append(True, breaks)], bright[np.append(breaks, True)]
        return [slice(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]

    def windows(self, period: float, length: int) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
        """The mean irradiance of each period of daylight, and evenly spread places where `length` of them begin."""
        stretches = self.daylight()
        lasting = np.array([np.ptp(self.seconds[stretch]) for stretch in stretches])
        counts = (lasting // period).astype(int)
        kept = np.flatnonzero(counts >= length)
        if not len(kept):
            raise InputError(
                f"irradiance has no usable window: an episode needs {length * period:g} s of daylight without a gap, "
                f"and the longest stretch has {lasting.max():g} s; give times in seconds, or fewer steps"
            )
        if (total := counts[kept].sum()) > MOST_PERIODS:
            raise InputError(
                f"irradiance holds {total * period / 3600:,.0f} hours of daylight, and the limit is "
                f"{MOST_PERIODS * period // 3600:,.0f}: give a part of it"
            )
        means, starts, place = np.empty(total, np.float32), [], 0
        for i in kept:
            seconds, watts = self.seconds[stretches[i]], self.watts[stretches[i]]
            means[place : place + counts[i]] = _means(seconds - seconds[0], watts, period, counts[i])
            starts.append(place + np.arange(counts[i] - length + 1))
            place += counts[i]
        every = np.concatenate(starts)
        return means, every[np.arange(STARTS) * len(every) // STARTS].astype(np.int32)


def _columns(pair: Any) -> tuple[Array, Array]:
    try:
        seconds, watts = map(np.asarray, pair)
        if seconds.dtype == object and all(isinstance(each, datetime) for each in seconds):
            seconds = np.array([each.replace(tzinfo=each.tzinfo or UTC).timestamp() for each in seconds])
        elif seconds.dtype.kind in "mM":
            seconds = (seconds - np.zeros((), seconds.dtype)) / np.timedelta64(1, "s")
        seconds, watts = seconds.astype(float), watts.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"irradiance must be (seconds, watts), two lists of numbers, not {pair!r:.80}") from None
    if seconds.ndim != 1 or seconds.shape != watts.shape:
        raise InputError(f"irradiance needs two lists of one length, not the shapes {seconds.shape} and {watts.shape}")
    return seconds, watts


def _means(seconds: Array, watts: Array, period: float, count: int) -> Array:
    """The mean of the readings, joined by straight lines, over each of `count` periods."""
    edges = period * np.arange(count + 1)
    knots = np.union1d(seconds, edges)
    values = np.interp(knots, seconds, watts)
    energy = np.concatenate([[0.0], np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2)])
    return np.diff(energy[np.searchsorted(knots, edges)]) / period
