"""Optuna studies of controllers and learners, RL training, and fitting to a plant log."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tuning.learner_study import LearnerObjective, tune_learner
    from tuning.objective import Objective
    from tuning.study import Tuned, tune
    from tuning.training import train

__all__ = ["LearnerObjective", "Objective", "Tuned", "train", "tune", "tune_learner"]

# Each loads on first use, so that reading a log does not wait for Optuna.
_MODULES = {
    "LearnerObjective": "learner_study",
    "Objective": "objective",
    "Tuned": "study",
    "train": "training",
    "tune": "study",
    "tune_learner": "learner_study",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'tuning' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tuning.{_MODULES[name]}"), name)
