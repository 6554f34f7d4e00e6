"""The measurements that make up a leaderboard, each of which leaves one file."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from baselines.registry import controllers
from fbc_envs.registry import make_task
from leaderboards.board import SPLITS, YARDSTICK, published_episodes, stress_folder
from leaderboards.bounds.catalogue import YARDSTICKS
from leaderboards.robustness.stress import EPISODES, Stress, faulty_tasks, run_stress, stress_path
from leaderboards.running.methods import shipped
from leaderboards.running.run import measured_offsets, run_contender, yardstick_record
from leaderboards.scoring.records import ResultRecord, record_path

STRESS = "stress"
SEED = 0
YARDSTICK_EPISODES = 200


class Measurement(NamedTuple):
    task: str
    controller: str
    split: str
    """Or `stress`, for the stress test on `test` episodes."""

    def __str__(self) -> str:
        return " ".join(self)

    def path(self, results: Path) -> Path:
        if self.split == STRESS:
            return stress_path(stress_folder(results), self.task, self.controller)
        return record_path(results, *self)

    def episodes(self, given: int | None = None) -> int:
        """As many as are published, or as are `given`; the slow measurements take no more than they need."""
        if self.split == STRESS or self.controller == YARDSTICK:
            most = EPISODES if self.split == STRESS else YARDSTICK_EPISODES
            return min(most, given or most)
        return given or published_episodes(self.task, self.split)

    def run(self, root: Path, episodes: int, seed: int = SEED) -> ResultRecord | Stress:
        """Measure now, with the settings and actors under `root`."""
        task = make_task(self.task, split="test" if self.split == STRESS else self.split)
        if self.controller == YARDSTICK:
            mark = YARDSTICKS[self.task]
            return yardstick_record(task, seed, mark.cost(task, seed, episodes), kind=mark.kind, label=mark.label)
        contender = shipped(self.controller, task, root)
        if self.split == STRESS:
            return run_stress(contender, task, faulty_tasks(task), episodes, seed)
        ((record, _),) = run_contender(contender, [task], episodes, seed)
        return replace(record, offset=measured_offsets(contender, task)) if self.split == "test" else record


def measurements(task_id: str, root: Path) -> list[Measurement]:
    """All that a task's leaderboard holds."""
    rows = [Measurement(task_id, name, split) for split in (*SPLITS, STRESS) for name in controllers(task_id, root)]
    return rows + [Measurement(task_id, YARDSTICK, "test")] * (task_id in YARDSTICKS)
