"""For Stable-Baselines3: the native batch as a `VecEnv`, and a callback that measures a learning curve."""

import functools
import time
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from fbc_envs.curves import CURVE_SPLIT, curve_cost
from fbc_envs.env import Env
from fbc_envs.episodes import Episodes
from fbc_envs.errors import InputError, whole_number
from fbc_envs.policies.wrappers import changing_wrappers, copied, time_limit
from fbc_envs.registry import make_task
from fbc_envs.rendering import METADATA
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import MAX_SIZE, Observations
from fbc_envs.task import Task

try:
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('Stable-Baselines3 is missing; in the checkout, run: pip install ".[rl]"') from error

__all__ = ["ScoreCallback", "make_vec_env"]


def make_vec_env(
    task: str | Task | gymnasium.Env[Any, Any],
    n_envs: int = 1,
    seed: int | None = None,
    *,
    signals: bool = True,
    max_episode_steps: int | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> VecEnv:
    """`n_envs` episodes of a task as one `VecEnv`, with `terminal_observation` and episode statistics.

    Member i plays the episodes of seed `seed + i`. With `signals=False` the infos leave out the cost and the physical
    signals, which makes a step several times faster. Other keywords are those of `gym.make`; as in SB3's function,
    `env_kwargs` may hold them too. Given an environment in wrappers, each member is a copy of it, and they step one
    by one.
    """
    if not isinstance(env_kwargs, Mapping | None):
        raise InputError(f"env_kwargs must map names to values, as {{'split': 'train'}} does, not {env_kwargs!r:.80}")
    arguments |= {} if max_episode_steps is None else {"max_episode_steps": max_episode_steps}
    if twice := [name for name in env_kwargs or () if name in arguments]:
        raise InputError(f"{twice[0]} is given both as a keyword and in env_kwargs: give it once")
    arguments |= env_kwargs or {}
    max_episode_steps = arguments.pop("max_episode_steps", None)
    render_mode = arguments.pop("render_mode", None)
    chosen = make_task(task, **arguments)
    venv: VecEnv
    if not changing_wrappers(task):
        limit = time_limit(task) if max_episode_steps is None else max_episode_steps
        venv = NativeVecEnv(chosen, n_envs, signals, render_mode, limit)
    elif isinstance(task, gymnasium.Env):
        member = functools.partial(_member, task, chosen, render_mode, max_episode_steps)
        venv = DummyVecEnv([member] * whole_number("the number of environments", n_envs, 1, MAX_SIZE))
    else:
        raise InputError("make_vec_env cannot copy the wrappers of a vector environment: give it a single one")
    if seed is not None:
        venv.seed(whole_number("a seed", seed, 0))
    return venv


def _member(env: Any, task: Task, render_mode: str | None, limit: int | None) -> Monitor[Any, Any]:
    member = copied(env, Env(task, render_mode))
    return Monitor(member if limit in (None, -1) else gymnasium.wrappers.TimeLimit(member, limit))


class ScoreCallback(BaseCallback):
    """Measures a learning curve on the episodes of the shipped curves, and logs it as `validation/cost`.

    It measures when training starts, after the first update that follows each `every` steps, and when training ends.
    The model acts deterministically, behind the wrappers of its own environment.

    Args:
        task: A name or a `Task`. By default the task of the training environment, without its `faults=`,
            `randomize=`, `steps=`, `irradiance=` or scenario.
        every: The least number of environment steps between two points.
    """

    def __init__(self, task: str | Task | None = None, every: int = 50_000) -> None:
        super().__init__()
        self._task = None if task is None else make_task(task, split=CURVE_SPLIT)
        self._every = whole_number("every", every, 1)
        self.curve: list[tuple[int, float]] = []
        """The (steps, mean cost) so far, as `leaderboards.bench(curves=...)` takes them."""

    def _on_training_start(self) -> None:
        if self._task is None:
            try:
                trained_on = make_task(self.training_env.get_attr("task", [0])[0])
            except AttributeError:
                raise InputError("ScoreCallback finds no task in the training environment: give it one") from None
            left_out = dict.fromkeys(name for name in trained_on.keywords if name not in trained_on.options)
            self._task = make_task(trained_on, split=CURVE_SPLIT, scenario=None, **left_out)
        if self.curve and self.curve[-1][0] > self.model.num_timesteps:  # `learn` has started to count again.
            self.curve = []
        self._measure(1)

    def _on_rollout_start(self) -> None:
        self._measure(self._every)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._measure(1)

    def _measure(self, least_gap: int) -> None:
        steps = int(self.model.num_timesteps)
        if not self.curve or steps - self.curve[-1][0] >= least_gap:
            self.curve.append((steps, cost := curve_cost(self.model, self._task)))
            self.logger.record(f"{CURVE_SPLIT}/cost", cost)
            self.logger.dump(steps)


class NativeVecEnv(Episodes, VecEnv):
    """What `make_vec_env` gives for a task without wrappers."""

    def __init__(
        self, task: Task, n_envs: int, signals: bool, render_mode: str | None, max_episode_steps: int | None = None
    ) -> None:
        self.render_mode = render_mode
        self.metadata = dict(METADATA)
        self._open(task, n_envs, engine.HOLD, max_episode_steps)
        self._signals = signals
        self._actions: Any = None
        self._created = time.time()
        super().__init__(self._batch.size, *self._spaces)

    def reset(self) -> Observations:
        first, *others = self._options
        self._reset_options()
        if any(options != first for options in others):
            raise InputError("the members share one task, so set_options must give them all the same")
        self._prepare(self._chosen_task(first), self._seeds)
        self._reset_seeds()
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
        found = self._members(attr_name)
        return [found[i] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name != "task" or indices is not None:
            raise AttributeError(f"cannot set {attr_name!r}: the members are one batch, not separate environments")
        self.task = value

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise AttributeError(f"cannot call {method_name!r}: the members are one batch, not separate environments")

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: Any = None
    ) -> list[bool]:
        # The infos hold the episode statistics that a `Monitor` would add, so SB3's evaluation may trust them.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
