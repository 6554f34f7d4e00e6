"""The settings file that a study writes and `baselines.make` reads."""

import contextlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from fbc_envs.errors import InputError
from fbc_envs.files import PathLike, read_json, write_json
from fbc_envs.registry import full_id
from fbc_envs.task import Task

VERSION = 1


def task_arguments(task: Task) -> dict[str, Any]:
    """How a task differs from the standard one, in JSON's types. A measured record appears as its digest."""
    usual = {**task.default_options, "split": task.split}
    given = {name: value for name, value in task.arguments.items() if value is not None and value != usual.get(name)}
    if not given.get("plant"):
        given.pop("plant", None)
    return dict(json.loads(json.dumps(given, default=_described, sort_keys=True)))


def _described(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else getattr(value, "digest", None) or str(value)


def conditions(task: Task) -> dict[str, Any]:
    """The faults, episode length and measured record among `task_arguments`."""
    return {name: value for name, value in task_arguments(task).items() if name in task.keywords}


@dataclass(frozen=True)
class SettingsFile:
    task: str
    """The full id."""
    controller: str
    """A built-in controller's name, without `-tuned`, or a user's `file.py:Class`, which reading never loads."""
    settings: Mapping[str, float]
    steps: int = 0
    """Environment steps spent on tuning."""
    study: Mapping[str, Any] = field(default_factory=dict)
    """How the settings were found."""
    arguments: Mapping[str, Any] | None = None
    """The `task_arguments` of the task that they were tuned on, where known."""

    def write(self, path: PathLike) -> Path:
        return write_json(path, "settings", VERSION, asdict(self))

    @classmethod
    def read(cls, path: PathLike) -> "SettingsFile":
        document: dict[str, Any] = {"steps": 0, "study": {}, "arguments": None, **read_json(path, "settings", VERSION)}
        kinds: dict[str, Any] = {"task": str, "controller": str, "settings": dict, "steps": int, "study": dict}
        kinds["arguments"] = dict | None
        for key, kind in kinds.items():
            if not isinstance(document.get(key), kind):
                raise InputError(f"{path} has no valid {key!r}")
        with contextlib.suppress(InputError):  # A user's task may not be loaded yet.
            document["task"] = full_id(document["task"])
        return cls(**{key: document[key] for key in kinds})
