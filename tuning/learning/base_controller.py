"""The best classical controller on a task. `residual-ppo` corrects it, and a clone imitates it."""

import functools
import json
import math
from pathlib import Path
from typing import NamedTuple

from baselines.controller import Controller
from baselines.registry import (
    LEARNERS,
    SHIPPED,
    controller_class,
    controllers,
    fits_shipped,
    shipped_controller,
    shipped_settings,
)
from fbc_envs.policies.evaluation import evaluate, fingerprint
from fbc_envs.registry import make_task
from fbc_envs.task import Task

EPISODES = 100


class Rival(NamedTuple):
    """A classical controller with its settings."""

    name: str
    settings: dict[str, float]
    steps: int
    """Spent on tuning it."""

    def controller(self, task: Task) -> Controller:
        return controller_class(self.name, task)(task, **self.settings)


def _row(name: str, task: Task, root: Path) -> Rival:
    tuned = shipped_settings(name, task, root)
    return Rival(name, shipped_controller(name, task, root).settings, tuned.steps if tuned else 0)


def reference_rival(task: Task, root: Path = SHIPPED) -> Rival:
    return _row(task.reference, task, root)


def classical_rows(task: Task, root: Path = SHIPPED) -> list[Rival]:
    """Every row of the task that does not learn."""
    return [_row(name, task, root) for name in controllers(task, root) if name not in LEARNERS]


@functools.lru_cache(maxsize=256)
def _validation_cost(task: Task, name: str, settings: str, episodes: int) -> float:
    controller = Rival(name, json.loads(settings), 0).controller(task)
    return float(evaluate(controller, task, "validation", episodes).cost.mean())


def best_rival(task: Task, root: Path = SHIPPED) -> Rival:
    """The row of least `validation` cost, `mpc` included. On a plant file, where none is tuned, the reference.

    A row's study has recorded that cost. A slow row had fewer episodes, so the best of the other rows is run on those
    for comparison. A row without a study of this task is run too.
    """
    if not fits_shipped(task):
        return reference_rival(task, root)
    files = {name: shipped_settings(name, task, root) for name in controllers(task, root) if name not in LEARNERS}
    today = fingerprint(make_task(task, split="train"))
    studies = {name: file.study for name, file in files.items() if file and file.study.get("fingerprint") == today}
    counts = {name: study.get("validation_episodes", EPISODES) for name, study in studies.items()}
    episodes = max(counts.values(), default=EPISODES)
    recorded = {name: float(study.get("validation_cost", math.inf)) for name, study in studies.items()}
    leader = min((name for name in studies if counts[name] == episodes), key=recorded.__getitem__, default="")

    def run(name: str, count: int) -> float:
        return _validation_cost(task, name, json.dumps(_row(name, task, root).settings), count)

    def cost(name: str) -> float:
        if counts.get(name) == episodes:
            return recorded[name]
        if files[name] is None and name != task.reference and studies:  # Nobody has tuned it, unlike the others.
            return math.inf
        if not leader:
            return run(name, episodes)
        few = counts.get(name, EPISODES)
        return (recorded[name] if name in studies else run(name, few)) / run(leader, few) * recorded[leader]

    return _row(min(files, key=cost), task, root)
