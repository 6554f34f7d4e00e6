"""An array of costs that knows which episodes it is of, so that a comparison can refuse unpaired ones."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fbc_envs.runtime.records import Array


class Episodes(NamedTuple):
    """The episodes that a task's environment plays on a split, one after the other, after `reset(seed=seed)`."""

    task: str
    split: str
    seed: int

    def __str__(self) -> str:
        return f"the {self.split} episodes of {self.task} with seed {self.seed}"


class _Costs(np.ndarray[Any, np.dtype[np.float64]]):
    """A slice or a copy keeps the label. Whatever is computed from it is a plain array or number."""

    episodes: Episodes | None

    def __array_finalize__(self, source: Any) -> None:
        self.episodes = getattr(source, "episodes", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar or not array.ndim else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> tuple[Any, ...]:
        plain = np.asarray(self)
        return (labelled, (plain, *self.episodes)) if self.episodes else (np.array, (plain,))


def labelled(costs: ArrayLike, task_id: str, split: str, seed: int) -> Array:
    """The costs as an array that `episodes_of` can tell the episodes of."""
    array = np.asarray(costs, float).view(_Costs)
    array.episodes = Episodes(task_id, split, seed)
    return array


def episodes_of(costs: object) -> Episodes | None:
    """The episodes of an array from `labelled`; None for any other."""
    return costs.episodes if isinstance(costs, _Costs) else None
