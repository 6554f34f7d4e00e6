"""Porzuczek's EWMA and EWDEV alarms over a plant log."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from baselines.loop.alarms import ALPHA, EWDEV_LIMIT, EWMA_LIMIT, indicators
from fbc_envs.errors import InputError
from fbc_envs.parameters import finite_number
from fbc_envs.runtime.records import Array
from fbc_logs.reading import Log
from fbc_logs.reading.log import GAP

_CLEARED = 0.8  # of the limit; an indicator that hovers about its limit raises one alarm, not hundreds


@dataclass(frozen=True)
class Alarm:
    time: float
    """Seconds since the log's first row."""
    indicator: str
    stamp: str
    """The time as the log spells it."""
    line: int
    peak: float
    end: float | None
    """When it cleared, if it did."""


@dataclass(frozen=True)
class Monitoring:
    log: Log
    setpoint: Array
    indicators: Mapping[str, Array]
    limits: Mapping[str, float]
    alarms: tuple[Alarm, ...]


def monitor_log(
    log: Log,
    target: float | None = None,
    alpha: float = ALPHA,
    ewma_limit: float = EWMA_LIMIT,
    ewdev_limit: float = EWDEV_LIMIT,
) -> Monitoring:
    """The alarms on the error between a log's `setpoint`, or a constant `target`, and its `output`.

    `alpha` is the weight of one second; the limits are in the output's unit.
    """
    if not 0 < alpha < 1:
        raise InputError(f"--alpha must lie between 0 and 1, not {alpha:g}")
    limits = {"EWMA": ewma_limit, "EWDEV": ewdev_limit}
    for name, limit in limits.items():
        if not 0 < limit < math.inf:
            raise InputError(f"--{name.lower()}-limit must be a number above 0, not {limit:g}")
    if (target is None) != ("setpoint" in log.signals):
        raise InputError("give either a --setpoint column or a constant --target")
    log = log.distinct()
    output = log.signals["output"].values
    constant = None if target is None else np.full(len(output), finite_number("--target", target))
    setpoint = log.signals["setpoint"].values if constant is None else constant
    # Nothing is known of a gap, so the sample that ends one counts as an ordinary sample.
    seconds = np.diff(log.time, prepend=-log.period)
    seconds[seconds > GAP * log.period] = log.period
    values = dict(zip(limits, indicators(setpoint - output, seconds, float(alpha)), strict=True))
    alarms = [alarm for name, limit in limits.items() for alarm in _alarms(log, name, values[name], limit)]
    return Monitoring(log, setpoint, values, limits, tuple(sorted(alarms, key=lambda alarm: alarm.time)))


def _alarms(log: Log, indicator: str, values: Array, limit: float) -> Iterator[Alarm]:
    sizes = np.abs(values)
    over, clear = np.flatnonzero(sizes > limit), np.append(np.flatnonzero(sizes < _CLEARED * limit), len(values))
    ends, firsts = np.unique(clear[np.searchsorted(clear, over)], return_index=True)
    for start, end in zip(over[firsts], ends, strict=True):
        yield Alarm(
            time=float(log.time[start]),
            indicator=indicator,
            stamp=log.stamps[start].strip() if log.stamps else "",
            line=int(log.lines[start]),
            peak=float(values[start + sizes[start:end].argmax()]),
            end=float(log.time[end]) if end < len(values) else None,
        )
