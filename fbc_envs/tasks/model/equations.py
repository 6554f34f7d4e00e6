"""What the two kinds of model share: their interface, their parameters and the delay line of their inputs.

A kernel here takes two records. `model` holds the constants of `Equations.constants`, and `plant` holds one episode's
fields of `Equations.fields`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Array, Record
from fbc_envs.tasks.model.systems import System

# Places in a vector of parameters. A gain for each input follows, and then the parameters of the user's function.
TIME_SCALE, DEAD_TIME, GAINS = 0, 1, 2
# How a period's integration ended.
DONE, NOT_FINITE, TOO_STIFF = 0, 1, 2
FAILURES = (
    "",
    "the model gave a NaN or an infinity during an episode: keep its rates finite in every state that the inputs can "
    "reach, as with sqrt(max(level, 0)), or end such episodes with limits=",
    "the model became too stiff to integrate during an episode, or ran away within one period: replace its fastest "
    "state by a steady value, smooth its jumps, or end such episodes with limits=",
)


class Physics(NamedTuple):
    """The kernels of one kind of model."""

    prepare: Callable[[Record, Record, float], None]
    """`(model, plant, period)`: derive all that follows from `plant.parameters`."""
    move: Callable[[Record, Record, int, float], int]
    """`(model, plant, step, period)`: advance the state over period number `step`, and say how that ended."""
    read: Callable[[Record, Record, int, Array], None]
    """`(model, plant, step, outputs)`: fill in the outputs at the end of that period."""


class Equations(ABC):
    """A model in physical units. `own` is always the vector of the user's own parameters."""

    discrete = False
    states: list[str]
    own: dict[str, float]
    """The user's own parameters, with their nominal values."""
    start_state: Array
    start_input: Array
    """Where episodes start. A gain acts on the input's distance from here."""
    start_output: Array
    dead_time: Array
    """(output, input), in s."""
    source: NDArray[np.int64]
    """The input behind each channel. A channel is an input with one dead time."""
    channel_dead_time: Array

    @abstractmethod
    def rates(self, state: Array, inputs: Array, own: Array) -> Array:
        """The state's derivative, or for a discrete model its change in one step."""

    @abstractmethod
    def measure(self, state: Array, inputs: Array) -> Array:
        """The outputs."""

    @abstractmethod
    def linear(self, state: Array, inputs: Array, own: Array) -> System:
        """The linear system about this point."""

    @property
    @abstractmethod
    def physics(self) -> Physics:
        """The kernels."""

    @property
    def order(self) -> int:
        """How many states the kernels carry."""
        return len(self.states)

    def carried(self, state: Array, inputs: Array) -> Array:
        """The kernels' states for this steady state of the model."""
        return state

    def constants(self) -> dict[str, Any]:
        """The record `model`. Each channel has a `share` of the longest dead time."""
        longest = self.dead_time.max()
        share = self.channel_dead_time / longest if longest else np.ones(len(self.source))
        return {"source": self.source, "share": share, "start_input": self.start_input, "discrete": self.discrete}

    def fields(self, longest: float, period: float) -> dict[str, Any]:
        """The record `plant`, with a delay line for dead times up to `longest`."""
        inputs, each_channel = len(self.start_input), np.zeros_like(self.source)
        return {
            "parameters": np.zeros(GAINS + inputs + len(self.own)),
            "state": np.zeros(self.order),
            "line": np.zeros((inputs, 1 << (math.ceil(longest / period) + 2).bit_length())),
            "delay": each_channel,
            "through": each_channel,
            "part": each_channel * 0.0,
            "substep": 1.0,  # The share of a period that an integrator tries next.
        }


@kernel
def split_delay(periods: float, discrete: bool) -> tuple[int, float, int]:
    """A dead time as whole periods and a part of one, and the age of the input that a direct path shows at a sample."""
    nearest = math.floor(periods + 0.5)
    if discrete or abs(periods - nearest) < 1e-9:
        return nearest, 0.0, max(nearest - 1, 0)
    return int(periods), periods - int(periods), int(periods)


@kernel
def set_delays(model: Record, plant: Record, period: float) -> None:
    """Give each channel its dead time."""
    for channel in range(len(model.source)):
        periods = plant.parameters[DEAD_TIME] * model.share[channel] / period
        plant.delay[channel], plant.part[channel], plant.through[channel] = split_delay(periods, model.discrete)


@kernel
def send(model: Record, plant: Record, source: int, step: int, value: float) -> None:
    """Put an input's value for period number `step` into the delay line."""
    moved = plant.parameters[GAINS + source] * (value - model.start_input[source])
    plant.line[source, np.uint64(step & (plant.line.shape[1] - 1))] = moved


@kernel
def fill_line(model: Record, plant: Record, source: int, value: float) -> None:
    """Let an input have had this value for ever."""
    for step in range(plant.line.shape[1]):
        send(model, plant, source, step, value)


@kernel
def sent(model: Record, plant: Record, channel: int, step: int) -> float:
    """How far a channel's input was from its start in period number `step`, with its gain."""
    return plant.line[np.uint64(model.source[channel]), np.uint64(step & (plant.line.shape[1] - 1))]
