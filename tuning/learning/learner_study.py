"""Hyper-parameter studies of any learner, which stop the trials that learn badly."""

import contextlib
import copy
import statistics
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import TrialState

from baselines.controller import Range
from baselines.registry import SHIPPED, shipped_controller
from fbc_envs.errors import InputError, whole_number
from fbc_envs.files import PathLike
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.registry import make_task
from fbc_envs.task import Task
from tuning.learning.base_controller import Rival, best_rival
from tuning.learning.first_release import earlier_choices
from tuning.learning.learner import Hyper, Run
from tuning.learning.recipes import from_defaults, recipe
from tuning.learning.registry import learner
from tuning.learning.training import carry_out
from tuning.studies.objective import DIVERGED, first_point, suggest, task_identity, usual_cost
from tuning.studies.session import FINISHED, Plan, Session, StudyDiffersError, open_session
from tuning.studies.study import MAX_TRIALS, VALIDATION_EPISODES, default_name, located

TRIALS = 20
TRAIN_EPISODES = 64


class LearnerObjective:
    """A function of an Optuna trial: train for `steps`, and give the least cost on the checkpoints' episodes.

    `algo` names the learner. `steps` is each trial's budget, by default that of a full run. `start` replaces
    hyper-parameters: those that the study varies begin there, and the others stay there. The tuned controllers and
    searched hyper-parameters are those under `settings_root`. Each point of the learning curve is reported to the
    study's pruner. Raises `InputError` for a wrong name or value.
    """

    def __init__(
        self,
        task: str | Task,
        algo: str,
        *,
        steps: int | None = None,
        start: Mapping[str, float] | None = None,
        settings_root: Path = SHIPPED,
    ) -> None:
        self.task = make_task(task, split="train")
        """The task, on its `train` split."""
        self.algo = algo
        """The learner's name."""
        self.directions = ["minimize"]
        """For `optuna.create_study`."""
        self._given = {**(start or {}), **({} if steps is None else {"steps": steps})}
        self._learner, self._root = learner(algo), settings_root
        chosen = recipe(self.task.id, algo, self._given, settings_root)
        self._learner.require()
        self._start_from(chosen, best_rival(self.task, settings_root), first_release=False)

    def _start_from(self, chosen: Hyper, rival: Rival, first_release: bool) -> None:
        self._run = Run(self.task, self.algo, self._learner, 0, chosen, rival)
        self._base = {"base": rival[:2]} if self._learner.uses_controller(chosen) and not first_release else {}
        self.hyper = chosen.stored()
        """The hyper-parameters of the first trial."""
        spans = self._learner.search_space(chosen)
        self.space = {name: _holding(span, self.hyper[name]) for name, span in spans.items()}
        """The range of each hyper-parameter that is varied."""
        self.first_trial = first_point(self.space, self.hyper)
        """The values at which the study starts."""

    def _as_released(self) -> Iterator["LearnerObjective"]:
        """What this objective may have been in earlier releases."""
        for choice in earlier_choices(self.task, self.algo, self._given, self._root):
            earlier = copy.copy(self)
            earlier._start_from(*choice)
            yield earlier

    def identity(self) -> dict[str, Any]:
        """All that a trial's value depends on."""
        return {
            **task_identity(self.task),
            "controller": self.algo,
            **self._base,
            "steps": self.hyper["steps"],
            "search space": {name: asdict(span) for name, span in self.space.items()},
            "fixed settings": {name: value for name, value in self.hyper.items() if name not in self.space},
        }

    def __call__(self, trial: optuna.Trial) -> float:
        run = replace(self._run, hyper=from_defaults(self.algo, {**self.hyper, **suggest(trial, self.space)}))
        # Trials are compared point by point, and one that is taken up again has reported some already.
        reported, curve = trial.study.get_trials(deepcopy=False)[trial.number].intermediate_values, list[float]()

        def on_validation(steps: int, cost: float) -> None:
            curve.append(cost)
            extras = self._learner.extra_record(run, steps)
            trial.set_user_attr("steps", steps + sum(extras[key] for key in extras if key.endswith("_steps")))
            if len(curve) not in reported:
                trial.report(cost, len(curve))
            if steps < run.hyper.steps and trial.should_prune():
                raise optuna.TrialPruned

        try:
            actor = carry_out(run, None, on_validation)
        except (ValueError, ArithmeticError) as error:  # How torch and the environment refuse a NaN.
            trial.set_user_attr("error", f"{type(error).__name__}: {error}"[:500])
            return DIVERGED * usual_cost(self.task)
        costs = {
            "train": evaluate(actor, self.task, "train", TRAIN_EPISODES).cost,
            "validation": evaluate(actor, self.task, "validation", VALIDATION_EPISODES).cost,
        }
        trial.set_user_attr("costs", {split: statistics.fmean(each) for split, each in costs.items()})
        return min(curve)


def _holding(span: Range, value: float) -> Range:
    """The range, widened to hold the starting value."""
    return Range(min(span.low, value), max(span.high, value), span.log, span.integer)


@dataclass(frozen=True)
class TunedLearner:
    """What `tune_learner` found."""

    study: optuna.Study
    """The Optuna study."""
    storage: str
    """Where the study is stored."""
    trials: int
    """Finished trials, the pruned ones included."""
    pruned: int
    """Trials that were stopped early."""
    params: dict[str, float]
    """For `train(hyper=...)`."""
    train_cost: float
    """The best trial's mean cost on `train` episodes, in the task's unit."""
    validation_cost: float
    """On other `validation` episodes than those that chose the checkpoint and the trial."""
    score: float
    """`validation_cost` over the reference controller's."""
    steps: int
    """Spent on training, in all trials."""
    warnings: list[str]
    """What the user should know about the study."""


def tune_learner(
    objective: LearnerObjective,
    *,
    trials: int = TRIALS,
    sampler: str = "tpe",
    seed: int = 0,
    study: str | None = None,
    storage: PathLike | None = None,
    out: PathLike = "fbc-results",
    jobs: int = 1,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> TunedLearner:
    """Run or resume a study of a learner's hyper-parameters, and return its best trial. Arguments are as in `tune`.

    From a quarter of its steps on, a trial stops if its best cost is worse than the median of the others. Raises
    `InputError` if every trial fails, or if the stored study is of another objective.
    """
    task, trials = objective.task, whole_number("trials", trials, 1, MAX_TRIALS)
    study = default_name(task, objective.algo) if study is None else study
    pruner = optuna.pruners.MedianPruner(n_startup_trials=2, n_warmup_steps=objective._learner.validations // 4)
    plan = Plan(objective, located(study, storage, out), study, sampler, seed, pruner)
    with contextlib.ExitStack() as stack:

        def opened(plan: Plan) -> Session:
            return stack.enter_context(open_session(plan, lambda done: on_progress(done, trials)))

        try:
            session = opened(plan)
        except StudyDiffersError:
            for objective in objective._as_released():  # noqa: B020
                with contextlib.suppress(StudyDiffersError):
                    session = opened(replace(plan, problem=objective))
                    break
            else:
                raise
        session.fill(trials, jobs, scheduler)
        done, finished, remarks = session.measured(), session.trials(*FINISHED), session.remarks()
    best = min(done, key=lambda trial: trial.values)
    if "costs" not in best.user_attrs:
        raise InputError(f"every trial of {objective.algo} failed, the first with {best.user_attrs['error']}")
    reference = evaluate(shipped_controller(task.reference, task), task, "validation", VALIDATION_EPISODES).cost.mean()
    costs = best.user_attrs["costs"]
    if (teacher := objective._run.record(0).get("cloned_from")) and "clone" not in objective._given:
        remarks.append(f"by the task's hyper-parameters, every trial began as a clone of {teacher}")
    return TunedLearner(
        study=session.study,
        storage=str(plan.storage),
        trials=len(finished),
        pruned=sum(trial.state is TrialState.PRUNED for trial in finished),
        params=dict(best.params),
        train_cost=costs["train"],
        validation_cost=costs["validation"],
        score=costs["validation"] / float(reference),
        steps=sum(trial.user_attrs.get("steps", 0) for trial in finished),
        warnings=remarks,
    )
