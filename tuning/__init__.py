"""Optuna studies of controllers and learners, RL training, and controller tuning as problems for optimisers."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tuning.learning.learner_study import LearnerObjective, tune_learner
    from tuning.learning.training import train, train_seeds
    from tuning.studies.objective import Objective
    from tuning.studies.study import Tuned, tune
    from tuning.suite.compare import compare_samplers
    from tuning.suite.comparison import Comparison
    from tuning.suite.definition import problems
    from tuning.suite.problem import Problem, problem

__all__ = [
    "Comparison",
    "LearnerObjective",
    "Objective",
    "Problem",
    "Tuned",
    "compare_samplers",
    "problem",
    "problems",
    "train",
    "train_seeds",
    "tune",
    "tune_learner",
]

# Each loads on first use, so that the workers alone do not wait for Optuna.
_MODULES = {
    "Comparison": "suite.comparison",
    "LearnerObjective": "learning.learner_study",
    "Objective": "studies.objective",
    "Problem": "suite.problem",
    "Tuned": "studies.study",
    "compare_samplers": "suite.compare",
    "problem": "suite.problem",
    "problems": "suite.definition",
    "train": "learning.training",
    "train_seeds": "learning.training",
    "tune": "studies.study",
    "tune_learner": "learning.learner_study",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'tuning' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tuning.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
