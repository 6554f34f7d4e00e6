"""Optuna studies of controllers and learners, and RL training."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tuning.learning.learner_study import LearnerObjective, tune_learner
    from tuning.learning.training import train
    from tuning.studies.objective import Objective
    from tuning.studies.study import Tuned, tune

__all__ = ["LearnerObjective", "Objective", "Tuned", "train", "tune", "tune_learner"]

# Each loads on first use, so that the workers alone do not wait for Optuna.
_MODULES = {
    "LearnerObjective": "learning.learner_study",
    "Objective": "studies.objective",
    "Tuned": "studies.study",
    "train": "learning.training",
    "tune": "studies.study",
    "tune_learner": "learning.learner_study",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'tuning' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tuning.{_MODULES[name]}"), name)
