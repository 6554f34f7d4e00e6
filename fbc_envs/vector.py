"""The native Gymnasium vector environment of every task."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from fbc_envs.episodes import Episodes
from fbc_envs.errors import InputError, nearest, whole_number
from fbc_envs.registry import make_task
from fbc_envs.rendering import METADATA
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Flags, Observations, spaces
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

_AFTER_END = {
    AutoresetMode.NEXT_STEP: engine.RESTART,
    AutoresetMode.SAME_STEP: engine.HOLD,
    AutoresetMode.DISABLED: engine.REFUSE,
}


def _autoreset_mode(given: str | AutoresetMode) -> AutoresetMode:
    try:
        return AutoresetMode(given)
    except ValueError:
        raise nearest("autoreset mode", given, [mode.value for mode in AutoresetMode]) from None


class VectorEnv(Episodes, gymnasium.vector.VectorEnv[Any, Any, Any]):
    """Many episodes in one compiled call. It behaves as Gymnasium's `SyncVectorEnv` of `Env` does."""

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        task: str | Task,
        num_envs: int = 1,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        *,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self._open(make_task(task, **arguments), num_envs, _AFTER_END[self.autoreset_mode], max_episode_steps)
        self._everyone = np.ones(self._batch.size, bool)
        self.num_envs = self._batch.size
        self.single_observation_space, self.single_action_space = spaces(self.task)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def _play(self, task: Task, size: int) -> None:
        super()._play(task, size)
        self._mask_keys = tuple(f"_{key}" for key in self._batch.info_keys)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Reset all members, or those of `options["reset_mask"]`. One seed gives member i the seed `seed + i`.

        The options `split` and `plant` are for all members, and stay set.
        """
        chosen = np.array((options or {}).get("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        task = self._chosen_task(options, "reset_mask")
        if (task is not self.task or self._left_off is not None) and not chosen.all():
            raise InputError("the members share one task, so a reset that changes it must reset them all")
        self._prepare(task, [each if wanted else None for each, wanted in zip(self._seeds(seed), chosen, strict=False)])
        observations, values = self._batch.reset(chosen)
        if self._recorder:
            self._recorder.note(values)
        return observations, self._info(np.where(chosen, values, 0.0), chosen)

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise InputError(f"{len(seed)} seeds were given for {self.num_envs} environments")
            return seed
        if seed is not None:
            super().reset(seed=(first := whole_number("a seed", seed, 0)))
        elif self._member_seeds:
            return ()
        else:
            first = self._own_seed()
        return range(first, first + self.num_envs)

    def step(self, actions: Any) -> tuple[Observations, Array, Flags, Flags, dict[str, Any]]:
        """Hold each member's action for one period."""
        observations, values, flags, ended = self._batch.step(actions)
        rewards, terminated, truncated = values[engine.REWARD], flags[engine.TERMINATED], flags[engine.TRUNCATED]
        finals = {}
        if ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            done = terminated | truncated
            final_obs = np.full(self.num_envs, None, object)
            for i in np.flatnonzero(done):
                final_obs[i] = observations[i]
            final_info = self._info(np.where(done, values, 0.0), done)
            finals = {"final_obs": final_obs, "_final_obs": done, "final_info": final_info, "_final_info": done.copy()}
            observations, fresh = self._batch.reset(done)
            values = np.where(done, fresh, values)
        if self._recorder:
            self._recorder.note(values)
        info = self._info(values, self._everyone)
        info.update(finals)
        return observations, rewards, terminated, truncated, info

    def _info(self, values: Array, present: Flags) -> dict[str, Any]:
        info = dict.fromkeys(self._mask_keys, present.copy())
        info.update(zip(self._batch.info_keys, values[1:]))  # noqa: B905
        return info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each member's attribute, or what its method gives. Of the methods, only those that change nothing work."""
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if name == "get_wrapper_attr":
            return self.call(*args, **kwargs)
        found = self._members(f"single_{name}" if name in ("observation_space", "action_space") else name)
        if callable(found[0]):
            raise AttributeError(f"cannot call {name!r}: the members are one batch, not separate environments")
        return tuple(found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each member's attribute, such as `task`, `spec` or `np_random_seed`."""
        return self.call(name)

    def render(self) -> Any:
        """Each member's episode so far as an RGB picture, with `render_mode="rgb_array"`."""
        return tuple(self._recorder.frame(i) for i in range(self.num_envs)) if self._recorder else None
