"""Finds a lasting oscillation in a control error, by the regularity of its half-waves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from fbc_envs.runtime.records import Array

LEAST_CYCLES = 5
_SMOOTHINGS = (1, 5, 25)  # rows; a slow swing shows only once the noise is averaged away
# How far a half-wave may differ from the one a cycle before it, as a factor.
_LIKE_DURATION, _LIKE_AREA = 1.4, 1.7


@dataclass(frozen=True)
class Oscillation:
    time: float
    """Seconds since the log's first row."""
    end: float
    period: float
    amplitude: float
    """Of the sine with the same mean square."""


def oscillations(time: Array, error: Array, setpoint: Array) -> list[Oscillation]:
    """Each stretch of at least `LEAST_CYCLES` like cycles that stands out of the noise and does not die away."""
    error = error - np.median(error)
    bends = np.abs(np.diff(error, 2))
    # A coarse sensor mostly repeats itself, so its noise is taken from its step.
    noise = max(
        float(np.median(bends)) / 1.65, 0.3 * float(bends[bends > 1e-9 * bends.max()].min()) if bends.any() else 0.0
    )
    found = [each for rows in _SMOOTHINGS for each in _regular(time, error, setpoint, rows, noise)]
    kept: list[Oscillation] = []
    for each in sorted(found, key=lambda each: each.time - each.end):
        if all(each.end <= other.time or each.time >= other.end for other in kept):
            kept.append(each)
    return sorted(kept, key=lambda each: each.time)


def _regular(time: Array, error: Array, setpoint: Array, rows: int, noise: float) -> Iterator[Oscillation]:
    smooth, band = uniform_filter1d(error, rows), noise / math.sqrt(rows)
    clear = np.flatnonzero(np.abs(smooth) > 2 * band)
    turns = clear[1:][np.diff(np.sign(smooth[clear])) != 0]
    if len(turns) <= 2 * LEAST_CYCLES:
        return
    durations = np.diff(time[turns])
    areas = np.diff(np.cumsum(np.abs(smooth) * np.gradient(time))[turns])
    cycles = durations[1:] + durations[:-1]
    like = np.abs(np.log(cycles[1:] / cycles[:-1])) < math.log(_LIKE_DURATION) / 2
    like &= np.abs(np.log(areas[2:] / areas[:-2])) < math.log(_LIKE_AREA)
    for first, last in np.flatnonzero(np.diff(like, prepend=False, append=False)).reshape(-1, 2).tolist():
        count, stretch = (last + 2 - first) / 2, slice(turns[first], turns[last + 2])
        if count < LEAST_CYCLES or areas[last : last + 2].sum() < 0.3 * areas[first : first + 2].sum():
            continue
        amplitude = math.sqrt(2 * float(np.var(smooth[stretch])))
        # A set point that swings as often and as far is being followed, not fought.
        driven = np.abs(np.diff(setpoint[stretch])).sum() > count * amplitude
        if amplitude > max(4 * band, noise) and not driven:
            start, end = time[stretch.start].item(), time[stretch.stop].item()
            yield Oscillation(
                start, end, (end - start) / count, math.sqrt(2 * max(float(np.var(error[stretch])) - noise**2, 0.0))
            )
