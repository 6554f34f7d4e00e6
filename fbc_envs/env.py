"""The Gymnasium environment of every task."""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import whole_number
from fbc_envs.registry import make_task
from fbc_envs.rendering import METADATA, recorder_for
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch, Observations, as_actions, spaces
from fbc_envs.task import Task

_FLOAT32 = np.dtype(np.float32)


class Env(gymnasium.Env[Observations, NDArray[np.float32]]):
    """One episode at a time. `task.observations` and `task.actions` give names, units and scaling."""

    metadata: ClassVar[dict[str, Any]] = dict(METADATA)  # type: ignore[misc]

    def __init__(self, task: str | Task, render_mode: str | None = None, **arguments: Any) -> None:
        self.task = make_task(task, **arguments)
        self.observation_space, self.action_space = spaces(self.task)
        self.observation_names, self.observation_units = self.task.observations.names, self.task.observations.units
        self.action_names, self.action_units = self.task.actions.names, self.task.actions.units
        self.render_mode = render_mode
        self._batch = Batch(self.task, 1, engine.REFUSE)
        self._recorder = recorder_for(render_mode, self._batch)
        self._shape = (len(self.task.actions),)
        self._actions = np.zeros(self._batch.action_shape, np.float32)
        self._observations, self._values, self._flags = self._batch.outputs()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start the first episode of `seed`, or without one the next episode."""
        if seed is not None:
            super().reset(seed=whole_number("a seed", seed, 0))
            self._batch.seed([seed])
        observations, values = self._batch.reset()
        if self._recorder:
            self._recorder.note(values)
        return observations[0], dict(zip(self._batch.info_keys, values[1:, 0].tolist(), strict=True))

    def step(self, action: NDArray[np.float32]) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Hold `action` for one period."""
        # This calls the engine itself and reuses its arrays: for a batch of one, allocating costs more than physics.
        if type(action) is not np.ndarray or action.shape != self._shape or action.dtype is not _FLOAT32:
            action = as_actions(action, self._shape)
        batch, actions, values = self._batch, self._actions, self._values
        actions[0] = action
        ended = batch.engine.step(batch.setups, batch.episodes, actions, self._observations, values, self._flags)
        terminated = truncated = False
        if ended:
            if ended < 0:
                raise batch.refusal(ended)
            terminated, truncated = self._flags[:, 0].tolist()
        if self._recorder:
            self._recorder.note(values)
        reward, *signals = values.ravel().tolist()
        return self._observations[0].copy(), reward, terminated, truncated, dict(zip(batch.info_keys, signals))  # noqa: B905

    def render(self) -> Any:
        """The episode so far as an RGB picture, with `render_mode="rgb_array"`."""
        return self._recorder.frame(0) if self._recorder else None
