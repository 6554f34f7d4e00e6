"""The bench test of a single loop: its nominal plant at rest, with another gain, more dead time and a small kick."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fbc_envs.errors import InputError
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.faults import Ranges, combined
from fbc_envs.runtime.records import Array, Record
from fbc_envs.task import Task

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


class SingleLoop(Task):
    """A task with one output, one set point and one input, whose margins can be measured on its `quiet` form."""

    keywords: ClassVar[tuple[str, ...]] = (*Task.keywords, "quiet")
    unlisted_keywords = ("quiet",)

    loop_signals: tuple[str, str, str] = ("bed_temperature", "setpoint", "fuel")
    """The reported output, set point and input. The input's name is also the action's."""
    error_scale: float
    """The size of an ordinary error."""
    setpoints: tuple[float, float]
    """The lowest and the highest set point."""

    @property
    def resting_setpoint(self) -> float:
        """The set point nearest to where `model` rests."""
        return float(np.clip(self.model().rest_outputs[0], *self.setpoints))

    @property
    def is_quiet(self) -> bool:
        """Whether `quiet` made this task."""
        if not isinstance(self.arguments.get("quiet"), Quiet | None):
            raise InputError("quiet is a method, not a keyword: write make_task(...).quiet()")
        return "quiet" in self.arguments

    def quiet(
        self,
        gain: ArrayLike = 1.0,
        delay: ArrayLike = 0.0,
        *,
        kick: ArrayLike | None = None,
        setpoint: ArrayLike | None = None,
        step: ArrayLike = 0.0,
        steps: int | None = None,
    ) -> Self:
        """This task on its nominal plant, without noise, disturbance or fault.

        An episode starts at rest at `setpoint` (by default that of `model`), but for an output that is `kick` too high
        (by default a hundredth of `error_scale`). The plant has `gain` times its gain, and `delay` seconds more dead
        time; a part of a period is interpolated. After the first period the set point moves by `step`. Each of the
        five may be a list, whose entries the episodes take in turn. Signals and their scaling stay, so any policy for
        this task runs on it.
        """
        lowest, highest = self.setpoints
        quiet = cases(
            self.period,
            gain=(gain, *GAINS),
            delay=(delay, 0.0, MOST_PERIODS * self.period),
            kick=(self.error_scale / 100 if kick is None else kick, -5 * self.error_scale, 5 * self.error_scale),
            setpoint=(self.resting_setpoint if setpoint is None else setpoint, lowest, highest),
            step=(step, lowest - highest, highest - lowest),
        )
        length = self.steps if steps is None else steps
        return type(self)(self.split, plant=self.arguments["plant"], steps=length, quiet=quiet, **self.options)

    def fault_ranges(self) -> Ranges:
        """As for any task. A quiet one has sound devices, with room for the longest delay."""
        if not self.is_quiet:
            return super().fault_ranges()
        ranges = combined({}, self.faults)
        least, _ = ranges["delay"]
        return {**ranges, "delay": (least, least + MOST_PERIODS + 2)}  # Interpolation reaches two further back.
