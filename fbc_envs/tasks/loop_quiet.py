"""The bench test of a single loop: its nominal plant at rest, with another gain, more dead time and a small kick."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fbc_envs.errors import InputError
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Array, Record

GAINS = (0.01, 1000.0)
MOST_PERIODS, MOST_CASES = 1000, 4096
_CASE = ("gain", "delay", "kick", "setpoint", "step")


@dataclass(frozen=True, eq=False, repr=False)
class Quiet:
    """The cases of a quiet task, which its episodes take in turn. `delay` is in periods."""

    gain: Array
    delay: Array
    kick: Array
    setpoint: Array
    step: Array

    def __repr__(self) -> str:
        return f"Quiet({len(self.gain)} cases)"

    def fields(self) -> dict[str, Any]:
        """The `quiet` field of the setup. Its arrays have one length, so that any cases share the compiled code."""
        return {"cases": len(self.gain), **{name: np.resize(getattr(self, name), MOST_CASES) for name in _CASE}}


def cases(period: float, **given: tuple[ArrayLike, float, float]) -> Quiet:
    """The cases for numbers or lists, each given with its least and its greatest value. `delay` is in seconds."""
    try:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(given[name][0], float)) for name in _CASE))
    except (TypeError, ValueError):
        columns = ()
    if not columns or columns[0].ndim > 1 or not 1 <= len(columns[0]) <= MOST_CASES:
        raise InputError(f"{', '.join(_CASE)} must be numbers, or lists of one length from 1 to {MOST_CASES:,}")
    for name, column in zip(_CASE, columns, strict=True):
        _, low, high = given[name]
        if len(outside := column[~((low <= column) & (column <= high))]):
            raise InputError(f"{name} must be from {low:g} to {high:g}, not {outside[0]:g}")
    gain, delay, kick, setpoint, step = (column.copy() for column in columns)
    return Quiet(gain, delay / period, kick, setpoint, step)


@kernel
def begin_case(setup: Record, episode: Record) -> tuple[float, float]:
    """Give the feeder the gain and the delay of this episode's case; give its set point and its kick."""
    quiet, case = setup.quiet, episode.count % setup.quiet.cases
    episode.fault_state.actuator_gain *= quiet.gain[case]
    episode.fault_state.delay = int(setup.fault_setup.delay[0] + quiet.delay[case])
    episode.fault_state.delay_part = quiet.delay[case] % 1
    return quiet.setpoint[case], quiet.kick[case]


@kernel
def step_setpoint(setup: Record, episode: Record) -> None:
    """Call at the end of a period: after the first, the set point takes its case's step."""
    if episode.step == 0:
        episode.loop.setpoint += setup.quiet.step[episode.count % setup.quiet.cases]
