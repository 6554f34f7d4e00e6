"""What stands between a task and a learner's network, the same in training and in the exported actor."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.learned.residual import Base, Floats
from baselines.registry import controller_class
from fbc_envs.errors import InputError, whole_number
from fbc_envs.plants.parameters import finite_number
from fbc_envs.runtime.compiling import compiled
from fbc_envs.task import Task

MAX_MEMORY = 6


@dataclass(frozen=True)
class Wiring:
    repeat: int = 1
    """The network decides every this many steps, and its output is held in between."""
    frames: int = 1
    """It sees the observations of this many decisions, the newest last."""
    base: str | None = None
    """The controller whose action it corrects, if any."""
    base_settings: dict[str, float] = field(default_factory=dict)
    bound: float = 1.0
    """The size of the largest correction, or without a base of the largest action."""
    memory: int = 0
    """It also sees the past at this many time scales: of 4, 16, 64... decisions."""

    def __post_init__(self) -> None:
        whole_number("repeat", self.repeat, 1, 1000)
        whole_number("frames", self.frames, 1, 100)
        whole_number("memory", self.memory, 0, MAX_MEMORY)
        finite_number("bound", self.bound)

    def stored(self) -> dict[str, Any]:
        """The fields for a file. One without memory has the form of version 1."""
        return {name: value for name, value in asdict(self).items() if name != "memory" or value}


class View(NamedTuple):
    """A wrapper's state, one row per episode."""

    clock: NDArray[np.int64]
    frames: Floats
    due: int
    """How many episodes are due for a decision."""
    proposal: Any
    base_state: Any
    past: Floats
    """(episode, time scale, 2, signal): how far each signal is from its exponential mean, and the mean size of that."""
    newest: Floats

    @property
    def features(self) -> Floats:
        """The network's input."""
        frames = self.frames.reshape(len(self.frames), -1)
        return np.hstack([frames, self.past.reshape(len(frames), -1)]) if self.past.size else frames


@compiled
def _stack(newest: Floats, starting: NDArray[np.bool_], repeat: int, clock: NDArray[np.int64], frames: Floats) -> int:
    """Move the clocks on, and add a frame where a decision is due. A lone frame is always the newest."""
    episodes, depth, width = frames.shape
    due = 0
    for i in range(episodes):
        clock[i] = 0 if starting[i] else clock[i] + 1
        deciding = clock[i] % repeat == 0
        due += deciding
        if deciding or depth == 1:
            for k in range(depth):
                for j in range(width):
                    frames[i, k, j] = newest[i, j] if starting[i] or k == depth - 1 else frames[i, k + 1, j]
    return due


@compiled
def _remembered(newest: Floats, last: Floats, starting: NDArray[np.bool_], repeat: int, past: Floats) -> Floats:
    """`past` after one more step. A distance from the mean keeps more digits in float32 than the mean would."""
    episodes, scales, _, width = past.shape
    now = np.zeros_like(past)
    for i in range(episodes):
        if not starting[i]:
            for k in range(scales):
                share = 1 / (repeat * 4.0 ** (k + 1))
                for j in range(width):
                    distance = (1 - share) * (past[i, k, 0, j] + newest[i, j] - last[i, j])
                    size = past[i, k, 1, j] + share * (abs(distance) - past[i, k, 1, j])
                    # Decaying numbers would become subnormal, which processors handle very slowly.
                    now[i, k, 0, j] = distance if abs(distance) > 1e-20 else 0.0
                    now[i, k, 1, j] = size if size > 1e-20 else 0.0
    return now


class PolicyWrapper:
    def __init__(self, task: Task, wiring: Wiring) -> None:
        self.wiring = wiring
        self.base = controller_class(wiring.base, task)(task, **wiring.base_settings) if wiring.base else None
        self._residual = Base(self.base, float(wiring.bound)) if self.base else None
        bound = np.concatenate([task.observations.bound, task.actions.bound[: len(task.actions) if self.base else 0]])
        self.feature_bound = np.concatenate(
            [np.tile(bound, wiring.frames), np.tile(2 * bound, 2 * wiring.memory)], dtype=np.float32
        )

    def see(self, observations: Floats, view: View | None, starting: NDArray[np.bool_]) -> View:
        """The view after one more step. It leaves the old one as it is."""
        proposal = base_state = None
        if self._residual:
            observations, proposal, base_state = self._residual.propose(
                observations, view and view.base_state, starting
            )
        newest = np.array(observations, np.float32, order="C")
        episodes, width = newest.shape
        if view is None:
            starting = np.ones(episodes, bool)
            frames = np.zeros((episodes, self.wiring.frames, width), np.float32)
            past = np.zeros((episodes, self.wiring.memory, 2, width), np.float32)
            view = View(np.zeros(episodes, np.int64), frames, 0, None, None, past, newest)
        elif len(view.clock) != episodes:
            raise InputError(f"the state is for {len(view.clock)} episodes, the observations for {episodes}")
        clock, frames, past = view.clock.copy(), view.frames.copy(), view.past
        due = _stack(newest, starting, self.wiring.repeat, clock, frames)
        if self.wiring.memory:
            past = _remembered(newest, view.newest, starting, self.wiring.repeat, past)
        return View(clock, frames, due, proposal, base_state, past, newest)

    def action(self, view: View, output: Floats) -> Floats:
        """What the plant gets for the network's output."""
        if self._residual is None:
            return np.float32(self.wiring.bound) * output
        return self._residual.correct(view.proposal, output)
