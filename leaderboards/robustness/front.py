"""The front of cost against travel: what a task's best controller costs when it is tuned to move less and less."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from baselines.registry import controller_class, shipped_controller
from fbc_envs.errors import InputError
from fbc_envs.files import PathLike, read_json, write_json
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.registry import make_task, short_name
from tuning.learning.base_controller import best_rival
from tuning.studies.evolution import evolve
from tuning.studies.objective import Objective

VERSION = 1
SHARES = (1 / 2, 1 / 4, 1 / 8)
"""The limits on travel, as shares of the tuned controller's."""
EPISODES = 32
"""For each generation of a search."""


@dataclass(frozen=True)
class Front:
    """One entry for each limit on travel."""

    task: str
    controller: str
    episodes: int
    settings: list[dict[str, float]]
    cost: list[float]
    """The mean on `test` episodes, over that of the controller's shipped settings."""
    travel: list[float]
    """Likewise."""

    def write(self, results: Path) -> Path:
        return write_json(front_path(results, self.task), "front", VERSION, vars(self))

    @classmethod
    def read(cls, path: PathLike) -> "Front":
        document = read_json(path, "front", VERSION)
        try:
            return cls(**{name: document[name] for name in cls.__dataclass_fields__})
        except KeyError as error:
            raise InputError(f"{path} lacks the key {error}") from None


def front_path(results: Path, task_id: str) -> Path:
    return results.with_name("fronts") / f"{short_name(task_id)}.json"


def measured_front(
    task_id: str, controller: str, settings: Sequence[Mapping[str, float]], root: Path, episodes: int
) -> Front:
    """Run the controller with each of the settings, beside its row under `root`."""
    task = make_task(task_id, split="test")
    variants = [controller_class(controller, task)(task, **each) for each in settings]
    row = shipped_controller(controller, task, root)
    tuned, *results = (evaluate(each, task, episodes=episodes) for each in (row, *variants))
    cost = [float(f"{each.cost.mean() / tuned.cost.mean():.7g}") for each in results]
    travel = [float(f"{each.travel.mean() / tuned.travel.mean():.7g}") for each in results]
    return Front(task.id, controller, episodes, [each.settings for each in variants], cost, travel)


def trace_front(task_id: str, root: Path, work_folder: PathLike, episodes: int, budget: float = 1.0) -> Front:
    """Search on `train` episodes under each limit in turn, from the last one's answer, and measure what was found.

    The front ends early where the controller's settings cannot bring its travel down any further.
    """
    task, share = make_task(task_id, split="train"), math.sqrt(budget)
    rival, few, found = best_rival(task, root), max(round(share * EPISODES), 2), list[dict[str, float]]()
    start = rival.settings
    full = travel = Objective(task, rival.name, episodes=few, start=start).measure({}).travel
    for limit in SHARES:
        objective = Objective(task, rival.name, episodes=few, max_travel=limit * full, start=start)
        generations = max(round(share * (8 + 2 * len(objective.space))), 1)
        digest = hashlib.sha256(json.dumps([objective.identity(), start, generations]).encode()).hexdigest()
        centre = evolve(objective, generations, f"{short_name(task.id)}-front-{digest[:8]}", work_folder)[0]
        before, travel = travel, objective.measure(centre).travel
        if not travel < 0.95 * before:
            break
        found.append(start := {**start, **centre})
    return measured_front(task.id, rival.name, found, root, episodes)
