"""The Gymnasium environment of every task."""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from numpy.typing import NDArray

from fbc_envs.episodes import Episodes, State
from fbc_envs.errors import InputError, whole_number
from fbc_envs.registry import make_task
from fbc_envs.rendering import METADATA
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch, Observations, as_actions
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.vector import VectorEnv

_FLOAT32 = np.dtype(np.float32)


class _FrameskipError(InputError, TypeError):
    """TorchRL offers `frameskip` to every environment, and goes on without it only after Python's own complaint."""


class Env(Episodes, gymnasium.Env[Observations, NDArray[np.float32]]):
    """One episode at a time. `task.observations` and `task.actions` give names, units and scaling."""

    metadata: ClassVar[dict[str, Any]] = dict(METADATA)  # type: ignore[misc]
    """Gymnasium's metadata: the render modes and the frame rate."""

    def __init__(self, task: str | Task, render_mode: str | None = None, **arguments: Any) -> None:
        if "frameskip" in arguments:
            raise _FrameskipError("Env.__init__() got an unexpected keyword argument 'frameskip'")
        self.render_mode = render_mode
        self._open(make_task(task, **arguments), 1, engine.REFUSE)
        self.observation_space, self.action_space = self._spaces

    def _adopt(self, batch: Batch, length: int) -> None:
        super()._adopt(batch, length)
        self._shape = (len(batch.task.actions),)
        self._actions = np.zeros(self._batch.action_shape, np.float32)
        self._observations, self._values, self._flags = self._batch.outputs()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start the first episode of `seed`, or without one the next. The options `split` and `plant` stay set."""
        task = self._chosen_task(options) if options else self.task
        if seed is not None:
            super().reset(seed=whole_number("a seed", seed, 0))
        self._prepare(task, [self._own_seed() if seed is None and not self._member_seeds else seed])
        observations, values = self._batch.reset()
        if self._recorder:
            self._recorder.note(values)
        return observations[0], self._info(values)

    def _info(self, values: Array) -> dict[str, Any]:
        return dict(zip(self._batch.info_keys, values[1:, 0].tolist(), strict=True))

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
                batch.explain(ended, values)
            terminated, truncated = self._flags[:, 0].tolist()
        if self._recorder:
            self._recorder.note(values)
        reward, *signals = values.ravel().tolist()
        return self._observations[0].copy(), reward, terminated, truncated, dict(zip(batch.info_keys, signals))  # noqa: B905

    def set_state(self, state: State) -> Observations:
        """Go back to a `state` from `get_state`, and give its observation. Another task's raises `InputError`."""
        return super().set_state(state)[0]

    def true_parameters(self) -> dict[str, float]:
        """The present parameters of the true plant, and the sizes of the task's faults, by name and in their units."""
        return {name: values.item() for name, values in super().true_parameters().items()}

    def branch(self, n: int, seed: int | None = None, *, shared: bool = False) -> VectorEnv:
        """A vector environment of `n` copies of the present, each with a future of its own. See `VectorEnv.branch`."""
        return VectorEnv._branching(self, n, seed, shared)

    def render(self) -> Any:
        """The episode so far as an RGB picture, with `render_mode="rgb_array"`."""
        return self._recorder.frame(0) if self._recorder else None
