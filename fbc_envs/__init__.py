"""Gymnasium environments for combustion control. Importing this package registers them."""

import importlib
from typing import TYPE_CHECKING, Any

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.registry import make_plant, make_task, register, register_others, task_ids
from fbc_envs.tasks import TASKS

if TYPE_CHECKING:
    from fbc_envs.env import Env
    from fbc_envs.linear import LinearModel, linearize
    from fbc_envs.policies.evaluation import Result, evaluate
    from fbc_envs.simulation import simulate
    from fbc_envs.task import Task
    from fbc_envs.tasks.model.build import from_model
    from fbc_envs.vector import VectorEnv

__all__ = [
    "Env",
    "InputError",
    "InputWarning",
    "LinearModel",
    "Result",
    "Task",
    "VectorEnv",
    "evaluate",
    "from_model",
    "linearize",
    "make_plant",
    "make_task",
    "register",
    "simulate",
    "task_ids",
]

# These load Numba, so they load on first use.
_MODULES = {
    "Env": "env",
    "LinearModel": "linear",
    "Result": "policies.evaluation",
    "Task": "task",
    "VectorEnv": "vector",
    "evaluate": "policies.evaluation",
    "from_model": "tasks.model.build",
    "linearize": "linear",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'fbc_envs' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fbc_envs.{_MODULES[name]}"), name)


for _task_id, _entry_point in TASKS.items():
    register(_task_id, _entry_point)
register_others()
