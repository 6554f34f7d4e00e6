"""A linear model, sampled exactly for each episode's own time scale and dead time."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Array, Record
from fbc_envs.tasks.model.equations import DONE, TIME_SCALE, Equations, Physics, sent, set_delays
from fbc_envs.tasks.model.realisation import channels
from fbc_envs.tasks.model.systems import System

_TERMS = 10  # of the exponential's series, for a norm of at most 1/8: the rest is below 1e-16


@kernel
def _times(left: Array, right: Array, product: Array) -> None:
    """The square part of `left` times `right`."""
    for row in range(len(right)):
        for column in range(right.shape[1]):
            total = 0.0
            for inner in range(len(right)):
                total += left[row, inner] * right[inner, column]
            product[row, column] = total


@kernel
def _hold(model: Record, seconds: float) -> None:
    """Fill `model.change` with [Φ - I, Γ] over `seconds`, by scaling and squaring.

    Leaving the identity out keeps the precision of a slow mode beside a fast one.
    """
    flow, change, product = model.flow, model.change, model.product
    doublings = max(math.ceil(math.log2(8 * model.norm * seconds + 1e-300)), 0)
    short = seconds * 0.5**doublings
    for row in range(len(flow)):
        for column in range(flow.shape[1]):
            change[row, column] = 0.0
    for turn in range(_TERMS + doublings):
        in_series = turn < _TERMS
        _times(flow if in_series else change, change, product)
        for row in range(len(flow)):
            for column in range(flow.shape[1]):
                if in_series:
                    change[row, column] = (flow[row, column] + product[row, column]) * short / (_TERMS - turn)
                else:
                    change[row, column] = 2 * change[row, column] + product[row, column]


@kernel
def _prepare(model: Record, plant: Record, period: float) -> None:
    """A delayed input changes part-way through each period, so its older and its newer value both act."""
    set_delays(model, plant, period)
    states, whole = len(plant.state), period / plant.parameters[TIME_SCALE]
    sampled = model.flow if model.discrete else model.change
    covered = -1.0
    for channel in range(-1, len(model.source)):  # First the whole period, then each channel's later part.
        share = 1 - plant.part[channel] if channel >= 0 else 1.0
        if share != covered and not model.discrete:
            _hold(model, share * whole)
            covered = share
        for row in range(states):
            if channel < 0:
                for column in range(sampled.shape[1]):
                    plant.change[row, column] = sampled[row, column]
            else:
                plant.newer[row, channel] = sampled[row, states + channel]


@kernel
def _move(model: Record, plant: Record, step: int, period: float) -> int:
    states, moved = len(plant.state), model.moved
    for row in range(states):
        total = 0.0
        for column in range(states):
            total += plant.change[row, column] * plant.state[column]
        moved[row] = total
    for channel in range(len(model.source)):
        older = sent(model, plant, channel, step - plant.delay[channel] - 1)
        newer = sent(model, plant, channel, step - plant.delay[channel])
        for row in range(states):
            moved[row] += plant.change[row, states + channel] * older + plant.newer[row, channel] * (newer - older)
    for row in range(states):
        plant.state[row] += moved[row]
    return DONE


@kernel
def _read(model: Record, plant: Record, step: int, outputs: Array) -> None:
    for output in range(len(outputs)):
        total = 0.0
        for state in range(len(plant.state)):
            total += model.c[output, state] * plant.state[state]
        for channel in range(len(model.source)):
            total += model.d[output, channel] * sent(model, plant, channel, step - plant.through[channel])
        outputs[output] = model.start_output[output] + total


class LinearEquations(Equations):
    """A system in deviations from a steady state, at which the inputs are `start_input` and the outputs `start_output`.

    The kernels carry the states of its channels. With one dead time for each input those are the system's own.
    """

    def __init__(
        self, system: System, dead_time: Array, period: float, start_input: Array, start_output: Array
    ) -> None:
        self.system, self.discrete, self.dead_time, self.own = system, system.discrete, dead_time, {}
        self.states = [f"x{place}" for place in range(len(system.a))]
        self.start_state, self.start_input, self.start_output = np.zeros(len(system.a)), start_input, start_output
        self._driven, self.source, self.channel_dead_time = channels(system, dead_time, period)

    def rates(self, state: Array, inputs: Array, own: Array) -> Array:
        return self.system.a @ state + self.system.b @ (inputs - self.start_input) - self.discrete * state

    def measure(self, state: Array, inputs: Array) -> Array:
        return self.start_output + self.system.c @ state + self.system.d @ (inputs - self.start_input)

    def linear(self, state: Array, inputs: Array, own: Array) -> System:
        return self.system

    @property
    def physics(self) -> Physics:
        return Physics(_prepare, _move, _read)

    @property
    def order(self) -> int:
        return len(self._driven.a)

    def carried(self, state: Array, inputs: Array) -> Array:
        if self._driven is self.system:
            return state
        a, b, c, d, _ = self._driven
        moved, outputs = (inputs - self.start_input)[self.source], self.measure(state, inputs) - self.start_output
        known = np.append(-b @ moved, outputs - d @ moved)
        return np.linalg.lstsq(np.vstack([a - self.discrete * np.eye(len(a)), c]), known)[0]

    def constants(self) -> dict[str, Any]:
        a, b, c, d, _ = self._driven
        flow = np.hstack([a - self.discrete * np.eye(len(a)), b])
        # The series converges as that of the balanced matrix does, whose norm can be far smaller.
        norm = float(np.linalg.norm(linalg.matrix_balance(a, permute=False)[0], 1))
        work = {"change": 0 * flow, "product": 0 * flow, "moved": np.zeros(len(a))}
        outputs = {"c": c, "d": d, "start_output": self.start_output}
        return {**super().constants(), "start_state": np.zeros(len(a)), "flow": flow, "norm": norm, **outputs, **work}

    def fields(self, longest: float, period: float) -> dict[str, Any]:
        states, inputs = self._driven.b.shape
        sampled = {"change": np.zeros((states, states + inputs)), "newer": np.zeros((states, inputs))}
        return {**super().fields(longest, period), **sampled}
