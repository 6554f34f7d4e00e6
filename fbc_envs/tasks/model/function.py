"""A model that is a function of the user's: dx/dt = rates(x, u)."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.model.equations import Equations, Physics
from fbc_envs.tasks.model.integrator import Call, integrated, work_space
from fbc_envs.tasks.model.systems import System
from fbc_envs.tasks.model.user_function import UserFunction


def _picking(places: tuple[int, ...]) -> Call:
    @kernel
    def pick(x: Array, u: Array, p: Array, result: Array) -> None:
        for output in range(len(places)):
            result[output] = x[places[output]]

    return pick


def _jacobian(function: Callable[[Array], Array], point: Array, sizes: Array) -> Array:
    """By central differences, and by one-sided ones at the edge of the function's domain."""
    here, columns = function(point), []
    for nudge in np.diag(6e-6 * np.maximum(abs(point), sizes)):
        ahead, behind = function(point + nudge) - here, here - function(point - nudge)
        both = np.where(np.isfinite(ahead), ahead, behind) + np.where(np.isfinite(behind), behind, ahead)
        columns.append(both / (2 * nudge.sum()))
    return np.column_stack(columns)


class FunctionEquations(Equations):
    """`measure` is a function of the state, or the places of the states that are the outputs."""

    def __init__(
        self,
        rates: UserFunction,
        measure: UserFunction | tuple[int, ...],
        states: dict[str, float],
        own: dict[str, float],
        dead_time: Array,
        input_limits: Array,
    ) -> None:
        if (dead_time != dead_time[0]).any():
            raise InputError("a function takes one dead time for each input, so the rows of dead_time must be equal")
        self._rates, self._measure, self.states, self.own = rates, measure, list(states), own
        self.start_state, self.start_input = np.array([*states.values()]), input_limits.mean(axis=1)
        self.dead_time, self.channel_dead_time, self.source = dead_time, dead_time[0], np.arange(len(input_limits))
        self.sizes = np.where(self.start_state == 0, 1.0, abs(self.start_state))
        """Each state's usual size, against which differences and errors are taken."""
        self._input_sizes = np.ptp(input_limits, axis=1) / 2
        self.start_output = self.measure(self.start_state, self.start_input)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "physics"}

    def rates(self, state: Array, inputs: Array, own: Array) -> Array:
        return self._rates(state, inputs, own)

    def measure(self, state: Array, inputs: Array) -> Array:
        return state[list(self._measure)] if isinstance(self._measure, tuple) else self._measure(state)

    def linear(self, state: Array, inputs: Array, own: Array) -> System:
        return System(
            _jacobian(lambda moved: self.rates(moved, inputs, own), state, self.sizes),
            _jacobian(lambda moved: self.rates(state, moved, own), inputs, self._input_sizes),
            _jacobian(lambda moved: self.measure(moved, inputs), state, self.sizes),
            np.zeros(self.dead_time.shape),
        )

    def try_compiling(self, state: Array, inputs: Array) -> None:
        """Find out which of the functions compile, by a trial at this point, and warn once of those that do not."""
        functions = [each for each in (self._rates, self._measure) if isinstance(each, UserFunction)]
        for function in functions:
            function.try_compiling(state, inputs, np.array([*self.own.values()] or [0.0]))
        if slow := [f"{each.label}: {each.obstacle}" for each in functions if each.obstacle]:
            text = f"the model runs as plain Python, far more slowly, since Numba cannot compile {'; '.join(slow)}"
            warnings.warn(text, InputWarning, stacklevel=4)

    @functools.cached_property
    def physics(self) -> Physics:
        measure = _picking(self._measure) if isinstance(self._measure, tuple) else self._measure.as_kernel()
        return integrated(self._rates.as_kernel(), measure)

    def constants(self) -> dict[str, Any]:
        work = work_space(len(self.states), len(self.start_input), len(self.own))
        return {**super().constants(), "start_state": self.start_state, "size": self.sizes, **work}
