"""What a linear model says about the sizes and the pace that suit a task on it, and about its period."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.model.realisation import INTEGRATING, held, poles
from fbc_envs.tasks.model.systems import System

MOST_STIFFNESS = 2000
"""A function's fastest time constant must be at least the period over this."""
_DOUBLINGS = 13


class Scales(NamedTuple):
    """The sizes that a task's defaults are made from."""

    outputs: Array
    """Half of each set point's range; for a fixed set point, a tenth of what the inputs can move the output."""
    inputs: Array
    """How far each input must move to shift an output by its scale within `response_time`."""
    response_time: float
    """In s: the slowest lag or four times what full effort needs to cross the set points, plus `delay`."""
    delay: float
    """In s: the longest dead time, and the time of the slowest inverse response."""


def check_period(system: System, dead_time: float, period: float, *, integrated: bool) -> None:
    """Refuse a period that is far too long for a continuous model. An `integrated` one must not be too stiff."""
    found = poles(system, period)
    slowest, fastest, growth = abs(found).min(), abs(found).max(), found.real.max()
    opening = f"a period of {period:g} s is far too long for this model"
    if growth * period > 2:
        raise InputError(
            f"{opening}, whose unstable mode doubles in {np.log(2) / growth:.3g} s: try {0.1 / growth:.1g}"
        )
    if not (system.b.any() or (system.d.any() and dead_time)):
        raise InputError("at its first set points, small changes of the inputs move none of the model's states")
    if slowest * (period / 5 - dead_time) > 1:
        raise InputError(f"{opening}, whose slowest time constant is {1 / slowest:.3g} s: try {0.1 / slowest:.1g}")
    if integrated and fastest * period > MOST_STIFFNESS:
        raise InputError(
            f"the model is too stiff: its fastest time constant, {1 / fastest:.3g} s, is under 1/{MOST_STIFFNESS} of "
            "the period; replace that state by its steady value, or shorten the period"
        )


def is_unstable(system: System, period: float) -> bool:
    """Whether a mode grows exponentially."""
    return bool(poles(system, period).real.max() * period > INTEGRATING)


def step_peaks(system: System, period: float) -> tuple[Array, Array]:
    """The times of 1, 2, 4, ... periods, and the largest size (time, output, input) of each step response so far."""
    (free, forced), responses = held(system, period), []
    for _ in range(_DOUBLINGS):
        responses.append(abs(system.c @ forced + system.d))
        if abs(free).max() < 1e30:
            free, forced = free @ free, forced + free @ forced
    return period * 2.0 ** np.arange(_DOUBLINGS), np.maximum.accumulate(responses)


def _inverse_time(system: System, period: float) -> float:
    """1 / the smallest zero in the right half-plane, for a system with as many inputs as outputs."""
    a, b, c, d, discrete = system
    if len(d) != d.shape[1]:
        return 0.0
    with np.errstate(all="ignore"):
        zeros = linalg.eigvals(np.block([[a, b], [c, d]]), np.diag(np.pad(np.ones(len(a)), (0, len(d)))))
        zeros = np.log(zeros) if discrete else zeros * period
        return float(period / abs(zeros[zeros.real > 1e-3]).min(initial=np.inf))


def scales(system: System, dead_time: float, period: float, limits: Array, setpoints: Array) -> Scales:
    """The scales for inputs within `limits` and for `setpoints`, which have a row of two ends for each signal."""
    times, peaks = step_peaks(system, period)
    effort, outputs = np.ptp(limits, axis=1) / 2, np.ptp(setpoints, axis=1) / 2
    found = poles(system, period)
    rates = np.maximum(abs(found), INTEGRATING / period)
    lag = float(((1 + abs(found.imag) / rates) / rates).max())  # An oscillation takes longer than 1 / its frequency.
    unstable = is_unstable(system, period)
    if unstable:
        lag = min(lag, 2 / found.real.max())
    else:  # Several lags in a row take longer than the slowest.
        lag = max(lag, times[(peaks @ effort >= 0.3 * peaks[-1] @ effort).all(axis=1).argmax()])

    def peak_by(seconds: float) -> Array:
        return peaks[min(int(np.searchsorted(times, seconds)), _DOUBLINGS - 1)]

    soon = min(lag / 4 if unstable else lag, 32 * period)
    outputs = np.where(outputs > 0, outputs, 0.1 * peak_by(soon) @ effort)
    outputs = np.where(outputs > 0, outputs, 1.0)
    crossed = (peaks @ effort >= 2 * outputs).all(axis=1)
    moving = max(min(lag, 4 * times[crossed.argmax() if crossed.any() else -1]), 5 * period)
    strength = (peak_by(moving) / outputs[:, None]).max(axis=0)
    delay = dead_time + _inverse_time(system, period)
    return Scales(outputs, 1 / np.maximum(strength, 1 / effort), moving + delay, delay)


def state_sizes(system: System, period: float, found: Scales, least: Array) -> Array:
    """Each state's usual size: `least`, or how far the usual inputs move it. One that stays at 0 gets 1."""
    times, peaks = step_peaks(system._replace(c=np.eye(len(least)), d=0 * system.b), period)
    sizes = np.maximum(least, peaks[times <= found.response_time][-1] @ found.inputs)
    return np.where(sizes > 1e-14 * sizes.max(), sizes, 1.0)
