"""Make a policy from a user's code."""

import copy
import inspect
from pathlib import Path
from typing import Any

from baselines.controller import Controller
from fbc_envs.errors import InputError
from fbc_envs.task import Task
from fbc_envs.user_code import is_code, load_object

__all__ = ["instance", "is_code", "load_object", "reference_class"]


def instance(found: Any, task: Task, **settings: float) -> Any:
    """A class is made with the task if it asks for one; a function or an object is the policy itself.

    The class gets a copy of the task, so that whatever it does to it leaves the episodes and the others alone.
    """
    if not isinstance(found, type):
        return found
    parameters = inspect.signature(found).parameters
    plain = [each for each in parameters.values() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    make: Any = found
    try:
        if issubclass(found, Controller) or any(each.default is each.empty for each in plain):
            return make(copy.deepcopy(task), **settings)
        return make(task=copy.deepcopy(task), **settings) if "task" in parameters else make(**settings)
    except SystemExit as error:
        raise InputError(f"{found.__name__} called sys.exit({error}) while it was made") from error


def reference_class(task: Task) -> type[Controller]:
    """The class of a reference that is code: `FILE.py:Class`, from the folder of the file that declares it."""
    declaring = next(kind for kind in type(task).__mro__ if "reference" in vars(kind))
    module = inspect.getmodule(declaring)
    found = load_object(str(Path(getattr(module, "__file__", "")).parent / task.reference))
    if not (isinstance(found, type) and issubclass(found, Controller)):
        raise InputError(f"the reference of {task.id}, {task.reference}, is no subclass of baselines.Controller")
    return found
