"""A batch of episodes of one task: the state behind every environment and every evaluation."""

import secrets
import warnings
from collections.abc import Sequence
from itertools import compress
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import NDArray

from fbc_envs.errors import InputError, InputWarning, whole_number
from fbc_envs.runtime import devices, engine, threads
from fbc_envs.runtime.branching import branched
from fbc_envs.runtime.draws import word
from fbc_envs.runtime.layout import episode_record, setup_record
from fbc_envs.runtime.randomizing import true_plant
from fbc_envs.runtime.records import Array, interned
from fbc_envs.task import Task

MAX_SIZE = 1 << 20
MAX_BYTES = 4 << 30
Observations = NDArray[np.float32]
Flags = NDArray[np.bool_]
_FLOAT32 = np.dtype(np.float32)
_LARGE_OUTPUT = 64 << 10  # bytes
_ROUNDING = 1e-9  # of a reward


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


def given_seeds(seeds: Sequence[int | None]) -> dict[int, int]:
    """The checked seeds that are not `None`, by their place."""
    return {
        i: seed if type(seed) is int and seed >= 0 else whole_number("a seed", seed, 0)
        for i, seed in enumerate(seeds.tolist() if isinstance(seeds, np.ndarray) else seeds)
        if seed is not None
    }


def most_episodes(task: Task) -> int:
    """How many episodes of `task` one batch can hold."""
    return min(MAX_BYTES // episode_record(task).itemsize, MAX_SIZE)


class Batch:
    """`size` episodes in one structured array. `after_end` says what a step does with one that has ended."""

    def __init__(self, task: Task, size: int, after_end: int) -> None:
        if task._late_change:
            warnings.warn(task._late_change, InputWarning, stacklevel=2)
        self.task = task
        self.info_keys = ("cost", "violation", *task.reported.names)
        """The names of the rows of `values` after the reward."""
        self.setups, blank = setup_record(task, after_end), episode_record(task)
        self.episodes = np.repeat(blank, self._checked_size(size, blank))
        self._started = self._warned = False
        self._size_up()
        self._bind()
        if task.fault_ranges():
            self._refuse_unwired_devices()

    def _checked_size(self, size: int, episodes: NDArray[np.void]) -> int:
        size = whole_number("the number of environments or episodes", size, 1, MAX_SIZE)
        if (needed := size * episodes.itemsize) > MAX_BYTES:
            raise InputError(
                f"{size:,} episodes of {self.task.id} at once need {needed / 2**30:.1f} GiB, and the limit is "
                f"{MAX_BYTES >> 30} GiB: run at most {most_episodes(self.task):,} of them"
            )
        return size

    def _size_up(self) -> None:
        self.size = len(self.episodes)
        self.action_shape = (self.size, len(self.task.actions))
        self._observation_shape = (self.size, len(self.task.observations))
        # Rows that lie a large power of two apart evict each other from the processor's cache, so those get a margin.
        self._margin = 0 if self.size % 256 else 8
        self._value_shape = (1 + len(self.info_keys), self.size + self._margin)
        self._threads = threads.count(self.size, self.task.episodes_per_thread)
        if (needed := self.size * (4 * len(self.task.observations) + 8 * len(self.info_keys))) > _LARGE_OUTPUT:
            # glibc keeps freed memory up to twice the largest block that it has freed. Without this untouched one, it
            # would hand each step's arrays back to the system and fault them in again, which is slower than the step.
            np.empty(min(4 * needed, 16 << 20), np.uint8)

    def _refuse_unwired_devices(self) -> None:
        """Try a step on a copy of one episode: a device that the kernels bypass would ignore its faults."""
        task, trial = self.task, self.episodes[:1].copy()
        observations, values = np.empty((1, len(task.observations)), _FLOAT32), np.empty((self._value_shape[0], 1))
        actions, flags = np.zeros((1, len(task.actions)), _FLOAT32), np.empty((2, 1), bool)
        self._check_widths(self.engine.reset(self.setups, trial, np.ones(1, bool), observations, values))
        self.engine.step(self.setups, trial, actions, observations, values, flags)
        actuators, sensors = devices.unused(trial["fault_state"][0])
        if names := [*compress(task.actuators.names, actuators), *compress(task.sensors, sensors)]:
            raise InputError(
                f"faults cannot reach {', '.join(names)} of {task.id}: its kernels must pass each of its `actuators` "
                "through start_actuator and actuate, and each of its `sensors` through read_sensor"
            )

    def _check_widths(self, widths: tuple[int, int]) -> None:
        for kernel, declared, width in zip(("observe", "report"), ("observations", "reported"), widths, strict=True):
            if width != len(signals := getattr(self.task, declared)):
                self._started, self.episodes["ended"] = False, True  # A step would write beyond its arrays.
                raise InputError(
                    f"the {kernel} kernel of {self.task.id} returns {width} value{'s' * (width != 1)}, but its "
                    f"`{declared}` declares {len(signals)}: {', '.join(signals.names)}"
                )

    def _bind(self) -> None:
        threaded = bool(self.task.episodes_per_thread)
        self.engine = engine.engine(self.task.kernels, self.setups.dtype, self.episodes.dtype, threaded)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "engine"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, setups=interned(state["setups"]), episodes=interned(state["episodes"]))
        self._size_up()
        self._bind()

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Make each member's next episode the first of its seed. `None` leaves a member's sequence as it is."""
        given = given_seeds(seeds)
        if not self._started:
            given = {i: given[i] if i in given else secrets.randbits(64) for i in range(self.size)}
        members = slice(None) if len(given) == self.size else list(given)
        self.episodes["seed"][members] = [seed if seed < 1 << 64 else word(str(seed)) for seed in given.values()]
        self.episodes["count"][members] = -1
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
        self._check_widths(self.engine.reset(self.setups, self.episodes, chosen, observations, values))
        return observations, values[:, : self.size]

    def outputs(self, report: bool = True) -> tuple[Observations, Array, Flags]:
        """New arrays for `advance` to fill. Without `report`, the values leave out the task's reported signals."""
        values = np.empty(self._value_shape if report else (engine.REPORTED, self._value_shape[1]))
        return np.empty(self._observation_shape, _FLOAT32), values, np.empty((2, self.size), bool)

    def step(self, actions: Any) -> tuple[Observations, Array, Flags, int]:
        """Advance all members; give new observations, values, flags and the number of ended episodes."""
        observations, values, flags = self.outputs()
        ended = self.advance(actions, observations, values, flags)
        return observations, values[:, : self.size] if self._margin else values, flags, ended

    def advance(self, actions: Any, observations: Observations, values: Array, flags: Flags, fast: bool = False) -> int:
        """Advance all members, and fill the arrays of `outputs`; give the number of ended episodes.

        With `fast` the report is left out, and a 3-D array (step, member, action) takes several steps.
        """
        if not self._started:
            raise self.refusal(engine.NEEDS_RESET)
        step, threaded = self.engine.fast_step if fast else self.engine.step, self._threads > 1
        plain = type(actions) is np.ndarray and actions.dtype is _FLOAT32 and actions.flags.carray
        if not (plain and actions.shape == self.action_shape):
            if fast and isinstance(actions, np.ndarray) and actions.ndim == 3 and len(actions):
                if not (plain and actions.shape[1:] == self.action_shape):
                    actions = as_actions(actions, (len(actions), *self.action_shape))
                actions, threaded = actions.reshape(-1, actions.shape[2]), False
            else:
                actions = as_actions(actions, self.action_shape)
        if threaded:
            ended = threads.step(step, self._threads, self.setups, self.episodes, actions, observations, values, flags)
        else:
            ended = step(self.setups, self.episodes, actions, observations, values, flags)
        return ended if ended >= 0 else self.explain(ended, values)

    def explain(self, code: int, values: Array) -> int:
        """Raise or warn for a code from the engine's step. If the step stands, give the number of ended episodes."""
        if code != engine.ODD_COST:
            raise self.refusal(code)
        costs = values[engine.COST, : self.size]
        worst = int(np.argmin(costs))  # A NaN, if there is one.
        if np.isnan(costs[worst]):
            found = f"the cost of {self.task.id} is nan in step {self.episodes['step'][worst]} of an episode"
            raise InputError(f"{found}: mend its advance kernel, or trip the plant before its state overflows")
        if costs[worst] < -_ROUNDING * self.task.reward_scale and not self._warned:
            self._warned = True
            advice = "scores are ratios of costs, and mean nothing with negative ones: add a constant to the cost"
            warnings.warn(f"a step of {self.task.id} has a negative cost; {advice}", InputWarning, stacklevel=2)
        return int(np.count_nonzero(self.episodes["ended"]))

    @staticmethod
    def refusal(code: int) -> Exception:
        """The error for a step that the engine refused."""
        if code == engine.BAD_ACTION:
            return InputError("an action holds a NaN or an infinity; the step was not taken")
        return ResetNeeded("the episode has ended or not begun: call reset() before step()")

    def require_begun(self, method: str) -> None:
        """Refuse `method` before the first reset."""
        if (self.episodes["count"] < 0).any():
            raise ResetNeeded(f"no episode has begun: call reset() before {method}()")

    def restore(self, episodes: NDArray[np.void]) -> tuple[Observations, Array]:
        """Go on from a copy of `episodes`; give the observations and values of that moment."""
        self.episodes[:], self._started = episodes, True
        return self.reset(np.zeros(self.size, bool))

    def branch(self, copies: int, seed: int, shared: bool) -> Self:
        """A batch with `copies` of each member, whose futures are drawn anew. Ended episodes stay ended in it."""
        self.require_begun("branch")
        if self.task.fixed_future:
            raise InputError(f"{self.task.id} cannot branch: {self.task.fixed_future}")
        self._checked_size(whole_number("the number of branches", copies, 1) * self.size, self.episodes)
        other = object.__new__(type(self))
        vars(other).update(vars(self), setups=self.setups.copy())
        other.setups["after_end"] = engine.HOLD
        other.episodes = branched(self.task, other.setups, self.episodes, int(copies), seed, shared)
        other._size_up()
        return other

    def true_parameters(self) -> dict[str, Array]:
        """Each member's present parameters, and the sizes of the faults that the task has, by name."""
        self.require_begun("true_parameters")
        task, true, episodes = self.task, true_plant(self.task), self.episodes
        drawn = {name: np.full(self.size, value) for name, value in vars(true.task.plant.parameters).items()}
        drawn |= {name: episodes["randomized"][:, j] for j, name in enumerate(true.names)}
        found = task.true_parameters(episodes, drawn)
        if task.faults or task.drawn_faults:
            for name, sizes in devices.fault_sizes(episodes["fault_state"], task.period, task.steps).items():
                if name in task.faults or name in task.drawn_faults:
                    found[f"fault_{name}" if name in drawn else name] = sizes
        return {name: np.array(values, float) for name, values in found.items()}
