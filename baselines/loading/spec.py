"""What a user typed for a policy, parsed once."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from baselines.anchors import BEST_CLASSICAL
from baselines.registry import is_row
from fbc_envs.files import PathLike
from fbc_envs.task import Task
from fbc_envs.user_code import is_code

Kind = Literal["name", "settings", "actor", "code", "model", "zoo"]
_BY_SUFFIX: dict[str, Kind] = {".json": "settings", ".npz": "actor", ".zip": "model"}


@dataclass(frozen=True)
class Spec:
    """All that another process needs to load a policy."""

    text: str
    kind: Kind
    normalization: Path | None = None
    """For a model: the file from `VecNormalize.save`."""
    wrapper: str | None = None
    """For a model or code: the `FILE.py:NAME` of a function that wraps an environment as in training."""
    trusted: tuple[str, ...] = ()
    """For settings: the code that the user named. The class that they are for is loaded only if it is among these."""

    @property
    def is_model(self) -> bool:
        """Whether it is a model of Stable-Baselines3, as a zip or in a run's folder of RL Zoo."""
        return self.kind in ("model", "zoo")


def is_shipped(name: str) -> bool:
    """Whether it is the name of a controller that ships for any task."""
    return name == BEST_CLASSICAL or is_row(name)


def parse(given: PathLike, tasks: Iterable[Task] = ()) -> Spec:
    """A shipped name is a name whatever files there are, and so is the code that is the reference of one of `tasks`."""
    text = os.fspath(given)
    if isinstance(given, str) and is_shipped(text):
        return Spec(text, "name")
    if is_code(text):
        return Spec(text, "name" if any(task.reference == text for task in tasks) else "code")
    is_folder = os.path.isdir(text)  # noqa: PTH112  # Unlike Path, it takes any text.
    return Spec(text, "zoo" if is_folder else _BY_SUFFIX.get(Path(text).suffix.lower(), "name"))
