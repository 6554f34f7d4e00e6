"""What stands between a task and a learner's network, the same in training and in the exported actor."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.correction import Floats, corrected
from baselines.registry import controller_class
from fbc_envs.errors import whole_number
from fbc_envs.parameters import finite_number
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
    """The size of the largest correction."""

    def __post_init__(self) -> None:
        whole_number("repeat", self.repeat, 1, 1000)
        whole_number("frames", self.frames, 1, 100)
        finite_number("bound", self.bound)


class View(NamedTuple):
    """A harness's state, one row per episode."""

    clock: NDArray[np.int64]
    frames: Floats
    proposal: Any
    base_state: Any

    @property
    def features(self) -> Floats:
        """The network's input."""
        return self.frames.reshape(len(self.frames), -1)


class Harness:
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
            observations = np.hstack([observations, proposal])
        clock = np.where(starting, 0, view.clock + 1) if view else np.zeros(len(observations), np.int64)
        frames = observations[:, None]
        if self.wiring.frames > 1:
            newest = frames
            frames = np.repeat(newest, self.wiring.frames, axis=1) if view is None else view.frames.copy()
            due = clock % self.wiring.repeat == 0
            frames[due] = np.concatenate([frames[due, 1:], newest[due]], axis=1)
            frames[starting] = newest[starting]
        return View(clock, frames, proposal, base_state)

    def action(self, view: View, output: Floats) -> Floats:
        """What the plant gets for the network's output."""
        return corrected(view.proposal, output, self.wiring.bound) if self.base else output
