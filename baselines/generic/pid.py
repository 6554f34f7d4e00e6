"""`pid` for any model: one PID for each output, on the input that the relative gain array pairs it with."""

import math

import numpy as np

from baselines.controller import Controller, Memory, Range
from baselines.generic.loops import loops_of
from baselines.generic.pid_rule import Pair, default_pairs, joint_sensitivity
from baselines.loop.pid import INTEGRAL, LAST_ERROR, MEMORY_SIZE, pid_law, sampled_gains
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

_TERMS = ("kp", "ti", "td")


@compiled
def _act(gains: Array, memory: Array, errors: Array, low: Array, high: Array, commands: Array) -> None:
    for episode in range(len(errors)):
        for loop in range(len(gains)):
            law = gains[loop], memory[episode, loop], errors[episode, loop], 0.0, low[loop], high[loop]
            commands[episode, loop] = pid_law(*law)


def _named(task: Task) -> list[tuple[Pair, list[str]]]:
    """Each loop with the names of its settings."""
    pairs, outputs = default_pairs(task), list(task.sensors)
    suffixes = [f"_{outputs[pair.output]}" for pair in pairs] if len(pairs) > 1 else [""]
    return [(pair, [term + suffix for term in _TERMS]) for pair, suffix in zip(pairs, suffixes, strict=True)]


class PID(Controller):
    """Its settings are `kp`, `ti` and `td`, or with several loops `kp_NAME` and so on for each output.

    The model decides whether a loop acts directly or in reverse, so `kp` is a size. A spare input stays where it is.
    """

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        terms = (zip(names, (abs(pair.kp), pair.ti, pair.td), strict=True) for pair, names in _named(task))
        return {name: value for loop in terms for name, value in loop}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        space: dict[str, Range] = {}
        for pair, (kp, ti, td) in _named(task):
            longest = float(f"{max(3 * pair.td, min(pair.ti / 4, 5 * task.period)):.3g}")
            space |= {kp: Range.around(pair.kp, 5), ti: Range.around(pair.ti, 10), td: Range(0, longest)}
        return space

    def prepare(self) -> None:
        self._loops, self.pairs = loops_of(self.task), []
        """The loops, as `Pair`s with these settings."""
        for pair, (kp, ti, td) in _named(self.task):
            self.require_positive(ti)
            self.require_positive(td, *[kp] * (pair.kp > 0), or_zero=True)
            gain = math.copysign(self.settings[kp], pair.kp)
            self.pairs.append(pair._replace(kp=gain, ti=self.settings[ti], td=self.settings[td]))
        self._outputs, self._inputs = [pair.output for pair in self.pairs], [pair.input for pair in self.pairs]
        self._gains = np.array([sampled_gains(pair.kp, pair.ti, pair.td, self.task.period) for pair in self.pairs])
        self._limits = self.task.actions.low[self._inputs], self.task.actions.high[self._inputs]

    def peak_sensitivity(self) -> float | None:
        return joint_sensitivity(self._loops, self.pairs)

    def start(self, seen: Array) -> Memory:
        memory = np.zeros((len(seen), len(self.pairs), MEMORY_SIZE))
        memory[:, :, INTEGRAL] = self._loops.commands(seen)[:, self._inputs]
        memory[:, :, LAST_ERROR] = self._loops.errors(seen)[:, self._outputs]
        return memory

    def act(self, seen: Array, memory: Memory) -> Array:
        commands, paired = self._loops.commands(seen), np.empty((len(seen), len(self.pairs)))
        errors = np.ascontiguousarray(self._loops.errors(seen)[:, self._outputs])
        _act(self._gains, memory, errors, *self._limits, paired)
        commands[:, self._inputs] = paired
        return commands
