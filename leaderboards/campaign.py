"""The whole campaign: tune, train, evaluate. A finished job is a file, so a killed campaign goes on where it was.

The output folder is laid out like the repository, so that its two folders can be copied over the committed ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from baselines.registry import SHIPPED, actor_path, settings_path, training_seeds
from fbc_envs.errors import nearest
from fbc_envs.evaluation import fingerprint
from fbc_envs.files import write_file
from fbc_envs.registry import make_task, short_name, task_ids
from leaderboards.checking import expected_rows, run_row
from leaderboards.ranking import Ranking, rank
from leaderboards.records import ResultRecord, read_records, record_path
from leaderboards.summary import leaderboard_text
from tuning.learning.recipes import learners, recipe
from tuning.learning.training import require_rl, train
from tuning.studies import protocol
from tuning.studies.study import TRIALS
from tuning.workers import run_jobs

STAGES = ("tune", "train", "evaluate")
EPISODE_SEED = 0


class Job(NamedTuple):
    stage: str
    task: str
    controller: str
    variant: Any = None
    """The training seed, or the split."""


@dataclass(frozen=True)
class Campaign:
    out: Path
    seeds: int
    episodes: int
    budget: float = 1.0
    """The share of the full trials and training steps."""

    @property
    def shipped(self) -> Path:
        return self.out / "baselines" / "shipped"

    @property
    def results(self) -> Path:
        return self.out / "leaderboards" / "results"

    def product(self, job: Job) -> Path:
        """The file that a job leaves."""
        if job.stage == "tune":
            return settings_path(job.controller, job.task, self.shipped)
        if job.stage == "train":
            return actor_path(job.controller, job.task, job.variant, self.shipped)
        return record_path(self.results, job.task, job.controller, job.variant)

    def jobs(self, stage: str, task_id: str) -> list[Job]:
        if stage == "tune":
            return [Job(stage, task_id, row) for row in protocol.rows(task_id)]
        if stage == "train":
            return [Job(stage, task_id, algo, seed) for algo in learners(task_id) for seed in range(self.seeds)]
        return [Job(stage, *row) for row in expected_rows(task_id, self.shipped)]

    def finished(self, job: Job) -> bool:
        """Whether its file is there; a record must also be of today's task, and newer than what it evaluates."""
        path = self.product(job)
        if job.stage != "evaluate" or not path.is_file():
            return path.is_file()
        folder, record = self.shipped / short_name(job.task), ResultRecord.read(path)
        sources = [*folder.glob(f"{job.controller}.json"), *folder.glob(f"{job.controller}-seed*.npz")]
        return (
            len(record.cost[0]) == self.episodes
            and record.training_seeds == training_seeds(job.controller, job.task, self.shipped)
            and record.fingerprint == fingerprint(make_task(job.task, split=job.variant))
            and all(source.stat().st_mtime <= path.stat().st_mtime for source in sources)
        )

    def __call__(self, job: Job) -> None:
        """Do one job."""
        work = self.out / ".campaign"
        if job.stage == "tune":
            trials = max(round(self.budget * TRIALS), 2)
            protocol.tune_row(job.task, job.controller, self.shipped, work, trials=trials)
        elif job.stage == "train":
            steps = max(round(self.budget * recipe(job.task, job.controller).steps), 1)
            actor = train(
                job.task, job.controller, steps=steps, seed=job.variant, folder=work, settings_root=self.shipped
            )
            actor.save(self.product(job))
        elif record := run_row(job.task, job.controller, job.variant, self.episodes, EPISODE_SEED, self.shipped):
            record.write(self.results)

    def borrow(self, task_id: str, stages: Sequence[str]) -> None:
        """Copy the shipped files of the stages that are not run, and the reference's settings, which are frozen."""
        reference = settings_path(make_task(task_id).reference, task_id)
        for source in (SHIPPED / short_name(task_id)).glob("*.*"):
            target = self.shipped / source.relative_to(SHIPPED)
            stage = "train" if source.suffix == ".npz" else "tune"
            if (source == reference or stage not in stages) and not target.exists():
                write_file(target, source.read_bytes())

    def run(
        self,
        tasks: Sequence[str],
        stages: Sequence[str] = STAGES,
        *,
        jobs: int = 1,
        scheduler: str | None = None,
        on_progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> list[Job]:
        """Do the stages' unfinished jobs, and give them. Workers must see the output folder at the same path."""
        for stage in stages:
            if stage not in STAGES:
                raise nearest("stage", stage, STAGES)
        if "train" in stages and scheduler is None:
            require_rl()
        for task_id in tasks:
            self.borrow(task_id, stages)
        done: list[Job] = []
        for stage in (each for each in STAGES if each in stages):
            waiting = [job for task_id in tasks for job in self.jobs(stage, task_id) if not self.finished(job)]
            total = len(done) + len(waiting)
            on_progress(len(done), total)
            for job, _ in run_jobs(self, waiting, jobs=jobs, scheduler=scheduler):
                done.append(job)
                on_progress(len(done), total)
        return done

    def publish(self) -> tuple[list[Ranking], Path]:
        """Rank the tasks whose records are complete, and write the Markdown leaderboard."""
        records = read_records(self.results)
        evaluated = [task_id for task_id in task_ids() if (self.results / short_name(task_id)).is_dir()]
        complete = [
            each for each in evaluated if all(self.product(job).is_file() for job in self.jobs("evaluate", each))
        ]
        rankings = [rank(make_task(task_id, split="test"), records) for task_id in complete]
        return rankings, write_file(self.results.parent / "README.md", leaderboard_text(rankings))
