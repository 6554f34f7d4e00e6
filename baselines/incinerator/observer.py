"""The augmented state [dx/dt, e] of an incinerator task: observed on the linear one, estimated on the nonlinear one."""

from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from baselines.controller import Memory
from baselines.kalman import steady_filter
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.incinerator.base import GrateTask
from fbc_envs.tasks.incinerator.nonlinear import NOISE, IncineratorTask
from fbc_envs.tasks.incinerator.quadratic import sample

# What the linearisation misses is taken as a random walk of each output, with steps of this share of its noise.
MODEL_ERROR = 0.02


class Observer(Protocol):
    def start(self, seen: Array) -> Memory: ...

    def update(self, seen: Array, memory: Memory) -> Array:
        """The augmented state (episode, state)."""


class FullState:
    """On the linear task the observation is the augmented state."""

    def start(self, seen: Array) -> Memory:
        return np.zeros((len(seen), 0))

    def update(self, seen: Array, memory: Memory) -> Array:
        return seen


class KalmanFilter:
    """A steady Kalman filter on the sampled augmented model, for waste that moves as a random walk.

    It is driven by the flows as observed, so it stays true at an actuator's limit. Its memory is the estimate, then
    the last flows. `speed` multiplies the assumed size of all disturbances.
    """

    def __init__(self, task: IncineratorTask, speed: float) -> None:
        (a, b), seen = task.augmented(), task.observations
        self._errors = [seen.index(f"{loop.output}_error") for loop in task.loops]
        self._flows = [seen.index(loop.input) for loop in task.loops]
        self._size = size = len(a)
        transition = sample(a, b, *task.weights(), task.period).transition
        free, by_move = transition[:, :size], transition[:, size:] / task.period
        kicks = free @ np.vstack([task.waste_kicks(), np.zeros((len(NOISE), 2))])
        noise, rates = np.diag(np.square(NOISE)), size - len(NOISE)
        process = speed**2 * (kicks @ kicks.T + block_diag(np.zeros((rates, rates)), MODEL_ERROR**2 * noise))
        reads = np.eye(size)[rates:]
        gain = steady_filter(free, reads, process, noise).gain
        kept = np.eye(size) - gain @ reads
        self._from_memory = np.hstack([kept @ free, -kept @ by_move]).T
        self._from_seen = np.zeros((len(seen), size))
        self._from_seen[self._errors], self._from_seen[self._flows] = gain.T, (kept @ by_move).T

    def start(self, seen: Array) -> Memory:
        rates = np.zeros((len(seen), self._size - len(self._errors)))
        return np.hstack([rates, seen[:, self._errors], seen[:, self._flows]])

    def update(self, seen: Array, memory: Memory) -> Array:
        estimate = memory @ self._from_memory + seen @ self._from_seen
        memory[:, : self._size], memory[:, self._size :] = estimate, seen[:, self._flows]
        return estimate


def observer(task: GrateTask, speed: float) -> Observer:
    """What gives the augmented state on this task."""
    return KalmanFilter(task, speed) if isinstance(task, IncineratorTask) else FullState()
