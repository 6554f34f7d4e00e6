"""The whole campaign: tune the controllers, search hyper-parameters, train, evaluate. It goes on after a kill.

A job leaves one file and a receipt, and runs again when anything that it depended on has changed. The output folder is
laid out like the repository, so that its two folders can be copied over the committed ones.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from baselines.registry import SHIPPED, actor_path, settings_path
from fbc_envs.errors import InputError, nearest
from fbc_envs.files import write_file
from fbc_envs.policies.evaluation import fingerprint
from fbc_envs.registry import make_task, short_name, task_ids
from leaderboards.board import Board, published_episodes, stress_folder
from leaderboards.campaign.measuring import STRESS, Measurement, measurements
from leaderboards.receipts import Receipt, digest
from leaderboards.report.markdown import leaderboard_text
from leaderboards.robustness.front import front_path, trace_front
from leaderboards.scoring.ranking import Ranking, rank
from leaderboards.scoring.records import archive, package_versions
from tuning.learning.learner import Hyper
from tuning.learning.recipes import learners, recipe, recipe_path, starting_recipe
from tuning.learning.registry import learner
from tuning.learning.search import search_effort, search_row
from tuning.learning.training import train
from tuning.studies import protocol
from tuning.studies.objective import Objective
from tuning.workers import run_jobs

STAGES = ("tune", "front", "search", "train", "evaluate")


class Job(NamedTuple):
    stage: str
    task: str
    controller: str
    variant: Any = None
    """The training seed, or the split."""


class Published(NamedTuple):
    rankings: list[Ranking]
    page: Path
    notes: list[str]
    """Where the results had less than the full effort, or were left out."""


@dataclass(frozen=True)
class Campaign:
    out: Path
    seeds: int | None = None
    """For every learner; by default as many as it declares."""
    episodes: int | None = None
    """On every split; by default as many as each task needs."""
    budget: float = 1.0
    """The share of the full effort in tuning and training."""
    only: tuple[str, ...] = ()
    """The learners to search and to train, if not all. The others' files are as shipped."""

    def __post_init__(self) -> None:
        for algo in self.only:
            learner(algo)
        if not 0 <= self.budget < math.inf:
            raise InputError(f"--budget must be a finite share of the full effort, not {self.budget}")

    @property
    def shipped(self) -> Path:
        return self.out / "baselines" / "shipped"

    @property
    def results(self) -> Path:
        return self.out / "leaderboards" / "results"

    @property
    def work(self) -> Path:
        """Studies, checkpoints and receipts."""
        return self.out / ".campaign"

    def product(self, job: Job) -> Path:
        """The file that a job leaves."""
        if job.stage == "tune":
            return settings_path(job.controller, job.task, self.shipped)
        if job.stage == "front":
            return front_path(self.results, job.task)
        if job.stage == "search":
            return recipe_path(job.task, job.controller, self.shipped)
        if job.stage == "train":
            return actor_path(job.controller, job.task, job.variant, self.shipped)
        return Measurement(*job[1:]).path(self.results)

    def jobs(self, stage: str, task_id: str) -> list[Job]:
        if stage == "tune":
            return [Job(stage, task_id, row) for row in protocol.rows(task_id)]
        if stage == "front":
            return [Job(stage, task_id, "the best controller")] if protocol.rows(task_id) else []
        if stage == "search":
            return [Job(stage, task_id, algo) for algo in self._learners(task_id) if learner(algo).searched]
        if stage == "train":
            seeds = {algo: range(self.seeds or learner(algo).seeds) for algo in self._learners(task_id)}
            return [Job(stage, task_id, algo, seed) for algo in seeds for seed in seeds[algo]]
        return [Job(stage, *each) for each in measurements(task_id, self.shipped)]

    def _learners(self, task_id: str) -> list[str]:
        return [algo for algo in learners(task_id) if self._covers(algo)]

    def _covers(self, algo: str) -> bool:
        return not self.only or algo in self.only

    def _recipe(self, job: Job) -> Hyper:
        full = recipe(job.task, job.controller, root=self.shipped)
        return replace(full, steps=max(round(self.budget * full.steps), 1))

    def inputs(self, job: Job) -> list[Any]:
        """All that a job's result depends on."""
        release = package_versions()["fbc-envs"]
        if job.stage == "tune":
            effort = protocol.effort(job.task, job.controller, self.budget)
            objective = Objective(job.task, job.controller)
            return [release, effort, objective.identity(), objective.first_trial]

        def files(*patterns: str) -> dict[str, str]:
            found = (path for each in patterns for path in (self.shipped / short_name(job.task)).glob(each))
            return {path.name: digest(path.read_bytes()) for path in found}

        if job.stage != "evaluate":  # A learner is measured against the tuned controllers, and may build on one.
            tuned = files(*(f"{row}.json" for row in protocol.rows(job.task)))
            if job.stage == "front":
                return [release, _fingerprint(job.task, "train"), tuned, self.budget, self.episodes]
            plan = [
                asdict(starting_recipe(job.task, job.controller)),
                search_effort(job.task, job.controller, self.budget),
            ]
            if job.stage == "train":
                plan = [asdict(self._recipe(job)), files(f"{job.controller}.recipe.json")]
            return [release, _fingerprint(job.task, "train"), tuned, plan]
        episodes, split = Measurement(*job[1:]).episodes(self.episodes), job.variant.replace(STRESS, "test")
        sources = files(f"{job.controller}.json", f"{job.controller}-seed*.npz")
        return [release, _fingerprint(job.task, split), episodes, sources]

    def _receipt_path(self, product: Path) -> Path:
        return self.work / "receipts" / product.relative_to(self.out).with_suffix(".json")

    def _receipt(self, product: Path) -> Receipt | None:
        return Receipt.read(self._receipt_path(product), product)

    def finished(self, job: Job) -> bool:
        receipt = self._receipt(self.product(job))
        return receipt is not None and receipt.inputs == Receipt.of(self.inputs(job), b"", None).inputs

    def _deliver(self, product: Path, content: bytes, inputs: Any, budget: float | None) -> None:
        """What a file replaces is kept. The receipt comes first, so a file is never there without one."""
        if product.is_file() and product.read_bytes() != content:
            archive(product, self.out)
        Receipt.of(inputs, content, budget).write(self._receipt_path(product))
        write_file(product, content)

    def __call__(self, job: Job) -> None:
        """Do one job."""
        inputs, drafts = self.inputs(job), replace(self, out=self.work / "drafts")
        draft = drafts.product(job)
        if job.stage == "tune":
            protocol.tune_row(job.task, job.controller, drafts.shipped, self.work, self.budget)
        elif job.stage == "front":
            episodes = self.episodes or published_episodes(job.task, "test")
            trace_front(job.task, self.shipped, self.work, episodes, self.budget).write(drafts.results)
        elif job.stage == "search":
            search_row(job.task, job.controller, drafts.shipped, self.work, self.budget, self.shipped)
        elif job.stage == "train":
            where: dict[str, Any] = {"folder": self.work, "settings_root": self.shipped}
            train(job.task, job.controller, steps=self._recipe(job).steps, seed=job.variant, **where).save(draft)
        else:
            measurement = Measurement(*job[1:])
            measurement.run(self.shipped, measurement.episodes(self.episodes)).write(draft.parent.parent)
        self._deliver(self.product(job), draft.read_bytes(), inputs, self.budget)
        draft.unlink(missing_ok=True)

    def _borrow(self, task_id: str, stages: Sequence[str]) -> None:
        """Copy the shipped files of the stages that are not run, and the reference's settings, which are frozen.

        What this folder has of its own stays, and its actors are not joined by shipped ones of other seeds.
        """
        folder, reference = self.shipped / short_name(task_id), settings_path(make_task(task_id).reference, task_id)
        own = {_row_of(path) for path in folder.glob("*.*") if self._budget_of(path) is not None}
        for source in sorted((SHIPPED / short_name(task_id)).glob("*.*")):
            stage = "train" if source.suffix == ".npz" else "search" if ".recipe" in source.suffixes else "tune"
            target = folder / source.name
            made = stage in stages and (stage == "tune" or self._covers(_row_of(source).removesuffix(".recipe")))
            wanted = source == reference or not (made or _row_of(source) in own)
            if wanted and not (target.is_file() and target.read_bytes() == source.read_bytes()):
                self._deliver(target, source.read_bytes(), "shipped", None)

    def _budget_of(self, path: Path) -> float | None:
        """The budget that a settings file or an actor was made with: NaN if unknown, None if it is a shipped one."""
        if receipt := self._receipt(path):
            return receipt.budget
        source = SHIPPED / path.relative_to(self.shipped)
        return None if source.is_file() and source.read_bytes() == path.read_bytes() else math.nan

    def _retire(self, stage: str, task_id: str) -> None:
        """Set aside what would be taken for this run's and is not: other seeds' stale actors, and old rows' records."""
        due, name = {self.product(job) for job in self.jobs(stage, task_id)}, short_name(task_id)
        if stage == "train":
            for path in sorted(set((self.shipped / name).glob("*-seed*.npz")) - due):
                seed = path.stem.rpartition("seed")[2]
                algo = _row_of(path)
                if self._covers(algo) and not (
                    algo in learners(task_id) and seed.isdigit() and self.finished(Job(stage, task_id, algo, int(seed)))
                ):
                    archive(path, self.out)
        elif stage == "evaluate":
            for folder in (self.results, stress_folder(self.results)):
                for path in sorted(set((folder / name).glob("*.json")) - due):
                    archive(path, self.out)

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
        if scheduler is None:
            learning = (job for stage in {"search", "train"} & {*stages} for t in tasks for job in self.jobs(stage, t))
            for algo in {job.controller for job in learning}:
                learner(algo).require()
        for task_id in tasks:
            self._borrow(task_id, stages)
        done: list[Job] = []
        for stage in (each for each in STAGES if each in stages):
            for task_id in tasks:
                self._retire(stage, task_id)
            waiting = [job for task_id in tasks for job in self.jobs(stage, task_id) if not self.finished(job)]
            total = len(done) + len(waiting)
            on_progress(len(done), total)
            for job, _ in run_jobs(self, waiting, jobs=jobs, scheduler=scheduler):
                done.append(job)
                on_progress(len(done), total)
        return done

    def efforts(self, tasks: Sequence[str]) -> list[str]:
        """A sentence for each budget other than the full one that the tasks' settings or actors were made with."""
        rows: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
        for name in map(short_name, tasks):
            for path in (self.shipped / name).glob("*.*"):
                if (budget := self._budget_of(path)) is not None and budget != 1:
                    kind = "a reduced" if budget < 1 else "a raised"
                    effort = "an unknown budget" if math.isnan(budget) else f"{kind} budget, {budget:g} of the full one"
                    rows[effort][name].add(_row_of(path).replace(".recipe", "'s search"))
        return [
            f"Made with {effort}: " + "; ".join(f"{name}: {', '.join(sorted(found[name]))}" for name in found) + "."
            for effort, found in sorted(rows.items())
        ]

    def publish(self, tasks: Sequence[str] = ()) -> Published:
        """Rank the tasks whose records are complete and current, and write the Markdown leaderboard.

        `tasks` adds those that are not registered, as a user's file is not.
        """
        begun = [
            task_id for task_id in dict.fromkeys([*task_ids(), *tasks]) if (self.results / short_name(task_id)).is_dir()
        ]
        complete = [each for each in begun if all(map(self.finished, self.jobs("evaluate", each)))]
        boards = {task_id: Board.read(task_id, self.results) for task_id in complete}
        rankings = [rank(make_task(task_id, split="test"), board.records, board) for task_id, board in boards.items()]
        notes = self.efforts(complete)
        if left := [short_name(each) for each in begun if each not in complete]:
            notes.append(f"Left out, as their records are unfinished, stale or of other episodes: {', '.join(left)}.")
        page = write_file(self.results.parent / "README.md", leaderboard_text(rankings, notes))
        return Published(rankings, page, notes)


def _row_of(path: Path) -> str:
    return path.stem.partition("-seed")[0]


@functools.cache
def _fingerprint(task_id: str, split: str) -> str:
    return fingerprint(make_task(task_id, split=split))
