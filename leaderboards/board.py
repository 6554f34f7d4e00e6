"""A leaderboard's folder: what it holds for each task, and what one ranking can draw from it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fbc_envs.registry import short_name
from fbc_envs.task import Task
from fbc_envs.tasks import TASKS
from leaderboards.robustness.front import Front, front_path
from leaderboards.robustness.stress import Stress
from leaderboards.scoring.records import COMMITTED, ResultRecord

YARDSTICK = "optimum"
"""The name of the record of a lower bound or an oracle."""
SPLITS = ("validation", "test", "shift")
_TEST_EPISODES = {
    "fbc/BoilerFuelChange-v0": 3000,  # Rare fuels carry its mean.
    "fbc/CfbAirTrim-v0": 400,
    "fbc/CfbLoadFollow-v0": 400,
    "fbc/CfbField-v0": 400,
    "fbc/IncineratorLinear-v0": 400,
}


def published_episodes(task_id: str, split: str) -> int:
    """How many episodes a task needs on a split. Choosing takes fewer than publishing, and `shift` is a side note."""
    test = _TEST_EPISODES.get(task_id, 1000)
    return {"test": test, "validation": test // 2, "shift": 200}[split]


@dataclass(frozen=True)
class Board:
    """What a campaign has measured on one standard task."""

    records: Sequence[ResultRecord] = ()
    stress: dict[str, Stress] = field(default_factory=dict)
    front: Front | None = None

    @classmethod
    def read(cls, task_id: str, results: Path = COMMITTED) -> "Board":
        """The task's records under `results`, with the stress tests and the front that lie beside that folder."""
        files = (sorted((folder / short_name(task_id)).glob("*.json")) for folder in (results, stress_folder(results)))
        records = [ResultRecord.read(path) for path in next(files)]
        stress, front = {each.controller: each for each in map(Stress.read, next(files))}, front_path(results, task_id)
        return cls(records, stress, Front.read(front) if front.is_file() else None)


def published_board(task: Task) -> Board:
    """The committed leaderboard of a task. It is empty for a changed task, and for a user's."""
    return _committed(task.id) if task.standard and task.id in TASKS else Board()


@functools.cache
def _committed(task_id: str) -> Board:
    return Board.read(task_id)


def stress_folder(results: Path) -> Path:
    """Where the stress tests lie that go with a folder of results."""
    return results.with_name("stress")
