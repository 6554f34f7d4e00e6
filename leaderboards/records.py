"""The result record: what one controller did on one split of one task, and what made it."""

import dataclasses
import functools
import hashlib
import re
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.files import PathLike, read_json, write_json
from fbc_envs.registry import short_name
from fbc_envs.runtime.records import Array

VERSION = 1
COMMITTED = Path(__file__).parent / "results"
Kind = Literal["classical", "predictive", "learned", "user", "yardstick"]


@functools.cache
def package_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("fbc-envs", "gymnasium", "numba", "numpy", "scipy")}


@dataclass(frozen=True)
class ResultRecord:
    """A run is one policy on all episodes: a learned controller has one per training seed, any other just one."""

    task: str
    controller: str
    kind: Kind
    split: str
    seed: int
    fingerprint: str
    """Of the task's behaviour on this split."""
    cost: list[list[float]]
    """Per run and episode."""
    travel: list[float] = field(default_factory=list)
    """Per run, the mean over episodes."""
    violations: list[float] = field(default_factory=list)
    """Per run, the mean seconds per episode."""
    trips: list[int] = field(default_factory=list)
    """Per run, the episodes that tripped."""
    decision_seconds: float = 0.0
    steps_spent: int | None = None
    """Environment steps that went into tuning or training one run, if known."""
    settings: dict[str, Any] = field(default_factory=dict)
    training_seeds: list[int] = field(default_factory=list)
    curves: list[dict[str, Any]] = field(default_factory=list)
    """Per run: `points` of (steps, validation cost), and the `classical_cost` of the controller `classical`."""
    comparable: bool = True
    """False on a user's plant, a scenario or another cost."""
    arguments: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=package_versions)

    @property
    def costs(self) -> Array:
        return np.array(self.cost, float)

    def write(self, folder: PathLike) -> Path:
        return write_json(record_path(folder, self.task, self.controller, self.split), "result", VERSION, vars(self))

    @classmethod
    def read(cls, path: PathLike) -> "ResultRecord":
        document = read_json(path, "result", VERSION)
        try:
            return cls(**{each.name: document[each.name] for each in dataclasses.fields(cls)})
        except KeyError as error:
            raise InputError(f"{path} lacks the key {error}") from None


def file_name(text: str) -> str:
    """A user's name for a controller as a file name that no other name shares."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:60]
    return safe if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def record_path(folder: PathLike, task_id: str, controller: str, split: str) -> Path:
    return Path(folder, short_name(task_id), f"{file_name(controller)}.{split}.json")


def read_records(folder: PathLike = COMMITTED) -> list[ResultRecord]:
    """Every record in a folder; by default the committed leaderboard's."""
    return [ResultRecord.read(path) for path in sorted(Path(folder).glob("*/*.json"))]
