"""The native batch as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from fbc_envs.errors import whole_number
from fbc_envs.registry import make_task
from fbc_envs.rendering import METADATA, recorder_for
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch, Observations, spaces
from fbc_envs.task import Task

try:
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('Stable-Baselines3 is missing; in the checkout, run: pip install ".[rl]"') from error

__all__ = ["make_vec_env"]


def make_vec_env(
    task: str | Task, n_envs: int = 1, seed: int | None = None, *, signals: bool = True, **arguments: Any
) -> VecEnv:
    """`n_envs` episodes of a task as one `VecEnv`, with `terminal_observation` and episode statistics.

    Member i plays the episodes of seed `seed + i`. With `signals=False` the infos leave out the cost and the physical
    signals, which makes a step several times faster. Other keywords are those of `gym.make`.
    """
    render_mode = arguments.pop("render_mode", None)
    venv = NativeVecEnv(make_task(task, **arguments), n_envs, signals, render_mode)
    if seed is not None:
        venv.seed(whole_number("a seed", seed, 0))
    return venv


class NativeVecEnv(VecEnv):
    def __init__(self, task: Task, n_envs: int, signals: bool, render_mode: str | None) -> None:
        self.task = task
        self.render_mode = render_mode
        self.metadata = dict(METADATA)
        self._batch = Batch(task, n_envs, engine.HOLD)
        self._recorder = recorder_for(render_mode, self._batch)
        self._signals = signals
        self._actions: Any = None
        self._created = time.time()
        super().__init__(self._batch.size, *spaces(task))

    def reset(self) -> Observations:
        self._batch.seed(self._seeds)
        self._reset_seeds()
        self._reset_options()
        observations, values = self._batch.reset()
        self.reset_infos = self._infos(values)
        if self._recorder:
            self._recorder.note(values)
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, values, flags, ended = self._batch.step(self._actions)
        rewards = values[engine.REWARD].astype(np.float32)
        done = flags[engine.TERMINATED] | flags[engine.TRUNCATED]
        infos = self._infos(values)
        if ended:
            finished = np.flatnonzero(done)
            for i in finished:
                episode = self._batch.episodes[i]
                infos[i]["terminal_observation"] = observations[i]
                infos[i]["TimeLimit.truncated"] = bool(flags[engine.TRUNCATED, i])
                infos[i]["episode"] = {
                    "r": -float(episode["total_cost"]) / self.task.reward_scale,
                    "l": int(episode["step"]),
                    "t": round(time.time() - self._created, 6),
                }
            observations, values = self._batch.reset(done)
            for i, info in zip(finished, self._infos(values[:, done]), strict=True):
                self.reset_infos[i] = info
        if self._recorder:
            self._recorder.note(values)
        return observations, rewards, done, infos

    def _infos(self, values: np.ndarray) -> list[dict[str, Any]]:
        if not self._signals:
            return [{} for _ in range(values.shape[1])]
        keys = self._batch.info_keys
        return [dict(zip(keys, row)) for row in values[1:].T.tolist()]  # noqa: B905

    def close(self) -> None:
        """There is nothing to release."""

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [self._recorder.frame(i) if self._recorder else None for i in range(self.num_envs)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the members are one batch, not separate environments")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise AttributeError(f"cannot call {method_name!r}: the members are one batch, not separate environments")

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: Any = None
    ) -> list[bool]:
        # The infos hold the episode statistics that a `Monitor` would add, so SB3's evaluation may trust them.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
