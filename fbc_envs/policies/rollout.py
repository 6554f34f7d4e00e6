"""Episodes that run side by side, and what is counted in them."""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from fbc_envs.env import Env
from fbc_envs.episodes import limited_batch
from fbc_envs.errors import InputWarning
from fbc_envs.policies.wrappers import copied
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
    """`size` episodes from number `first` of a seed. Those among the seed's first `record` keep their signals.

    With `repeats`, the episodes are there that many times, once for each of several policies.
    """

    def __init__(
        self, task: Task, length: int, seed: int, first: int, size: int, record: int = 0, repeats: int = 1
    ) -> None:
        self.length, self.seed, self.first, self.size = length, seed, first, size * repeats
        self.recorded = max(min(record - first, self.size), 0)
        self._numbers = first + np.tile(np.arange(size), repeats)
        self.open(task)

    def open(self, task: Task) -> None:
        """Take the episodes from this task."""
        self.batch = limited_batch(task, self.size, engine.HOLD, self.length)
        self.history = np.full((self.length + 1, len(self.batch.info_keys), self.recorded), np.nan)
        actuators, reported = task.actuators or task.actions, task.reported.names
        # A task that does not report where its actuators are is judged by its commands.
        self._commanded = not set(actuators.names) <= set(reported)
        if self._commanded:
            actuators, self._rows = task.actions, np.arange(len(task.actions))
        else:
            self._rows = np.array([engine.REPORTED + reported.index(name) for name in actuators.names])
        self._bands = REVERSAL * 2 * actuators.scale
        self._turns = np.zeros((3, len(actuators), self.size))
        self.steps = self.ended = 0

    def _begin(self) -> tuple[Observations, Array]:
        self.batch.seed([self.seed] * self.size)
        self.batch.episodes["count"] += self._numbers
        return self.batch.reset()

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

    def start(self) -> Any:
        """The first observations."""
        return self.reset()[0]

    def advance(self, actions: Any) -> Any:
        """The next observations, or None once all episodes have ended."""
        observations = self.step(actions)[0]
        return observations if self.ended < self.size else None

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


class SideBySide:
    """Rollouts of one size, on variants of a task, as one batch."""

    def __init__(self, parts: Sequence[Rollout]) -> None:
        self.parts, self.size = parts, sum(each.size for each in parts)

    @property
    def steps(self) -> int:
        return self.parts[0].steps

    def start(self) -> Any:
        return np.concatenate([each.start() for each in self.parts])

    def advance(self, actions: Any) -> Any:
        seen = [each.step(actions[i * each.size : (i + 1) * each.size])[0] for i, each in enumerate(self.parts)]
        return np.concatenate(seen) if any(each.ended < each.size for each in self.parts) else None


class WrappedRollouts:
    """Rollouts of one episode each, through a copy of an environment's wrappers.

    Only wrappers that are `in_charge` may end an episode early, or change its task by the options of `reset`.
    """

    def __init__(self, wrapped: Any, task: Task, in_charge: bool) -> None:
        self._original, self._task, self._in_charge = wrapped, task, in_charge

    def of(self, rollout: Rollout) -> "WrappedRollouts":
        if rollout.first == 0:
            self._env = copied(self._original, _RolloutEnv(self._task))
        self._env.unwrapped.rollout, self._env.unwrapped.may_change = rollout, self._in_charge
        self._rollout = rollout
        return self

    def start(self) -> Any:
        return _batch_of_one(self._env.reset(seed=None if self._rollout.first else self._rollout.seed)[0])

    def advance(self, actions: Any) -> Any:
        observation, _, terminated, truncated, _ = self._env.step(np.asarray(actions)[0])
        over = self._rollout.ended or (self._in_charge and (terminated or truncated))
        return None if over else _batch_of_one(observation)


def _batch_of_one(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: _batch_of_one(each) for key, each in observation.items()}
    return np.asarray(observation)[None]


class _RolloutEnv(Env):
    """The environment that a rollout of one episode is to the wrappers around it."""

    rollout: Rollout
    may_change: bool

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Any]:
        gymnasium.Env.reset(self, seed=seed)  # Wrappers may draw from `np_random`.
        asked, own = self._chosen_task(options), self.rollout.batch.task
        if asked is not own and self.may_change:
            self.task = asked
            self.rollout.open(asked)
            if asked.split != own.split:
                warnings.warn(f"a wrapper changes the split to {asked.split}", InputWarning, stacklevel=2)
        elif asked is not own:
            text = "a wrapper changes the task at reset, which is ignored so that every policy meets the same episodes"
            warnings.warn(text, InputWarning, stacklevel=2)
        self._batch = self.rollout.batch
        observations, values = self.rollout.reset()
        return observations[0], self._info(values)

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if self.rollout.ended:
            raise self._batch.refusal(engine.NEEDS_RESET)
        observations, values, flags = self.rollout.step(as_actions(action, self._shape)[None])
        terminated, truncated = flags[:, 0].tolist()
        return observations[0], float(values[engine.REWARD, 0]), terminated, truncated, self._info(values)
