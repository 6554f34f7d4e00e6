"""What every plant offers: physics in physical units, with no reward."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from fbc_envs.errors import InputError, nearest
from fbc_envs.plants.parameters import Parameters, finite_number
from fbc_envs.runtime.records import Array
from fbc_envs.runtime.signals import Signals

P = TypeVar("P", bound=Parameters)
Checked = TypeVar("Checked", bound="Plant[Any]")
_INPUT_PLACES = {
    "rest": {"inputs": 0},
    "rates": {"inputs": 1},
    "measure": {"inputs": 1},
    "respond": {"before": 0, "after": 1},
}


@dataclass(frozen=True)
class Input:
    """An input of a plant, with the range in which the model holds."""

    name: str
    """The name by which `inputs=` and `step=` set it."""
    unit: str
    """Its physical unit."""
    default: float
    """Its value at the operating point."""
    low: float = -math.inf
    """The least value for which the model holds."""
    high: float = math.inf
    """The greatest value for which the model holds."""


class Plant(ABC, Generic[P]):
    """A plant with one set of parameters. Vectors follow the order of `inputs`, `states` and `outputs`.

    A subclass must give `inputs`, `states` and `rates`. `parameters` replaces nominal values by name.
    """

    name: ClassVar[str]
    """What commands call it; by default the class's name in lower case."""
    title: ClassVar[str]
    """A few words on what it is; by default the class's name."""
    source: ClassVar[str] = ""
    """The paper, and whether the model is its own or a reconstruction."""
    period: ClassVar[float] = 1.0
    """The default sample period of a step test, in s."""
    seconds: ClassVar[float]
    """The default length of a step test, in s; by default 100 periods."""
    nominal: P = cast(Any, Parameters())
    """The default parameters."""
    inputs: tuple[Input, ...]
    """What drives the plant."""
    states: Signals
    """The state vector."""
    outputs: Signals
    """What `measure` gives; by default the states."""

    def __init__(self, parameters: Mapping[str, float] | None = None) -> None:
        self.parameters: P = self.nominal.changed(parameters)
        """This plant's parameters."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        defaults = {"name": cls.__name__.lower(), "title": cls.__name__, "seconds": 100 * cls.period}
        for name, value in (defaults | ({"outputs": cls.states} if hasattr(cls, "states") else {})).items():
            if not hasattr(cls, name):
                setattr(cls, name, value)

    def changed(self, parameters: Mapping[str, float]) -> Self:
        """This plant with some parameters replaced by name. An unknown name or a bad value raises `InputError`."""
        return type(self)(vars(self.parameters.changed(parameters)))

    @property
    def dead_time(self) -> float:
        """The delay of every input, in s, which `rates` leaves out."""
        return 0.0

    @abstractmethod
    def rates(self, state: Array, inputs: Array) -> Array:
        """The state's time derivative, per second."""

    def rest(self, inputs: Array) -> Array:
        """The steady state under constant inputs, or an `InputError`. By default it is sought from `states.centre`."""
        from scipy.optimize import root

        found = root(lambda state: self.rates(state, inputs), self.states.centre)
        if not (found.success and np.isfinite(found.x).all()):
            raise InputError(f"found no steady state of {self.name} at the inputs {inputs.tolist()}: define its rest()")
        return found.x

    def measure(self, state: Array, inputs: Array) -> Array:
        """The outputs; by default the state."""
        if self.outputs.names != self.states.names:
            raise InputError(f"the plant {self.name} lacks measure(): its outputs are not its states")
        return state.copy()

    def respond(self, before: Array, after: Array, period: float, steps: int) -> Array:
        """The outputs at 0, `period`, ... `steps` periods, from rest at `before`, with `after` from t = 0."""
        from scipy.integrate import solve_ivp

        rest, times = self.rest(before), period * np.arange(steps + 1) - self.dead_time
        moved = times[times > 0]
        rows = [self.measure(rest, after if time == 0 else before) for time in times[times <= 0]]
        if len(moved):
            solved = solve_ivp(
                lambda _, state: self.rates(state, after), (0, moved[-1]), rest, "LSODA", moved, rtol=1e-9, atol=1e-12
            )
            if not (solved.success and np.isfinite(solved.y).all()):
                raise InputError(f"the step response of {self.name} cannot be integrated: its state diverges")
            rows += [self.measure(state, after) for state in solved.y.T]
        return np.array(rows)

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


def finite_inputs(kind: type[Checked]) -> type[Checked]:
    """Make the methods of a plant refuse inputs that are not finite numbers, where they would return NaN."""

    def checking(method: Callable[..., Array], places: dict[str, int]) -> Callable[..., Array]:
        @functools.wraps(method)
        def checked(plant: Plant[Any], *arguments: Any, **keywords: Any) -> Array:
            for name, place in places.items():
                given = arguments[place] if place < len(arguments) else keywords.get(name, 0.0)
                if (values := np.asarray(given)).dtype.kind not in "fiu" or not np.isfinite(values).all():
                    raise InputError(f"the inputs of {plant.name} must be finite numbers, not {given!r:.80}")
            return method(plant, *arguments, **keywords)

        return checked

    for name, places in _INPUT_PLACES.items():
        setattr(kind, name, checking(getattr(kind, name), places))
    return kind


class NoPlant(Plant[Parameters]):
    """The plant of a task whose kernels hold all of its physics. It has no parameters, and cannot be simulated."""

    name = "none"
    inputs = ()
    states = Signals()

    def rates(self, state: Array, inputs: Array) -> Array:
        """Raises `InputError`."""
        return self.rest(inputs)

    def rest(self, inputs: Array) -> Array:
        """Raises `InputError`."""
        raise InputError("this task declares no plant_class, so there is no plant to simulate or linearise")
