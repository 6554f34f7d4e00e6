"""Episodes that run side by side, and what is counted in them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbc_envs.env import Env
from fbc_envs.episodes import limited_batch
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Flags, Observations, as_actions
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

REVERSAL = 0.005
"""The share of its range that an actuator must move back for a change of direction to count."""


@compiled
def _count_reversals(signals: Array, rows: NDArray[np.int64], bands: Array, turns: Array) -> None:
    """`turns` holds each actuator's furthest position, its direction (0 until it has moved) and its count."""
    for actuator in range(len(rows)):
        position, band = signals[rows[actuator]], bands[actuator]
        furthest, direction, count = turns[0, actuator], turns[1, actuator], turns[2, actuator]
        for i in range(len(position)):
            move = position[i] - furthest[i]
            onward = move * direction[i] > 0
            turned = (abs(move) > band) & (not onward)
            count[i] += turned * abs(direction[i])
            furthest[i] = position[i] if onward | turned else furthest[i]
            direction[i] = np.sign(move) if turned else direction[i]


class Rollout:
    """`size` episodes from number `first` of a seed. Those among the seed's first `record` keep their signals."""

    def __init__(self, task: Task, length: int, seed: int, first: int, size: int, record: int = 0) -> None:
        self.batch = limited_batch(task, size, engine.HOLD, length)
        self.seed, self.first = seed, first
        self.recorded = max(min(record - first, size), 0)
        self.history = np.full((length + 1, len(self.batch.info_keys), self.recorded), np.nan)
        actuators, reported = task.actuators or task.actions, task.reported.names
        # A task that does not report where its actuators are is judged by its commands.
        self._commanded = not set(actuators.names) <= set(reported)
        if self._commanded:
            actuators, self._rows = task.actions, np.arange(len(task.actions))
        else:
            self._rows = np.array([engine.REPORTED + reported.index(name) for name in actuators.names])
        self._bands = REVERSAL * 2 * actuators.scale
        self._turns = np.zeros((3, len(actuators), size))
        self.steps = self.ended = 0

    def _begin(self) -> tuple[Observations, Array]:
        return self.batch.reset_in_sequence(self.seed, self.first)

    def reset(self) -> tuple[Observations, Array]:
        observations, values = self._begin()
        self.steps = self.ended = 0
        self.history[0], self._turns[:] = values[1:, : self.recorded], 0.0
        if not self._commanded:
            self._turns[0] = values[self._rows]
        return observations, values

    def step(self, actions: Any) -> tuple[Observations, Array, Flags]:
        observations, values, flags, self.ended = self.batch.step(actions)
        self.steps += 1
        positions = self.batch.episodes["action"].T if self._commanded else values
        if self._commanded and self.steps == 1:
            self._turns[0] = positions
        _count_reversals(positions, self._rows, self._bands, self._turns)
        if self.recorded:
            self.history[self.steps] = values[1:, : self.recorded]
        return observations, values, flags

    def outcome(self) -> dict[str, Any]:
        """The arrays of a `Result`, and the recorded `signals` as (time, signal, episode)."""
        totals, period = self.batch.episodes, float(self.batch.task.period)
        lasted = np.arange(len(self.history))[:, None, None] <= totals["step"][: self.recorded]
        return {
            "cost": totals["total_cost"].copy(),
            "travel": totals["total_travel"].copy(),
            "violations": totals["violating_steps"] * period,
            "trips": totals["tripped"].copy(),
            "steps": totals["step"].copy(),
            "reversals": self._turns[2].sum(axis=0) * 3600 / (np.maximum(totals["step"], 1) * period),
            "signals": np.where(lasted, self.history, np.nan),
        }


class RolloutEnv(Env):
    """The environment that a rollout of one episode is to the wrappers around it."""

    rollout: Rollout

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Any]:
        super().reset(seed=seed)  # Wrappers may draw from `np_random`.
        observations, values = self.rollout.reset()
        return observations[0], self._info(values)

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if self.rollout.ended:
            raise self._batch.refusal(engine.NEEDS_RESET)
        observations, values, flags = self.rollout.step(as_actions(action, self._shape)[None])
        terminated, truncated = flags[:, 0].tolist()
        return observations[0], float(values[engine.REWARD, 0]), terminated, truncated, self._info(values)
