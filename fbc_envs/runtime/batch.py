"""A batch of episodes of one task: the state behind every environment and every evaluation."""

import hashlib
import secrets
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import NDArray

from fbc_envs.errors import InputError, whole_number
from fbc_envs.runtime import devices, engine, threads
from fbc_envs.runtime.records import Array, interned, record
from fbc_envs.task import Task

MAX_SIZE = 1 << 20
MAX_BYTES = 4 << 30
Observations = NDArray[np.float32]
Flags = NDArray[np.bool_]
_FLOAT32 = np.dtype(np.float32)
# glibc keeps freed memory up to twice the largest block that it has freed. Without this untouched one, it would hand
# each step's arrays back to the system and fault them in again, which takes longer than filling them.
np.empty(16 << 20, np.uint8)


def _word(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


def spaces(task: Task) -> tuple[Any, Any]:
    """One environment's observation and action space."""
    bound = task.observations.bound.astype(np.float32)
    return Box(-bound, bound, dtype=np.float32), Box(-1.0, 1.0, (len(task.actions),), np.float32)


def as_actions(given: Any, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Anything that a policy may return as a float32 array of `shape`. The engine checks that it is finite."""
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"an action must be an array of numbers with shape {shape}, not {given!r:.80}")
    if array.shape != shape:
        raise InputError(f"an action must have shape {shape}, not {array.shape}")
    if array.dtype != _FLOAT32:  # Clip first, or a large finite float64 would become an infinity.
        array = np.where(np.isfinite(array), np.minimum(np.maximum(array, -1.0), 1.0), np.nan)
    return np.array(array, _FLOAT32, order="C")


def _fault_fields(task: Task) -> tuple[dict[str, Any], dict[str, Any]]:
    """What faults add to the setup and to an episode."""
    if not (ranges := task.fault_ranges()):
        return {}, {}
    setup, state = devices.device_fields(ranges, task.actuators, len(task.sensors), task.movement_weight)
    return {"fault_setup": setup}, {"fault_state": state}


def _blank_episode(task: Task) -> NDArray[np.void]:
    return record(
        seed=np.uint64(0),
        count=-1,
        serial=0,
        key=np.uint64(0),
        step=0,
        ended=True,
        tripped=False,
        total_cost=0.0,
        total_travel=0.0,
        violating_steps=0,
        action=np.zeros(len(task.actions)),
        **task.state(),
        **_fault_fields(task)[1],
    )


def most_episodes(task: Task) -> int:
    """How many episodes of `task` one batch can hold."""
    return min(MAX_BYTES // _blank_episode(task).itemsize, MAX_SIZE)


class Batch:
    """`size` episodes in one structured array. `after_end` says what a step does with one that has ended."""

    def __init__(self, task: Task, size: int, after_end: int) -> None:
        self.task = task
        self.size = whole_number("the number of environments or episodes", size, 1, MAX_SIZE)
        self.info_keys = ("cost", "violation", *task.reported.names)
        """The names of the rows of `values` after the reward."""
        self.setups = record(
            stream=np.uint64(_word(f"{task.id} {task.split} {task.scenario}")),
            after_end=after_end,
            period=float(task.period),
            steps=int(task.steps),
            reward_gain=1 / task.reward_scale,
            action_centre=task.actions.centre,
            action_scale=task.actions.scale,
            observation_centre=np.tile(task.observations.centre, engine.BLOCK),
            observation_gain=np.tile(1 / task.observations.scale, engine.BLOCK),
            observation_bound=np.tile(task.observations.bound, engine.BLOCK),
            gathered=np.zeros(len(task.observations) * engine.BLOCK),
            **task.setup(),
            **_fault_fields(task)[0],
        )
        blank = _blank_episode(task)
        if (needed := self.size * blank.itemsize) > MAX_BYTES:
            raise InputError(
                f"{self.size:,} episodes of {task.id} at once need {needed / 2**30:.1f} GiB, and the limit is "
                f"{MAX_BYTES >> 30} GiB: run at most {most_episodes(task):,} of them"
            )
        self.episodes = np.repeat(blank, self.size)
        self.action_shape = (self.size, len(task.actions))
        self._observation_shape = (self.size, len(task.observations))
        # Rows that lie a large power of two apart evict each other from the processor's cache, so those get a margin.
        self._margin = 0 if self.size % 256 else 8
        self._value_shape = (1 + len(self.info_keys), self.size + self._margin)
        self._started = False
        self._bind()
        if task.fault_ranges():
            self._refuse_unwired_devices()

    def _refuse_unwired_devices(self) -> None:
        """Try a step on a copy of one episode: a device that the kernels bypass would ignore its faults."""
        task, trial = self.task, self.episodes[:1].copy()
        observations, values = np.empty((1, len(task.observations)), _FLOAT32), np.empty((self._value_shape[0], 1))
        actions, flags = np.zeros((1, len(task.actions)), _FLOAT32), np.empty((2, 1), bool)
        self.engine.reset(self.setups, trial, np.ones(1, bool), observations, values)
        self.engine.step(self.setups, trial, actions, observations, values, flags)
        actuators, sensors = devices.unused(trial["fault_state"][0])
        if names := [*compress(task.actuators.names, actuators), *compress(task.sensors, sensors)]:
            raise InputError(
                f"faults cannot reach {', '.join(names)} of {task.id}: its kernels must pass each of its `actuators` "
                "through start_actuator and actuate, and each of its `sensors` through read_sensor"
            )

    def _bind(self) -> None:
        share = self.task.episodes_per_thread
        self.engine = engine.engine(self.task.kernels, f"{self.setups.dtype} {self.episodes.dtype}", bool(share))
        self._threads = threads.count(self.size, share)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "engine"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, setups=interned(state["setups"]), episodes=interned(state["episodes"]))
        self._bind()

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Make each member's next episode the first of its seed. `None` leaves a member's sequence as it is."""
        given = {i: whole_number("a seed", seed, 0) for i, seed in enumerate(seeds) if seed is not None}
        if not self._started:
            given = {i: given[i] if i in given else secrets.randbits(64) for i in range(self.size)}
        self.episodes["seed"][list(given)] = [seed if seed < 1 << 64 else _word(str(seed)) for seed in given.values()]
        self.episodes["count"][list(given)] = -1
        self._started = True

    def reset_in_sequence(self, seed: int, first: int = 0) -> tuple[Observations, Array]:
        """Start, side by side, the episodes that one environment would play in turn after `reset(seed=seed)`."""
        self.seed([whole_number("a seed", seed, 0)] * self.size)
        self.episodes["count"] += first + np.arange(self.size)
        return self.reset()

    def reset(self, chosen: Flags | None = None) -> tuple[Observations, Array]:
        """Start the next episode of all members, or of the chosen; give all members' observations and values."""
        if not self._started:
            self.seed([])
        if chosen is None:
            chosen = np.ones(self.size, bool)
        elif (self.episodes["count"][~chosen] < 0).any():
            raise ResetNeeded("the first reset() must start every environment")
        observations, values = np.empty(self._observation_shape, _FLOAT32), np.zeros(self._value_shape)
        self.engine.reset(self.setups, self.episodes, chosen, observations, values)
        return observations, values[:, : self.size]

    def outputs(self) -> tuple[Observations, Array, Flags]:
        """New arrays for the engine to fill."""
        return np.empty(self._observation_shape, _FLOAT32), np.empty(self._value_shape), np.empty((2, self.size), bool)

    def step(self, actions: Any) -> tuple[Observations, Array, Flags, int]:
        """Advance all members; give new observations, values, flags and the number of ended episodes."""
        if not self._started:
            raise self.refusal(engine.NEEDS_RESET)
        shape = self.action_shape
        if not (
            type(actions) is np.ndarray
            and actions.shape == shape
            and actions.dtype is _FLOAT32
            and actions.flags.carray
        ):
            actions = as_actions(actions, shape)
        observations, values, flags = self.outputs()
        arrays = self.setups, self.episodes, actions, observations, values, flags
        ended = threads.step(self.engine, self._threads, *arrays) if self._threads > 1 else self.engine.step(*arrays)
        if ended < 0:
            raise self.refusal(ended)
        return observations, values[:, : self.size] if self._margin else values, flags, ended

    @staticmethod
    def refusal(code: int) -> Exception:
        """The error for a step that the engine refused."""
        if code == engine.BAD_ACTION:
            return InputError("an action holds a NaN or an infinity; the step was not taken")
        return ResetNeeded("the episode has ended or not begun: call reset() before step()")
