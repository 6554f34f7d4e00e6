"""The base of every controller: a batched policy with settings and a search space."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import InputError, nearest
from fbc_envs.plants.parameters import finite_number
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

Memory = NDArray[Any]
"""What a controller remembers: a plain or structured array with one row per episode."""


@dataclass(frozen=True)
class Range:
    """Where a tuner looks for one setting."""

    low: float
    """The least value, in the setting's unit."""
    high: float
    """The greatest value."""
    log: bool = False
    """Whether to search on a logarithmic scale."""
    integer: bool = False
    """Whether only whole numbers are tried."""

    def __post_init__(self) -> None:
        if not finite_number("low", self.low) < finite_number("high", self.high) or (self.log and self.low <= 0):
            raise InputError(f"a search range needs low < high, and low > 0 on a log scale: {self}")

    @classmethod
    def around(cls, value: float, factor: float) -> "Range":
        """From `value / factor` to `value * factor`, on a log scale, to three digits."""
        return cls(float(f"{abs(value) / factor:.3g}"), float(f"{abs(value) * factor:.3g}"), log=True)


def batched(task: Task, observation: Any) -> tuple[NDArray[Any], bool]:
    """One observation or a batch as a batch, and whether it was one."""
    array, width = np.asarray(observation), len(task.observations)
    if array.ndim not in (1, 2) or array.shape[-1] != width:
        raise InputError(f"an observation of {task.id} has shape ({width},) or (n, {width}), not {array.shape}")
    return (array[None], True) if array.ndim == 1 else (array, False)


def _copied(memory: Memory) -> Memory:
    """NumPy copies records field by field, and plain bytes several times as fast."""
    kind = memory.dtype
    if kind.names and not kind.hasobject and memory.flags.c_contiguous:
        return memory.view(np.uint8).copy().view(kind)
    return memory.copy()


class Controller(ABC):
    """A controller that works in physical units. It knows the task's description and the observations, nothing else.

    A subclass gives `defaults`, `search_space`, `start` and `act`, and does any design work in `prepare`.
    """

    kind: ClassVar[Literal["classical", "predictive"]] = "classical"
    """How a ranking labels it: `predictive` if it optimises a plan at each step."""
    stateless: ClassVar[bool] = False
    """Whether all that it remembers is in the array from `start`. If not, `evaluate` restores it and checks by a
    replay. Each class declares this for itself: it is not inherited."""
    costly: ClassVar[bool] = False
    """Whether a step takes a microsecond or more, so that the shipped tuning rule gives it fewer episodes."""
    own_signals: ClassVar[bool] = True
    """It works on the task's own observations and actions, so wrappers that change them do not apply to it."""

    def __init__(self, task: str | Task, **settings: float) -> None:
        self.task = make_task(task)
        """The task that it was designed for."""
        self.settings = self.defaults(self.task)
        """Every setting by name: the defaults, with those that were given as keywords."""
        for given, value in settings.items():
            name = given.removesuffix("_")  # `lambda_` stands for `lambda`, which Python reserves.
            if name not in self.settings:
                raise nearest("setting", given, self.settings)
            self.settings[name] = finite_number(name, value)
        self.prepare()

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value:.6g}" for name, value in self.settings.items())
        return f"{type(self).__name__}({self.task.id!r}{settings})"

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        """Every setting, with its published or analytic value: a study's first trial."""
        return {}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        """The settings that a study tunes. Each range holds the default."""
        return {}

    def prepare(self) -> None:  # noqa: B027
        """Check `self.settings` and design the controller."""

    def require_positive(self, *names: str, or_zero: bool = False) -> None:
        """Refuse these settings unless they are above zero."""
        for name in names:
            if self.settings[name] < 0 or (self.settings[name] == 0 and not or_zero):
                raise InputError(f"{name} must be {'at least' if or_zero else 'above'} 0, not {self.settings[name]:g}")

    def require_moderate(self, *names: str) -> None:
        """Refuse factors so far from 1 that the Riccati equations lose all precision."""
        self.require_positive(*names)
        for name in names:
            if not 1e-8 <= self.settings[name] <= 1e8:
                raise InputError(f"{name} must be from 1e-8 to 1e8, not {self.settings[name]:g}")

    def peak_sensitivity(self) -> float | None:
        """The largest |1 / (1 + loop gain)| of the sampled loop on the nominal plant, away from the actuator's limits.

        It is infinite where that loop is unstable, and None for a controller that is not one linear loop.
        """
        return None

    def start(self, seen: Array) -> Memory:
        """The memory for episodes whose first observations are `seen`."""
        return np.zeros((len(seen), 0))

    @abstractmethod
    def act(self, seen: Array, memory: Memory) -> Array:
        """The actions (episode, action) for the observations (episode, signal). It updates `memory` in place."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[np.float32], Memory]:
        """The action for one scaled observation or a batch, and the state to pass to the next call.

        The controller starts afresh where `state` is None or `episode_start` is true.
        """
        observations, single = batched(self.task, observation)
        seen = self.task.observations.physical(observations)
        if state is None:
            memory = self.start(seen)
        else:
            if len(state) != len(seen):
                raise InputError(f"the state is for {len(state)} episodes, and the observations for {len(seen)}")
            memory = _copied(state)
            if episode_start is not None and np.count_nonzero(episode_start):
                starting = np.broadcast_to(np.asarray(episode_start, bool), len(seen))
                memory[starting] = self.start(seen[starting])
        actions = self.task.actions.scaled(self.act(seen, memory))
        return actions[0] if single else actions, memory


class HoldStill(Controller):
    """`hold`: keep every actuator where the episode found it. It shows what doing nothing costs."""

    stateless = True

    def start(self, seen: Array) -> Memory:
        # An action that is a position is observed under its own name. One that is a rate is not, and rests at zero.
        observed, memory = self.task.observations, np.zeros((len(seen), len(self.task.actions)))
        for place, name in enumerate(self.task.actions.names):
            if name in observed.names:
                memory[:, place] = seen[:, observed.index(name)]
        return memory

    def act(self, seen: Array, memory: Memory) -> Array:
        return memory
