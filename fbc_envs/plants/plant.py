"""What every plant offers: physics in physical units, with no reward."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from fbc_envs.errors import InputError, nearest
from fbc_envs.plants.parameters import Parameters, finite_number
from fbc_envs.runtime.records import Array
from fbc_envs.runtime.signals import Signals

P = TypeVar("P", bound=Parameters)


@dataclass(frozen=True)
class Input:
    """An input of a plant, with the range in which the model holds."""

    name: str
    unit: str
    default: float
    low: float = -math.inf
    high: float = math.inf


class Plant(ABC, Generic[P]):
    """A plant with one set of parameters. Vectors follow the order of `inputs`, `states` and `outputs`."""

    name: ClassVar[str]
    title: ClassVar[str]
    source: ClassVar[str]
    """The paper, and whether the model is its own or a reconstruction."""
    period: ClassVar[float]
    """The default sample period of a step test, in s."""
    seconds: ClassVar[float]
    """The default length of a step test, in s."""
    nominal: P
    inputs: tuple[Input, ...]
    states: Signals
    outputs: Signals

    def __init__(self, parameters: Mapping[str, float] | None = None) -> None:
        self.parameters: P = self.nominal.changed(parameters)

    def changed(self, parameters: Mapping[str, float]) -> Self:
        """This plant with some parameters replaced by name. An unknown name or a bad value raises `InputError`."""
        return type(self)(vars(self.parameters.changed(parameters)))

    @property
    def dead_time(self) -> float:
        """The delay of every input, in s, which `rates` leaves out."""
        return 0.0

    @abstractmethod
    def rest(self, inputs: Array) -> Array:
        """The steady state under constant inputs; an `InputError` if there is none."""

    @abstractmethod
    def rates(self, state: Array, inputs: Array) -> Array:
        """The state's time derivative."""

    @abstractmethod
    def measure(self, state: Array, inputs: Array) -> Array:
        """The outputs."""

    @abstractmethod
    def respond(self, before: Array, after: Array, period: float, steps: int) -> Array:
        """The outputs at 0, `period`, ... `steps` periods, from rest at `before`, with `after` from t = 0."""

    def caveats(self, outputs: Array, period: float) -> tuple[int, list[str]]:
        """How many rows of a response mean anything, and the warnings that go with it."""
        return len(outputs), []

    def input_vector(self, values: Mapping[str, Any] | None = None, base: Array | None = None) -> Array:
        """Inputs by name as a checked vector; those not named come from `base`, or are the defaults."""
        vector = np.array([each.default for each in self.inputs], float) if base is None else base.copy()
        names = [each.name for each in self.inputs]
        for name, given in (values or {}).items():
            if name not in names:
                raise nearest(f"input signal of {self.name}", name, names)
            place = names.index(name)
            value, allowed = finite_number(name, given), self.inputs[place]
            if not allowed.low <= value <= allowed.high:
                span = f"{allowed.low:g} to {allowed.high:g}"
                raise InputError(f"{name} = {value:g} {allowed.unit} is outside the model's range, {span}")
            vector[place] = value
        return vector
