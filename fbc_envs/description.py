"""What a task tells its controllers: a linear model, the nominal step, and the statistics of what it draws."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fbc_envs.errors import InputError, nearest
from fbc_envs.runtime.records import Array
from fbc_envs.runtime.signals import Signals


@dataclass(frozen=True)
class LinearModel:
    """dx/dt = A x + B u(t - dead_time), y = C x + D u, in deviations from the operating point.

    `control.ss(m.A, m.B, m.C, m.D, states=m.states, inputs=m.inputs, outputs=m.outputs)` takes it as it is.
    """

    A: Array
    """The state matrix (state, state), per second."""
    B: Array
    """The input matrix (state, input), per second."""
    C: Array
    """The output matrix (output, state)."""
    D: Array
    """The direct feedthrough (output, input)."""
    states: list[str]
    """The names of the entries of x."""
    inputs: list[str]
    """The names of the entries of u."""
    outputs: list[str]
    """The names of the entries of y."""
    rest_state: Array
    """The state at the operating point, in physical units."""
    rest_inputs: Array
    """The inputs at the operating point, in physical units."""
    rest_outputs: Array
    """The outputs at the operating point, in physical units."""
    dead_time: Any = 0.0
    """In s. It is a number, but an array (output, input) on a task from `from_model` whose pairs differ."""
    period: float | None = None
    """Set only for a discrete system from `from_model`, for which x⁺ = A x + B u over this many seconds."""


@dataclass(frozen=True)
class Dynamics:
    """One period of a task's nominal plant, with its lags and dead time, but without noise or worn devices.

    All values are in physical units, not deviations. `step` and `measure` take one state or any array of states.
    """

    states: list[str]
    """The names of a state's entries. Dead time appears as states that hold past inputs."""
    actions: Signals
    """The task's actions, with their names and limits."""
    outputs: list[str]
    """The names of what `measure` gives."""
    disturbances: Mapping[str, float]
    """The keywords of `step` and `measure`, each with the value that it has unless given."""
    period: float
    """Seconds per step."""
    rest_state: Array
    """The state at the operating point."""
    rest_action: Array
    """The action that holds `rest_state`."""
    advance: Callable[[Array, Array, Array], Array] = field(repr=False)
    """For a task's author: the next states from rows of states, of actions within limits, and of disturbances."""
    read: Callable[[Array, Array], Array] = field(repr=False)
    """For a task's author: the outputs from rows of states and of disturbances."""

    def step(self, states: ArrayLike, actions: ArrayLike, **disturbances: ArrayLike) -> Array:
        """The states (..., state) one period later, under `actions` (..., action), which are clipped to their limits.

        Each disturbance is a number or an array (...), held over the period. Leading axes are broadcast.
        Raises `InputError` for an unknown disturbance or a wrong shape.
        """
        clipped = np.clip(_vectors("actions", actions, len(self.actions)), self.actions.low, self.actions.high)
        return _by_rows(self.advance, _vectors("states", states, len(self.states)), clipped, self._held(disturbances))

    def measure(self, states: ArrayLike, **disturbances: ArrayLike) -> Array:
        """The outputs (..., output) in `states` (..., state). Disturbances and errors are as in `step`."""
        return _by_rows(self.read, _vectors("states", states, len(self.states)), self._held(disturbances))

    def _held(self, given: Mapping[str, ArrayLike]) -> Array:
        for name in given:
            if name not in self.disturbances:
                raise nearest("disturbance", name, self.disturbances)
        columns = [np.asarray(value, float) for value in {**self.disturbances, **given}.values()]
        held = np.empty((*_common([column.shape for column in columns]), len(columns)))
        for place, column in enumerate(columns):
            held[..., place] = column
        return held


def _vectors(name: str, given: ArrayLike, width: int) -> Array:
    values = np.asarray(given, float)
    if values.shape[-1:] != (width,):
        raise InputError(f"{name} need {width} values along the last axis, not the shape {values.shape}")
    return values


def _common(shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"states, actions and disturbances need leading axes that broadcast, not {shapes}") from None


def _by_rows(function: Callable[..., Array], *arrays: Array) -> Array:
    shape = _common([array.shape[:-1] for array in arrays])
    tables = [np.empty((*shape, array.shape[-1])) for array in arrays]
    for table, array in zip(tables, arrays, strict=True):
        table[...] = array
    result = function(*(table.reshape(math.prod(shape), table.shape[-1]) for table in tables))
    return result.reshape(*shape, result.shape[-1])


class Wander(NamedTuple):
    """An unmeasured quantity that varies about zero, as an Ornstein-Uhlenbeck process."""

    deviation: float
    """The standard deviation, in the quantity's unit."""
    memory: float = math.inf
    """The correlation time in s; infinite for what is drawn once an episode."""


@dataclass(frozen=True)
class Distribution:
    """A drawn number, by its quantiles: it lies below `values[i]` with the chance `shares[i]`, and is even between."""

    values: tuple[float, ...]
    """The quantiles, in rising order and in the number's unit."""
    shares: tuple[float, ...] = (0.0, 1.0)
    """The chance of a draw below each of `values`, from 0 to 1."""

    @classmethod
    def uniform(cls, ends: Any, times: float = 1.0) -> Self:
        """Uniform between two `ends`, each multiplied by `times`."""
        return cls(tuple(sorted(float(end * times) for end in ends)))

    @classmethod
    def either_sign(cls, sizes: Any, times: float = 1.0) -> Self:
        """Of either sign, with a size that is uniform between two `sizes`, each multiplied by `times`."""
        least, most = cls.uniform(sizes, times).values
        return cls((-most, 0.0 - least, least, most), (0.0, 0.5, 0.5, 1.0))

    @property
    def low(self) -> float:
        """The least value."""
        return self.values[0]

    @property
    def high(self) -> float:
        """The greatest value."""
        return self.values[-1]

    @property
    def mean(self) -> float:
        """The expected value."""
        return float(np.trapezoid(self.values, self.shares))

    @property
    def deviation(self) -> float:
        """The standard deviation."""
        apart = np.array(self.values) - self.mean
        return math.sqrt(np.diff(self.shares) @ (apart[:-1] ** 2 + apart[:-1] * apart[1:] + apart[1:] ** 2) / 3)

    def cdf(self, value: ArrayLike) -> Array:
        """The chance of a draw at or below each `value`."""
        return np.asarray(np.interp(np.asarray(value, float), self.values, self.shares))

    def quantile(self, share: ArrayLike) -> Array:
        """The value below which each `share` of the draws lies. Uniform random shares give random draws."""
        return np.asarray(np.interp(np.asarray(share, float), self.shares, self.values))


class Event(NamedTuple):
    """Something that happens unannounced, such as a new fuel or a cloud."""

    draws: Mapping[str, Distribution]
    """What is drawn anew when it happens."""
    lasts: Distribution | None = None
    """Seconds until the next event of its series; None if it happens once."""
    first: Distribution | None = None
    """Seconds from the episode's start until it first happens; None if the episode starts as if it just had."""


class SetpointSteps(NamedTuple):
    """Steps of a set point. Each new one is uniform over the part of `levels` that `change` allows."""

    levels: tuple[float, float]
    """The lowest and the highest set point."""
    change: tuple[float, float]
    """The least (most negative) and the greatest step."""
    first: Distribution
    """Seconds from the episode's start until the first step."""
    lasts: Distribution
    """Seconds from one step to the next, without the time for `travel`."""
    notice: float = 0.0
    """Seconds by which a step is announced."""
    travel: float = 0.0
    """A set point is held longer, by this many times what the plant needs to reach it under its least helpful load."""


Disturbance: TypeAlias = Wander | Distribution | Event | SetpointSteps
"""An entry of `Task.disturbances()`. A `Distribution` is drawn once, when the episode starts."""

Described = TypeVar("Described")


class Description(Generic[Described]):
    """Answers `model()`, `disturbances()` and `dynamics()` for a task that names its subclass in `described_by`."""

    def __init__(self, task: Described) -> None:
        self.task = task

    def model(self) -> LinearModel:
        """See `Task.model`."""
        raise self._lacking("model", "fbc_envs.linearize(task.plant) gives the bare plant's")

    def disturbances(self) -> dict[str, Disturbance]:
        """See `Task.disturbances`."""
        raise self._lacking("disturbances", "it returns {} if nothing is drawn")

    def dynamics(self) -> Dynamics:
        """See `Task.dynamics`."""
        raise self._lacking("dynamics", "it returns an fbc_envs.description.Dynamics")

    def _lacking(self, method: str, hint: str) -> InputError:
        return InputError(f"the task {type(self.task).__name__} defines no {method}(): add that method; {hint}")
