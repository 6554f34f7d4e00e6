"""Hyper-parameter studies of PPO, residual PPO and SAC, which stop the trials that learn badly."""

import statistics
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import optuna
from optuna.trial import TrialState

from baselines.controller import Range
from baselines.registry import shipped_controller
from fbc_envs.errors import InputError, whole_number
from fbc_envs.evaluation import evaluate, fingerprint
from fbc_envs.files import PathLike
from fbc_envs.registry import make_task
from fbc_envs.task import Task
from tuning.learning.recipes import recipe
from tuning.learning.training import VALIDATIONS, require_rl, train
from tuning.studies.objective import DIVERGED, EPISODES, first_point, suggest, usual_cost
from tuning.studies.session import Plan, open_session
from tuning.studies.study import MAX_TRIALS, VALIDATION_EPISODES, default_name, located

TRIALS = 20
_SHARED = {"learning_rate": Range(1e-4, 1e-2, log=True), "gamma": Range(0.8, 0.999)}
_PPO = {"gae_lambda": Range(0.7, 1.0), "epochs": Range(2, 10, integer=True), "log_std": Range(-3.0, 0.0)}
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
        self, task: str | Task, algo: str, *, steps: int | None = None, start: Mapping[str, float] | None = None
    ) -> None:
        self.task, self.algo, self.directions = make_task(task, split="train"), algo, ["minimize"]
        self.hyper = asdict(
            recipe(self.task.id, algo, {**(start or {}), **({} if steps is None else {"steps": steps})})
        )
        require_rl()
        self.space = {name: _holding(span, self.hyper[name]) for name, span in {**_SHARED, **_OWN[algo]}.items()}
        self.first_trial = first_point(self.space, self.hyper)

    def identity(self) -> dict[str, Any]:
        """All that a trial's value depends on."""
        return {
            "task": self.task.id,
            "task fingerprint": fingerprint(self.task),
            "controller": self.algo,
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
            if len(curve) not in reported:
                trial.report(cost, len(curve))
            if steps < hyper["steps"] and trial.should_prune():
                raise optuna.TrialPruned

        try:
            actor = train(self.task, self.algo, hyper=hyper, on_validation=on_validation)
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
    with open_session(plan, lambda done: on_progress(done, trials)) as session:
        session.fill(trials, jobs, scheduler)
        done, pruned = session.trials(TrialState.COMPLETE), len(session.trials(TrialState.PRUNED))
    best = min(done, key=lambda trial: trial.values)
    if "costs" not in best.user_attrs:
        raise InputError(f"every trial of {objective.algo} failed, the first with {best.user_attrs['error']}")
    reference = evaluate(shipped_controller(task.reference, task), task, "validation", VALIDATION_EPISODES).cost.mean()
    costs = best.user_attrs["costs"]
    return TunedLearner(
        study=session.study,
        storage=str(plan.storage),
        trials=len(done) + pruned,
        pruned=pruned,
        params=dict(best.params),
        train_cost=costs["train"],
        validation_cost=costs["validation"],
        score=costs["validation"] / float(reference),
    )
