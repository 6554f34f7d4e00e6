"""The measurements that make up a leaderboard, each of which leaves one file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines.anchors import BEST_CLASSICAL, anchor
from baselines.registry import controllers, shipped_settings
from fbc_envs.registry import make_task
from leaderboards.board import SPLITS, YARDSTICK, published_episodes, stress_folder
from leaderboards.bounds.catalogue import YARDSTICKS
from leaderboards.robustness.stress import EPISODES, Stress, faulty_tasks, run_stress, stress_path
from leaderboards.running.measure import bound_record, measured_offsets, run_method
from leaderboards.running.methods import shipped
from leaderboards.scoring.records import ResultRecord, record_path

STRESS = "stress"
SEED = 0
YARDSTICK_EPISODES = 200


@dataclass(frozen=True)
class _Nudged:
    """A shipped policy whose actions move to the next number in single precision."""

    policy: Any
    direction: int
    stateless = True

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Any:
        action, state = self.policy.predict(observation, state, episode_start)
        return np.nextafter(action, self.direction * np.inf, dtype=np.float32), state


class Measurement(NamedTuple):
    """One row on one split of a task."""

    task: str
    controller: str
    split: str
    """Or `stress`, for the stress test on `test` episodes."""

    def __str__(self) -> str:
        return " ".join(self)

    def path(self, results: Path) -> Path:
        """Its file, for a folder of results."""
        if self.split == STRESS:
            return stress_path(stress_folder(results), self.task, self.controller)
        return record_path(results, *self)

    def episodes(self, given: int | None = None) -> int:
        """As many as are published, or as are `given`; the slow measurements take no more than they need."""
        if self.split == STRESS or self.controller == YARDSTICK:
            most = EPISODES if self.split == STRESS else YARDSTICK_EPISODES
            return min(most, given or most)
        return given or published_episodes(self.task, self.split)

    def run(self, root: Path, episodes: int, seed: int = SEED, nudge: int = 0) -> ResultRecord | Stress:
        """Measure now, with the settings and actors under `root`.

        A `nudge` of 1 or -1 moves each of a row's actions up or down by one rounding error.
        """
        task = make_task(self.task, split="test" if self.split == STRESS else self.split)
        if self.controller == YARDSTICK:
            mark = YARDSTICKS[self.task]
            return bound_record(task, seed, mark.cost(task, seed, episodes), kind=mark.kind, label=mark.label)
        method = shipped(self.controller, task, root)
        if nudge:
            policies = [_Nudged(each, nudge) for each in method.policies()]
            method = replace(method, policies=lambda: policies)
        if self.split == STRESS:
            return run_stress(method, task, faulty_tasks(task), episodes, seed)
        ((record, _),) = run_method(method, [task], episodes, seed)
        return replace(record, offset=measured_offsets(method, task)) if self.split == "test" else record


def measurements(task_id: str, root: Path) -> list[Measurement]:
    """All that a task's leaderboard holds. The anchor has a row of its own once its controller is tuned anew."""
    task = make_task(task_id)
    names, frozen = controllers(task, root), anchor(task)
    tuned = shipped_settings(frozen.controller, task, root) if frozen and frozen.controller in names else None
    if frozen and tuned and not tuned.settings.items() <= frozen.settings.items():
        names = [*names, BEST_CLASSICAL]
    rows = [Measurement(task_id, name, split) for split in (*SPLITS, STRESS) for name in names]
    return rows + [Measurement(task_id, YARDSTICK, "test")] * (task_id in YARDSTICKS)
