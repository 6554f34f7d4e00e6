"""What each fault costs a method, and on a single loop how far it is from oscillating."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.files import PathLike, read_json, write_json
from fbc_envs.policies.evaluation import evaluate_all, fingerprint
from fbc_envs.registry import make_task, short_name
from fbc_envs.task import Task
from fbc_envs.tasks.loop_quiet import SingleLoop
from leaderboards.robustness.nominal_loop import margins
from leaderboards.running.methods import Method
from leaderboards.scoring.records import file_name

VERSION = 1
EPISODES = 32
ORDINARY = {
    "stroke_time": 60.0,
    "stiction": 0.02,
    "backlash": 0.02,
    "delay": 2.0,
    "actuator_gain": 1.3,
    "noise": 2.0,
    "bias": 2.0,
    "drift": 4.0,
    "dropout": 0.2,
}
"""Assumed sizes of the faults, such as a plant runs with for months."""
_UNITS = {"stroke_time": "s", "delay": "periods", "dropout": "per step", "bias": "σ", "drift": "σ"}
_UNITS |= {"stiction": "of range", "backlash": "of range", "actuator_gain": "times", "noise": "times"}
Size = float | Sequence[float]
"""A fault's size, or the range from which each episode draws it."""


@dataclass(frozen=True)
class Stress:
    """One method on one task. The fields are the keys of `fbc stress --json`."""

    task: str
    controller: str
    split: str
    seed: int
    episodes: int
    fingerprint: str
    comparable: bool
    cost: float
    """The mean cost without a fault."""
    sizes: dict[str, Size]
    faults: dict[str, float]
    """The mean cost under each fault, over `cost`."""
    trips: dict[str, int]
    gain_margin: float | None
    """The least over the training seeds; None off the single loops, or where the search found no limit."""
    delay_margin: float | None
    """In seconds, likewise."""

    @property
    def worst(self) -> tuple[str, float] | None:
        """The fault that costs most, and its factor."""
        return max(self.faults.items(), key=lambda entry: entry[1], default=None)

    def write(self, folder: PathLike) -> Path:
        """Write it as `TASK/METHOD.json` under `folder`, and give that path."""
        return write_json(stress_path(folder, self.task, self.controller), "stress", VERSION, vars(self))

    @classmethod
    def read(cls, path: PathLike) -> "Stress":
        """The stress test in a file."""
        document = read_json(path, "stress", VERSION)
        try:
            return cls(**{name: document[name] for name in cls.__dataclass_fields__})
        except KeyError as error:
            raise InputError(f"{path} lacks the key {error}") from None


def sized(fault: str, size: Size) -> str:
    """A fault's size with its unit, in a few characters."""
    return f"{' to '.join(f'{end:g}' for end in np.atleast_1d(size))} {_UNITS[fault]}"


def stress_path(folder: PathLike, task_id: str, controller: str) -> Path:
    """Where a stress test lies under a folder of them."""
    return Path(folder, short_name(task_id), f"{file_name(controller)}.json")


def faulty_tasks(task: Task, sizes: Mapping[str, Size] | None = None) -> dict[str, Task]:
    """The task under each fault that applies to it, at its ordinary size unless `sizes` has another."""
    ordinary = ORDINARY | getattr(task, "ordinary_faults", {})  # A user's plant has a time scale of its own.
    chosen = {**{name: ordinary[name] for name in task.applicable_faults}, **(sizes or {})}
    return {name: make_task(task, faults={name: size}) for name, size in chosen.items()}


def run_stress(method: Method, task: Task, faulty: Mapping[str, Task], episodes: int, seed: int) -> Stress:
    """The method is made for the sound task, so it is told of no fault, and meets the same episodes under each."""
    runs = evaluate_all(method.policies(), [task, *faulty.values()], episodes, seed)
    (sound, _), *others = (
        (float(np.mean([each.cost for each in run])), int(np.sum([each.trips for each in run]))) for run in runs
    )
    under = dict(zip(faulty, others, strict=True))
    if not sound > 0:
        raise InputError(f"{method.name} costs {sound:g} on {task.id} without a fault, so no ratio can be taken")
    found = [margins(policy, task) for policy in method.policies()] if isinstance(task, SingleLoop) else []
    return Stress(
        task=task.id,
        controller=method.name,
        split=task.split,
        seed=seed,
        episodes=episodes,
        fingerprint=fingerprint(task),
        comparable=task.standard,
        cost=float(f"{sound:.9g}"),
        sizes={name: np.asarray(each.faults[name]).tolist() for name, each in faulty.items()},
        faults={name: float(f"{cost / sound:.6g}") for name, (cost, _) in under.items()},
        trips={name: trips for name, (_, trips) in under.items()},
        gain_margin=_least([each.gain for each in found]),
        delay_margin=_least([each.delay for each in found]),
    )


def _least(values: list[Any]) -> float | None:
    return min(filter(math.isfinite, values), default=None)
