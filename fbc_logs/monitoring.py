"""Porzuczek's EWMA and EWDEV alarms over a plant log, and its lasting oscillations."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from baselines.loop.alarms import ALPHA, EWDEV_LIMIT, EWMA_LIMIT, indicators
from fbc_envs.errors import InputError
from fbc_envs.files import PathLike
from fbc_envs.plants.parameters import finite_number
from fbc_envs.runtime.records import Array
from fbc_logs.oscillation import Oscillation, oscillations
from fbc_logs.reading import Log, LogOptions, read_log
from fbc_logs.reading.order import GAP

_PAPER_LIMITS = {"EWMA": EWMA_LIMIT, "EWDEV": EWDEV_LIMIT}
_QUIET_TO_LIMIT = {"EWMA": 6.0, "EWDEV": 3.0}  # times the error of the log's quiet stretches, in the paper's ratio
_TROUBLE_TO_LIMIT = {"EWMA": 0.5, "EWDEV": 0.25}  # the same, where even those hold an offset or an oscillation
_STRETCHES = 12
_CLEARED = 0.8  # of the limit; an indicator that hovers about its limit raises one alarm, not hundreds


@dataclass(frozen=True)
class Alarm:
    """A stretch in which an indicator was over its limit."""

    time: float
    """Seconds since the log's first row."""
    indicator: str
    """`EWMA` or `EWDEV`."""
    stamp: str
    """The time as the log spells it."""
    line: int
    """Of the file."""
    peak: float
    """The indicator's extreme, in the output's unit."""
    end: float | None
    """When it cleared, if it did."""


@dataclass(frozen=True, repr=False)
class Monitoring:
    """What a log says about its loop."""

    log: Log
    """The log, with one row for each instant."""
    setpoint: Array
    """In each row."""
    running: NDArray[np.bool_]
    """The rows in which the loop is on."""
    indicators: Mapping[str, Array]
    """`EWMA`, the error's moving mean, and `EWDEV`, its moving deviation, in each row."""
    limits: Mapping[str, float]
    """Of each indicator, in the output's unit."""
    suggested_limits: Mapping[str, float]
    """Taken from the quiet stretches of this log; empty if it has no error at all."""
    alarms: tuple[Alarm, ...]
    """In the order of their times."""
    oscillations: tuple[Oscillation, ...]
    """The stretches in which the error keeps swinging."""
    notes: tuple[str, ...]
    """How the log was understood."""
    warnings: tuple[str, ...]
    """What was wrong with the log, and which settings do not suit it."""

    def __repr__(self) -> str:
        return f"Monitoring({len(self.alarms)} alarm(s), {len(self.oscillations)} oscillation(s), limits={self.limits})"

    def summary(self) -> dict[str, Any]:
        """The findings, as `fbc monitor --json` prints them."""
        return {
            "alarms": [asdict(each) for each in self.alarms],
            "oscillations": [asdict(each) for each in self.oscillations],
            "limits": dict(self.limits),
            "suggested_limits": dict(self.suggested_limits),
            "rows": len(self.log.time),
            "rows_off": int((~self.running).sum()),
            "dropped": self.log.dropped,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def monitor(
    log: PathLike | pd.DataFrame,
    *,
    output: Hashable = None,
    setpoint: Hashable = None,
    target: float | None = None,
    running: Hashable = None,
    alpha: float | None = None,
    ewma_limit: float | None = None,
    ewdev_limit: float | None = None,
    **reading: Any,
) -> Monitoring:
    """Find the alarms and the lasting oscillations in a control loop's log, as `fbc monitor` does.

    Args:
        log: A text file, an xlsx workbook, a .mat file or a DataFrame.
        output: The measured column, by name or 1-based number; by default the evident one.
        setpoint: The set point's column, likewise.
        target: A constant set point, in place of that.
        running: A column that is zero while the loop is off.
        alpha: The weight of one second in both indicators.
        ewma_limit: The limit on the mean error, in the output's unit.
        ewdev_limit: The limit on the error's mean deviation.
        **reading: `time`, `period`, `time_unit`, `date_order`, `decimal`, `encoding` and `sheet`.

    Raises:
        InputError: The log cannot be read, or a setting is impossible.
    """
    columns = {"setpoint": setpoint} if target is None or setpoint is not None else {}
    columns |= {} if running is None else {"running": running}
    read = read_log(log, LogOptions(**reading), output=output, **columns)
    return monitor_log(read, target, alpha, ewma_limit, ewdev_limit)


def monitor_log(
    log: Log,
    target: float | None = None,
    alpha: float | None = None,
    ewma_limit: float | None = None,
    ewdev_limit: float | None = None,
) -> Monitoring:
    """`monitor` for a log that has been read. Settings that are None are the paper's."""
    if alpha is not None and not 0 < alpha < 1:
        raise InputError(f"--alpha must lie between 0 and 1, not {alpha:g}")
    given = {name: limit for name, limit in (("EWMA", ewma_limit), ("EWDEV", ewdev_limit)) if limit is not None}
    for name, limit in given.items():
        if not 0 < limit < math.inf:
            raise InputError(f"--{name.lower()}-limit must be a number above 0, not {limit:g}")
    if (target is None) != ("setpoint" in log.signals):
        raise InputError("give either a --setpoint column or a constant --target")
    log, limits = log.distinct(), _PAPER_LIMITS | given
    output = log.signals["output"].values
    constant = None if target is None else np.full(len(output), finite_number("--target", target))
    setpoint = log.signals["setpoint"].values if constant is None else constant
    running, notes = _running(log)
    error = (setpoint - output) * running
    seconds = np.diff(log.time, prepend=-log.period)
    gaps, weighed = seconds > GAP * log.period, error.copy()
    if _logged_on_change(log):  # The last value stood until the next row.
        weighed[gaps] = np.roll(error, 1)[gaps]
    else:  # Nothing is known of a gap, so the sample that ends one counts as an ordinary sample.
        seconds[gaps] = log.period
    seconds[~running] = math.inf  # which leaves nothing of the past
    values = dict(zip(limits, indicators(weighed * running, seconds, float(alpha or ALPHA)), strict=True))
    alarms = sorted(
        (each for name in limits for each in _alarms(log, name, values[name], limits[name])), key=lambda each: each.time
    )
    swings = oscillations(log.time[running], error[running], setpoint[running]) if running.sum() > 2 else []
    quiet = _quiet_error(error[running])
    swinging = sum(each.end - each.time for each in swings) > 0.75 * log.time[-1] * running.mean()
    factors = _TROUBLE_TO_LIMIT if swinging or _has_offset(error[running]) else _QUIET_TO_LIMIT
    suggested = {name: float(f"{factor * quiet:.2g}") for name, factor in factors.items() if quiet}
    unsuited = _unsuited(np.r_[output[running], setpoint[running]], quiet, suggested, given) if suggested else []
    warnings = (*log.warnings, *unsuited, *([] if alpha else _unsuited_memory(log)))
    if not running.any():
        warnings += ("The loop is off throughout the log, so nothing was watched.",)
    return Monitoring(
        log, setpoint, running, values, limits, suggested, tuple(alarms), tuple(swings), (*log.notes, *notes), warnings
    )


def _running(log: Log) -> tuple[NDArray[np.bool_], list[str]]:
    """Unless a column says so, the loop is off where its set point drops to 0 and the output stays above that."""
    output, off = log.signals["output"].values, np.zeros(len(log.time), dtype=np.bool_)
    why = "its set point is 0 and the output stays above that (--running names a column that knows better)"
    if "running" in log.signals:
        off, why = log.signals["running"].values == 0, f"{log.signals['running'].name!r} is 0"
    elif "setpoint" in log.signals and (setpoint := log.signals["setpoint"].values).min() == 0:
        stretches = np.cumsum(np.diff(setpoint == 0, prepend=False))
        off = (setpoint == 0) & (np.bincount(stretches, output <= 0)[stretches] == 0)
    return ~off, [f"The loop is taken to be off in {off.sum():,} rows, where {why}."] * bool(off.any())


def _logged_on_change(log: Log) -> bool:
    """Whether the output has rows only where it changes: it is coarse, yet never repeats itself."""
    output = log.signals["output"]
    steps = np.abs(np.diff(output.values[output.logged]))
    return bool(steps.all() and np.median(steps) < 1.5 * steps.min())


def _quiet_error(error: Array) -> float:
    """The root mean square that the calmest quarter of the log stays under."""
    sizes = [math.sqrt(np.mean(each**2)) for each in np.array_split(error, _STRETCHES) if each.any()]
    return float(np.quantile(sizes, 0.25, method="lower")) if sizes else 0.0


def _has_offset(error: Array) -> bool:
    """Whether the mean error stands clear of its scatter, on one side, in over three quarters of the log."""
    stretches = [each for each in np.array_split(error, _STRETCHES) if len(each)]
    sides = [np.sign(each.mean()) for each in stretches if abs(each.mean()) > 2 * each.std()]
    return bool(abs(sum(sides)) > 0.75 * len(stretches))


def _unsuited(values: Array, quiet: float, suggested: Mapping[str, float], given: Mapping[str, float]) -> list[str]:
    defaults = [limit for name, limit in _PAPER_LIMITS.items() if name not in given]
    if defaults and max(defaults) > max(np.ptp(values), 0.1 * np.abs(values).max()):
        fault = f"exceed the whole range of this log, {np.ptp(values):.3g}, so they may never alarm"
    elif defaults and min(defaults) < quiet:
        fault = f"are below the error of this log's calmest stretches, {quiet:.3g}, so they may always alarm"
    else:
        return []
    flags = " ".join(f"--{name.lower()}-limit {limit:g}" for name, limit in suggested.items())
    return [f"The default limits are a boiler's, in K, and {fault}. Limits taken from the log: {flags}"]


def _unsuited_memory(log: Log) -> list[str]:
    if log.period < 1 / ALPHA < log.time[-1]:
        return []
    memory = min(100 * log.period, log.time[-1] / 10)
    return [
        f"By default the indicators remember {1 / ALPHA:g} s, which does not suit {log.time[-1]:g} s of rows "
        f"{log.period:g} s apart. Try --alpha {min(-math.expm1(-1 / memory), 0.99):.2g}"
    ]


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
