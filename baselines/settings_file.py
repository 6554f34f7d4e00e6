"""The settings file that a study writes and `baselines.make` reads."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from fbc_envs.errors import InputError
from fbc_envs.files import PathLike, read_json, write_json

VERSION = 1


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

    def write(self, path: PathLike) -> Path:
        return write_json(path, "settings", VERSION, asdict(self))

    @classmethod
    def read(cls, path: PathLike) -> "SettingsFile":
        document = {"steps": 0, "study": {}, **read_json(path, "settings", VERSION)}
        kinds = {"task": str, "controller": str, "settings": dict, "steps": int, "study": dict}
        for key, kind in kinds.items():
            if not isinstance(document.get(key), kind):
                raise InputError(f"{path} has no valid {key!r}")
        return cls(**{key: document[key] for key in kinds})
