"""A leaderboard's folder: what it holds for each task, and what one ranking can draw from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fbc_envs.registry import short_name
from leaderboards.robustness.front import Front, front_path
from leaderboards.robustness.stress import Stress
from leaderboards.scoring.records import COMMITTED, ResultRecord

YARDSTICK = "optimum"
"""The name of a yardstick's record."""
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
        files = (sorted((folder / short_name(task_id)).glob("*.json")) for folder in (results, stress_folder(results)))
        records = [ResultRecord.read(path) for path in next(files)]
        stress, front = {each.controller: each for each in map(Stress.read, next(files))}, front_path(results, task_id)
        return cls(records, stress, Front.read(front) if front.is_file() else None)


def stress_folder(results: Path) -> Path:
    return results.with_name("stress")
