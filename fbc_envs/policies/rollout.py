"""Episodes that run side by side, and what is counted in them."""

import warnings
from collections.abc import Generator, Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from fbc_envs.env import Env
from fbc_envs.episodes import limited_batch
from fbc_envs.errors import InputWarning
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Flags, Observations, as_actions
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

Exchange = Generator[Any, Any, None]
"""It is sent actions, and yields the next observations, or None once all episodes have ended."""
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


def side_by_side(rollouts: Sequence[Rollout]) -> Exchange:
    """The episodes of rollouts of one size, as one batch."""
    size, seen = rollouts[0].size, [each.reset()[0] for each in rollouts]
    shares, running = [(each, slice(i * size, (i + 1) * size)) for i, each in enumerate(rollouts)], True
    while running:
        actions = yield np.concatenate(seen) if len(seen) > 1 else seen[0]
        seen, running = [], False
        for rollout, share in shares:
            seen.append(rollout.step(actions[share] if len(shares) > 1 else actions)[0])
            running |= rollout.ended < size
    yield None


def through(env: Any, rollout: Rollout) -> Exchange:
    """The episode of a rollout of one, through the wrappers around a `RolloutEnv`."""
    env.unwrapped.rollout, over = rollout, False
    observation, _ = env.reset(seed=None if rollout.first else rollout.seed)
    while not over:
        observation, _, terminated, truncated, _ = env.step(np.asarray((yield _batch_of_one(observation)))[0])
        over = rollout.ended > 0 or (env.unwrapped.obeys and (terminated or truncated))
    yield None


def _batch_of_one(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: _batch_of_one(each) for key, each in observation.items()}
    return np.asarray(observation)[None]


class RolloutEnv(Env):
    """The environment that a rollout of one episode is to the wrappers around it."""

    rollout: Rollout
    obeys: bool
    """Whether they may end the episode early, or change its task by the options of `reset`."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Any]:
        gymnasium.Env.reset(self, seed=seed)  # Wrappers may draw from `np_random`.
        asked, own = self._chosen_task(options), self.rollout.batch.task
        if asked is not own and self.obeys:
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
