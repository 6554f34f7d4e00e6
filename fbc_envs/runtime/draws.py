"""Counter-based random numbers: each is a pure function of (episode key, channel, index).

Nothing is consumed, so no action, batch size or NumPy release can shift an episode's disturbances. A task gives each
random quantity a channel of its own, and indexes it by step or by event.
"""

import hashlib
import math
from statistics import NormalDist

import numpy as np

from fbc_envs.runtime.compiling import kernel

# The engine's own channels lie far above any of a task, so that they move none of an episode's other draws.
SIZE_CHANNEL, BIAS_CHANNEL, DRIFT_CHANNEL, DROPOUT_CHANNEL = range(1 << 20, (1 << 20) + 4)
PARAMETER_CHANNEL, REDRAW_CHANNEL = DROPOUT_CHANNEL + 1, DROPOUT_CHANNEL + 2  # One more for each of `Task.redraws`.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_TABLE_BITS = 11


def _normal_quantiles() -> np.ndarray:
    """Knots of the normal quantile function, scaled so that its linear interpolant has a variance of exactly 1."""
    count = (1 << _TABLE_BITS) + 1
    knots = np.array([round(NormalDist().inv_cdf((i + 0.25) / (count - 0.5)), 9) for i in range(count)])
    low, high = knots[:-1], knots[1:]
    return knots / math.sqrt(math.fsum((low * low + low * high + high * high) / 3) / (count - 1))


_QUANTILES = _normal_quantiles()


def word(text: str) -> int:
    """A key of 64 bits for a text."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


@kernel
def mix(key: np.uint64, value: int | np.uint64) -> np.uint64:
    """Hash `value` into `key` (the output function of SplitMix64, by Steele, Lea and Flood)."""
    bits = key + (np.uint64(value) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _bits(key: np.uint64, channel: int, index: int) -> np.uint64:
    return mix(key, (channel << 40) + index)


@kernel
def uniform(key: np.uint64, channel: int, index: int, low: float, high: float) -> float:
    """A number uniform in [low, high)."""
    return low + (high - low) * (np.int64(_bits(key, channel, index) >> np.uint64(11)) * 2.0**-53)


@kernel
def either_sign(key: np.uint64, channel: int, index: int, least: float, most: float) -> float:
    """A number of either sign whose size is uniform in [least, most)."""
    unit = uniform(key, channel, index, -1.0, 1.0)
    return math.copysign(least + (most - least) * abs(unit), unit)


@kernel
def normal(key: np.uint64, channel: int, index: int) -> float:
    """A standard normal number, by interpolated inversion. Its tails end at 3.7 deviations."""
    bits = _bits(key, channel, index)
    cell = bits >> np.uint64(64 - _TABLE_BITS)
    within = np.int64(bits & np.uint64(0xFFFFFFFF)) * 2.0**-32
    low = _QUANTILES[cell]
    return low + within * (_QUANTILES[cell + np.uint64(1)] - low)


def wandering(deviation: float, memory: float, period: float) -> dict[str, float]:
    """The record that `wander` takes, for a steady standard deviation and a correlation time in seconds."""
    kept = math.exp(-period / memory)
    return {"kept": kept, "kick": deviation * math.sqrt(1 - kept * kept)}


@kernel
def wander(process: np.void, value: float, key: np.uint64, channel: int, step: int) -> float:
    """The next value of an Ornstein-Uhlenbeck process about zero, sampled exactly."""
    return process["kept"] * value + process["kick"] * normal(key, channel, step)
