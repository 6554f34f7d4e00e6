"""Hyper-parameter studies of PPO, residual PPO and SAC, which stop the trials that learn badly."""

import contextlib
import copy
import statistics
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import TrialState

from baselines.controller import Range
from baselines.registry import SHIPPED, shipped_controller
from fbc_envs.errors import InputError, require_rl, whole_number
from fbc_envs.files import PathLike
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.registry import make_task
from fbc_envs.task import Task
from tuning.learning.base_controller import Rival, best_rival
from tuning.learning.first_release import released
from tuning.learning.recipes import Recipe, recipe
from tuning.learning.training import VALIDATIONS, Run, carry_out
from tuning.studies.objective import DIVERGED, EPISODES, first_point, suggest, task_identity, usual_cost
from tuning.studies.session import FINISHED, Plan, Session, StudyDiffersError, open_session
from tuning.studies.study import MAX_TRIALS, VALIDATION_EPISODES, default_name, located

TRIALS = 20
_SHARED = {"learning_rate": Range(1e-4, 1e-2, log=True), "gamma": Range(0.8, 0.999)}
_PPO = {"gae_lambda": Range(0.7, 1.0), "epochs": Range(2, 10, integer=True), "log_std": Range(-3.0, 0.0)}
_MEMORY = {"memory": Range(0, 5, integer=True)}
_OWN = {
    "ppo": _PPO,
    "residual-ppo": {**_PPO, "bound": Range(0.05, 1.0, log=True)},
    "sac": {"tau": Range(0.002, 0.1, log=True), "entropy": Range(-6.0, 0.0)},
}


class LearnerObjective:
    """A function of an Optuna trial: train for `steps`, and give the least cost on the checkpoints' episodes.

    Each point of the learning curve is reported to the study's pruner. `start` replaces values of the task's recipe.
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
        self.task, self.algo, self.directions = make_task(task, split="train"), algo, ["minimize"]
        self._given = {**(start or {}), **({} if steps is None else {"steps": steps})}
        chosen = recipe(self.task.id, algo, self._given, settings_root)
        require_rl()
        self._start_from(chosen, best_rival(self.task, settings_root))
        self._base = {"base": self._rival[:2]} if algo == "residual-ppo" or chosen.needs_rival else {}

    def _start_from(self, chosen: Recipe, rival: Rival) -> None:
        Run(self.task, self.algo, 0, chosen, rival)  # It refuses what every trial would.
        self.hyper, self._rival = chosen.stored(), rival
        spans = {**_SHARED, **_OWN[self.algo], **(_MEMORY if chosen.memory else {})}
        self.space = {name: _holding(span, self.hyper[name]) for name, span in spans.items()}
        self.first_trial = first_point(self.space, self.hyper)

    def _as_released(self) -> "LearnerObjective":
        earlier = copy.copy(self)
        earlier._start_from(*released(self.task, self.algo, self._given))
        earlier._base = {}
        return earlier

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
        hyper, worst = {**self.hyper, **suggest(trial, self.space)}, DIVERGED * usual_cost(self.task)
        # Trials are compared point by point, and one that is taken up again has reported some already.
        reported, curve = trial.study.get_trials(deepcopy=False)[trial.number].intermediate_values, list[float]()

        def on_validation(steps: int, cost: float) -> None:
            curve.append(cost)
            trial.set_user_attr("steps", steps * (1 + hyper.get("paired", 0)) + hyper.get("clone", 0) * self.task.steps)
            if len(curve) not in reported:
                trial.report(cost, len(curve))
            if steps < hyper["steps"] and trial.should_prune():
                raise optuna.TrialPruned

        try:
            actor = carry_out(Run(self.task, self.algo, 0, Recipe(**hyper), self._rival), None, on_validation)
        except (ValueError, ArithmeticError) as error:  # How torch and the environment refuse a NaN.
            trial.set_user_attr("error", f"{type(error).__name__}: {error}"[:500])
            return worst
        costs = {
            "train": evaluate(actor, self.task, "train", EPISODES).cost,
            "validation": evaluate(actor, self.task, "validation", VALIDATION_EPISODES).cost,
        }
        trial.set_user_attr("costs", {split: statistics.fmean(each) for split, each in costs.items()})
        return min(curve)


def _holding(span: Range, value: float) -> Range:
    """The range, widened to hold a recipe's value."""
    return Range(min(span.low, value), max(span.high, value), span.log, span.integer)


@dataclass(frozen=True)
class TunedLearner:
    study: optuna.Study
    storage: str
    trials: int
    pruned: int
    params: dict[str, float]
    """For `train(hyper=...)`."""
    train_cost: float
    validation_cost: float
    """On other `validation` episodes than those that chose the checkpoint and the trial."""
    score: float
    steps: int
    """Spent on training, in all trials."""
    warnings: list[str]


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
    """As `tune`. From a quarter of its steps on, a trial stops if its best is worse than the median of the others."""
    task, trials = objective.task, whole_number("trials", trials, 1, MAX_TRIALS)
    study = default_name(task, objective.algo) if study is None else study
    pruner = optuna.pruners.MedianPruner(n_startup_trials=2, n_warmup_steps=VALIDATIONS // 4)
    plan = Plan(objective, located(study, storage, out), study, sampler, seed, pruner)
    with contextlib.ExitStack() as stack:

        def opened(plan: Plan) -> Session:
            return stack.enter_context(open_session(plan, lambda done: on_progress(done, trials)))

        try:
            session = opened(plan)
        except StudyDiffersError as refusal:
            try:
                objective = objective._as_released()
                session = opened(replace(plan, problem=objective))
            except StudyDiffersError:
                raise refusal from None
        session.fill(trials, jobs, scheduler)
        done, finished, remarks = session.measured(), session.trials(*FINISHED), session.remarks()
    best = min(done, key=lambda trial: trial.values)
    if "costs" not in best.user_attrs:
        raise InputError(f"every trial of {objective.algo} failed, the first with {best.user_attrs['error']}")
    reference = evaluate(shipped_controller(task.reference, task), task, "validation", VALIDATION_EPISODES).cost.mean()
    costs = best.user_attrs["costs"]
    if objective.hyper.get("clone") and "clone" not in objective._given:
        remarks.append(f"by the task's recipe, every trial began as a clone of {objective._rival.name}")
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
