"""Named signals: their units, their scaling and how they are drawn."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import InputError, nearest
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array


@dataclass(frozen=True)
class Signal:
    """A physical quantity. An environment shows it as (value - centre) / scale, clipped to ±bound."""

    name: str
    """What `info`, tables and `Signals.index` call it."""
    unit: str
    """Its physical unit."""
    centre: float = 0.0
    """The physical value that is shown as 0."""
    scale: float = 1.0
    """The physical distance that is shown as 1."""
    bound: float = 10.0
    """The largest size that is shown."""

    @classmethod
    def spanning(cls, name: str, unit: str, low: float, high: float) -> Self:
        """An action: -1 is `low` and 1 is `high`."""
        return cls(name, unit, (low + high) / 2, (high - low) / 2, 1.0)


@compiled
def _physical(table: Array, scaled: Array, physical: Array) -> None:
    centre, scale = table[0], table[1]
    for row in range(0, len(scaled), len(scale)):
        for j in range(len(scale)):
            physical[row + j] = scaled[row + j] * scale[j] + centre[j]


@compiled
def _scaled(table: Array, physical: Array, scaled: NDArray[np.float32]) -> None:
    centre, scale, bound = table[0], table[1], table[2]
    for row in range(0, len(scaled), len(scale)):
        for j in range(len(scale)):  # NumPy's functions pass a NaN on, for the environment to refuse.
            scaled[row + j] = np.minimum(np.maximum((physical[row + j] - centre[j]) / scale[j], -bound[j]), bound[j])


class Signals:
    """The signals of one vector, in order."""

    def __init__(self, *signals: Signal) -> None:
        self._signals = signals
        self.names = tuple(signal.name for signal in signals)
        self.units = tuple(signal.unit for signal in signals)
        self.centre: Array = np.array([signal.centre for signal in signals], float)
        self.scale: Array = np.array([signal.scale for signal in signals], float)
        self.bound: Array = np.array([signal.bound for signal in signals], float)
        self.low: Array = self.centre - self.bound * self.scale
        self.high: Array = self.centre + self.bound * self.scale
        self._table = np.array([self.centre, self.scale, self.bound])

    def __len__(self) -> int:
        return len(self._signals)

    def __iter__(self) -> Iterator[Signal]:
        return iter(self._signals)

    def __getitem__(self, name: str) -> Signal:
        return self._signals[self.index(name)]

    def __repr__(self) -> str:
        return f"Signals({', '.join(self.names)})"

    def index(self, name: str) -> int:
        """A signal's place in the vector."""
        if name not in self.names:
            raise nearest("signal", name, self.names)
        return self.names.index(name)

    def physical(self, scaled: NDArray[Any]) -> Array:
        """Scaled values, one vector or a batch, in physical units."""
        return self._convert(_physical, scaled, float)

    def scaled(self, physical: NDArray[Any] | Sequence[float]) -> NDArray[np.float32]:
        """Physical values, one vector or a batch, as an environment shows or takes them."""
        return self._convert(_scaled, physical, np.float32)

    def _convert(self, convert: Callable[..., None], given: Any, kind: type) -> NDArray[Any]:
        values = np.asarray(given, float, order="C")
        if values.shape[-1:] != self.scale.shape:
            raise InputError(f"{self} takes {len(self)} values along the last axis, not the shape {values.shape}")
        result: NDArray[Any] = np.empty(values.shape, kind)
        convert(self._table, values.ravel(), result.ravel())
        return result


@dataclass(frozen=True)
class Panel:
    """One chart of a trajectory: a reported signal, the reported signal that it should follow, and its limits."""

    signal: str
    """The name of the reported signal that is drawn."""
    target: str | None = None
    """The name of its reported set point, if it has one."""
    limits: tuple[float, ...] = ()
    """Physical values that are drawn as level lines."""
    title: str | None = None
    """What to call the signal, if not by its name. It may be a user's text."""
