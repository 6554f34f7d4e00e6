"""The native Gymnasium vector environment of every task."""

import functools
import secrets
from collections.abc import Sequence
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from fbc_envs.episodes import Episodes
from fbc_envs.errors import InputError, nearest, whole_number
from fbc_envs.registry import make_task
from fbc_envs.rendering import METADATA
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch, Flags, Observations
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

HOLD = "hold"
_AFTER_END = {
    AutoresetMode.NEXT_STEP: engine.RESTART,
    AutoresetMode.SAME_STEP: engine.HOLD,
    AutoresetMode.DISABLED: engine.REFUSE,
}


def _autoreset(given: str | AutoresetMode) -> tuple[AutoresetMode, int]:
    """Gymnasium's mode, and what the engine does with an episode that has ended."""
    if given == HOLD:
        return AutoresetMode.DISABLED, engine.HOLD
    try:
        return AutoresetMode(given), _AFTER_END[AutoresetMode(given)]
    except ValueError:
        raise nearest("autoreset mode", given, [*(mode.value for mode in AutoresetMode), HOLD]) from None


class VectorEnv(Episodes, gymnasium.vector.VectorEnv[Any, Any, Any]):
    """`num_envs` episodes of `task` in one compiled call. It behaves as Gymnasium's `SyncVectorEnv` of `Env` does.

    `autoreset_mode` is one of Gymnasium's, or `"hold"`: a member whose episode has ended then keeps its observation
    and flags, and earns 0, until it is reset. `max_episode_steps` shortens the episodes. Other keywords go to the task.
    """

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    """Gymnasium's metadata: the render modes, the frame rate and the autoreset mode."""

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
        mode, after_end = _autoreset(autoreset_mode)
        self.render_mode = render_mode
        self._open(make_task(task, **arguments), num_envs, after_end, max_episode_steps)
        self._declare(mode, self._spaces)

    def _declare(self, mode: AutoresetMode, spaces: tuple[Any, Any]) -> None:
        self.autoreset_mode = mode
        self.metadata = {**self.metadata, "autoreset_mode": mode}
        self._same_step = mode is AutoresetMode.SAME_STEP
        self._everyone = np.ones(self._batch.size, bool)
        self.num_envs = self._batch.size
        self.single_observation_space, self.single_action_space = self._spaces = spaces

    # A planner makes a branch at every step, and these two would take longer than all the rest of it.
    @functools.cached_property
    def observation_space(self) -> Any:  # type: ignore[override]
        """The space of all members' observations."""
        return batch_space(self.single_observation_space, self.num_envs)

    @functools.cached_property
    def action_space(self) -> Any:  # type: ignore[override]
        """The space of all members' actions."""
        return batch_space(self.single_action_space, self.num_envs)

    def _adopt(self, batch: Batch, length: int) -> None:
        super()._adopt(batch, length)
        self._mask_keys = tuple(f"_{key}" for key in batch.info_keys)
        self._reused: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_reused": None}  # In a copy, its views would no longer look into its arrays.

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
        seeds = self._seeds(seed)
        if not chosen.all():
            seeds = [each if wanted else None for each, wanted in zip(seeds, chosen, strict=False)]
        self._prepare(task, seeds)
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
        if ended and self._same_step:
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

    def fast_step(self, actions: Any) -> tuple[Observations, Array, Flags, Flags]:
        """`step` without `info`, for a fast loop: it gives observations, rewards, `terminated` and `truncated`.

        The next call overwrites these four arrays, so copy what you keep. Actions are quickest as C-ordered float32.
        An array of shape (steps, members, actions) takes that many steps and adds up their rewards. A member then
        stops where its episode ends, and one that is reset instead takes none of the steps.
        """
        if self._reused is None:
            if self._recorder or self._same_step:
                if getattr(actions, "ndim", 2) == 3:
                    raise InputError("several steps in one call go with neither rendering nor the mode SameStep")
                return self.step(actions)[:4]
            observations, values, flags = self._batch.outputs(report=False)
            self._reused = observations, values, flags, (observations, values[engine.REWARD, : self.num_envs], *flags)
        observations, values, flags, results = self._reused
        self._batch.advance(actions, observations, values, flags, True)
        return results

    def branch(self, n: int, seed: int | None = None, *, shared: bool = False) -> "VectorEnv":
        """A vector environment with `n` copies of each member's present in a row, each with a future of its own.

        Whatever has not happened yet is drawn anew from `seed`, the time of the next event included. With `shared`,
        the copies of one member meet one and the same new future. A branch does know the true state, parameters and
        faults. It needs no `reset`, and its `autoreset_mode` is `"hold"`. This environment is left as it is.
        """
        return VectorEnv._branching(self, n, seed, shared)

    @classmethod
    def _branching(cls, parent: Episodes, n: int, seed: int | None, shared: bool) -> Self:
        """What `branch` of the environment `parent` gives."""
        seed = secrets.randbits(63) if seed is None else whole_number("a seed", seed, 0)
        batch, branch = parent._batch.branch(n, seed, shared), cls.__new__(cls)
        branch.render_mode, branch._after_end, branch._limit, branch._left_off = None, engine.HOLD, parent._limit, None
        branch._member_seeds = batch.episodes["seed"].tolist()
        branch._adopt(batch, parent.max_episode_steps)
        branch._declare(AutoresetMode.DISABLED, parent._spaces)
        return branch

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
