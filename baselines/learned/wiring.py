"""What stands between a task and a learner's network, the same in training and in the exported actor."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.learned.residual import Floats, corrected
from baselines.registry import controller_class
from fbc_envs.errors import InputError, whole_number
from fbc_envs.parameters import finite_number
from fbc_envs.runtime.batch import as_actions
from fbc_envs.runtime.compiling import compiled
from fbc_envs.task import Task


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

    def __post_init__(self) -> None:
        whole_number("repeat", self.repeat, 1, 1000)
        whole_number("frames", self.frames, 1, 100)
        finite_number("bound", self.bound)


class View(NamedTuple):
    """A wrapper's state, one row per episode."""

    clock: NDArray[np.int64]
    frames: Floats
    due: int
    """How many episodes are due for a decision."""
    proposal: Any
    base_state: Any

    @property
    def features(self) -> Floats:
        """The network's input."""
        return self.frames.reshape(len(self.frames), -1)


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


class PolicyWrapper:
    def __init__(self, task: Task, wiring: Wiring) -> None:
        self.wiring = wiring
        self.base = controller_class(wiring.base, task)(task, **wiring.base_settings) if wiring.base else None
        bound = np.concatenate([task.observations.bound, task.actions.bound[: len(task.actions) if self.base else 0]])
        self.feature_bound = np.tile(bound, wiring.frames).astype(np.float32)

    def see(self, observations: Floats, view: View | None, starting: NDArray[np.bool_]) -> View:
        """The view after one more step. It leaves the old one as it is."""
        proposal = base_state = None
        if self.base:
            proposal, base_state = self.base.predict(observations, view.base_state if view else None, starting)
            observations = np.concatenate((observations, proposal), axis=1)
        if view is None:
            starting = np.ones(len(observations), bool)
            shape = len(observations), self.wiring.frames, observations.shape[1]
            view = View(np.zeros(len(observations), np.int64), np.zeros(shape, np.float32), 0, None, None)
        elif len(view.clock) != len(observations):
            raise InputError(f"the state is for {len(view.clock)} episodes, the observations for {len(observations)}")
        clock, frames = view.clock.copy(), view.frames.copy()
        due = _stack(np.ascontiguousarray(observations, np.float32), starting, self.wiring.repeat, clock, frames)
        return View(clock, frames, due, proposal, base_state)

    def action(self, view: View, output: Floats) -> Floats:
        """What the plant gets for the network's output."""
        if self.base is None:
            return np.float32(self.wiring.bound) * output
        return corrected(view.proposal, as_actions(output, view.proposal.shape), float(self.wiring.bound))
