"""What a task's lower bound declares. Each plant's module has `YARDSTICKS`, by task id."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from fbc_envs.runtime.records import Array
from fbc_envs.task import Task


@dataclass(frozen=True)
class Yardstick:
    """A figure for how low a task's cost could go. docs/bounds.md describes each."""

    kind: Literal["proven bound", "estimate", "told"]
    """A proven bound lies below every controller's mean cost. `told` is an oracle, which is given hidden values."""
    label: str
    """What it is, in a few words."""
    cost: Callable[[Task, int, int], Array]
    """From the task on its split, a seed and a count: the cost in each episode that `evaluate` would run."""
