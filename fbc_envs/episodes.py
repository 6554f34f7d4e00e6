"""What the three environments share: the task that is played, its seeds, its time limit and the options of `reset`."""

import dataclasses
import os
import secrets
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.envs.registration import EnvSpec

from fbc_envs.errors import InputError, InputWarning, nearest, whole_number
from fbc_envs.registry import make_task, spec_of
from fbc_envs.rendering import recorder_for
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch, Flags, Observations, given_seeds, spaces
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

RESET_OPTIONS = ("split", "plant")


def episode_length(task: Task, max_episode_steps: int | None) -> int:
    """After how many steps an episode ends. As in `gym.make`, -1 sets no limit."""
    if max_episode_steps is None or max_episode_steps == -1:
        return task.steps
    if whole_number("max_episode_steps", max_episode_steps, 1) > task.steps:
        text = f"max_episode_steps only shortens an episode, which has {task.steps} steps; steps= lengthens it"
        warnings.warn(text, InputWarning, stacklevel=4)
    return min(int(max_episode_steps), task.steps)


def limited_batch(task: Task, size: int, after_end: int, length: int) -> Batch:
    """A batch whose episodes end after `length` steps, and until then are the task's own, as under `TimeLimit`."""
    return _Shortened(task, size, after_end, length) if length < task.steps else Batch(task, size, after_end)


class _Shortened(Batch):
    def __init__(self, task: Task, size: int, after_end: int, length: int) -> None:
        super().__init__(task, size, after_end)
        self._length = length

    def advance(self, actions: Any, observations: Observations, values: Array, flags: Flags, fast: bool = False) -> int:
        if fast and getattr(actions, "ndim", 2) == 3:
            raise InputError("several steps in one call cannot stop at max_episode_steps: shorten episodes with steps=")
        ended = super().advance(actions, observations, values, flags, fast)
        cut = (self.episodes["step"] >= self._length) & ~self.episodes["ended"]
        self.episodes["ended"] |= cut
        flags[engine.TRUNCATED] |= cut
        return ended + int(np.count_nonzero(cut))


class State(NamedTuple):
    """An environment at one moment, from `get_state`. Its fields are not public, and it is no stored format."""

    task: str
    episodes: Any
    seeds: tuple[int, ...]
    history: Array | None


def _identity(task: Task) -> str:
    """What two tasks share if a state of one is a state of the other."""
    return f"{task!r} on {task.plant.parameters}"


def _plain(value: Any) -> Any:
    """A task's keyword as JSON takes it, where it has such a form."""
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else getattr(value, "tolist", lambda: value)()


class Episodes:
    """The part of an environment that owns its batch."""

    render_mode: str | None
    """`"rgb_array"`, with which `render` draws the episode so far, or `None`."""
    _spec: EnvSpec | None = None

    def _open(self, task: Task, size: int, after_end: int, max_episode_steps: int | None = None) -> None:
        self._after_end, self._limit = after_end, max_episode_steps
        self._member_seeds: list[int] = []
        self._left_off: Any = None
        """How far each member had come in its seed's episodes when the task was changed."""
        self._play(task, size)
        self._spaces = spaces(task)

    def _play(self, task: Task, size: int) -> None:
        length = episode_length(task, self._limit)
        self._adopt(limited_batch(task, size, self._after_end, length), length)

    def _adopt(self, batch: Batch, length: int) -> None:
        self._recorder = recorder_for(self.render_mode, batch)
        self._batch, self.max_episode_steps = batch, length

    @property
    def task(self) -> Task:
        """What is played. Setting it ends the running episodes, so `reset` must follow."""
        return self._batch.task

    @task.setter
    def task(self, given: str | Task) -> None:
        task, old = make_task(given), self._batch
        if (spaces(task), task.observations.names) != (spaces(old.task), old.task.observations.names):
            raise InputError(f"{task!r} has other signals than {old.task!r}: make a new environment for it")
        self._play(task, old.size)
        if self._left_off is None and self._member_seeds:
            self._left_off = old.episodes["count"]
        if self._spec is not None:
            ours = {"task", *old.task.arguments}
            others = {name: value for name, value in self._spec.kwargs.items() if name not in ours}
            self.spec = dataclasses.replace(self._spec, id=task.id, kwargs=others | spec_of(task).kwargs)

    @property
    def spec(self) -> EnvSpec | None:
        """What makes this environment again. `gym.make` leaves the length out unless it adds the slow `TimeLimit`."""
        spec = self._spec = self._spec or self._storable(spec_of(self.task))
        return dataclasses.replace(spec, max_episode_steps=self.max_episode_steps)

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and self._storable(spec)

    def _storable(self, spec: EnvSpec) -> EnvSpec:
        """`spec` with the task's keywords as the task has read them, in a form that `to_json` takes."""
        read = {name: _plain(value) for name, value in self.task.arguments.items() if name in spec.kwargs}
        return dataclasses.replace(spec, kwargs=spec.kwargs | read)

    def _chosen_task(self, options: Mapping[str, Any] | None, *also_known: str) -> Task:
        """The task that the options of a `reset` ask for; the present one if they change nothing."""
        known, changes = (*RESET_OPTIONS, *also_known), {}
        for name, value in (options or {}).items():
            if name not in known:
                warnings.warn(f"ignored: {nearest('option of reset', name, known)}", InputWarning, stacklevel=3)
            elif name in RESET_OPTIONS and value != self.task.arguments[name]:
                changes[name] = value
        return make_task(self.task, **changes)

    def _prepare(self, task: Task, seeds: Sequence[int | None]) -> None:
        """Before a reset: change to `task`, and make each given seed's first episode the member's next."""
        given = given_seeds(seeds)
        if task is not self.task:
            self.task = task
        if self._left_off is not None:
            self._batch.seed(self._member_seeds)
            self._batch.episodes["count"], self._left_off = self._left_off, None
        if not self._member_seeds:
            seeds = [given[i] if i in given else secrets.randbits(63) for i in range(self._batch.size)]
            self._member_seeds = list(seeds)
            self._batch.seed(seeds)
        elif given:
            for i, seed in given.items():
                self._member_seeds[i] = seed
            self._batch.seed(seeds)

    def get_state(self) -> State:
        """The exact state of every episode, for `set_state`. It can be pickled.

        It holds the future too: after `set_state` the same disturbances, noise and episodes follow. A planner that
        tries actions on it knows what will happen, so plan on a `branch`. Wrappers' states are not part of it.
        """
        self._batch.require_begun("get_state")
        history = self._recorder.saved() if self._recorder else None
        return State(_identity(self.task), self._batch.episodes.copy(), tuple(self._member_seeds), history)

    def set_state(self, state: State) -> Observations:
        """Go back to a `state` from `get_state`, and give its observations. A single environment's goes to all members.

        A state of another task, or of another number of members, raises `InputError`.
        """
        batch = self._batch
        if not isinstance(state, State):
            raise InputError(f"set_state takes what get_state gave, not {state!r:.80}")
        if state.task != _identity(self.task) or state.episodes.dtype != batch.episodes.dtype:
            raise InputError(f"this state is from another task than {self.task!r}: {state.task:.200}")
        if len(state.episodes) not in (1, batch.size):
            raise InputError(f"a state of {len(state.episodes)} environments does not fit {batch.size}")
        observations, values = batch.restore(state.episodes)
        self._member_seeds, self._left_off = list(state.seeds) * (batch.size // len(state.seeds)), None
        if self._recorder:
            self._recorder.restore(state.history)
            self._recorder.note(values)
        return observations

    def true_parameters(self) -> dict[str, Any]:
        """The present parameters of each member's true plant, and the sizes of the task's faults, as arrays by name.

        Units are those of `plant=` and `faults=`. A fault with the name of a parameter is called `fault_NAME`.
        """
        return self._batch.true_parameters()

    def _own_seed(self: Any) -> int:
        """The seed of a Gymnasium environment that was given none: `np_random_seed`, which thus replays it."""
        seed = self.np_random_seed
        return seed if seed >= 0 else int(self.np_random.integers(1 << 63))  # The user has set `np_random`.

    def _members(self, name: str) -> list[Any]:
        """An attribute as each member would have it if it were an environment of its own."""
        if name == "np_random_seed":
            return [*self._member_seeds] or [None] * self._batch.size
        return [getattr(self, name)] * self._batch.size

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each entry of an observation."""
        return self.task.observations.names

    @property
    def observation_units(self) -> tuple[str, ...]:
        """The physical unit of each entry of an observation, before scaling."""
        return self.task.observations.units

    @property
    def action_names(self) -> tuple[str, ...]:
        """The name of each entry of an action."""
        return self.task.actions.names

    @property
    def action_units(self) -> tuple[str, ...]:
        """The physical unit of each entry of an action, before scaling."""
        return self.task.actions.units
