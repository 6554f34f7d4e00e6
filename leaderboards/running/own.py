"""From the `methods` that a user gives in Python to what runs on each task."""

import pickle
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cloudpickle

from baselines.registry import controllers
from fbc_envs.errors import InputError, InputWarning
from fbc_envs.registry import make_task, short_name
from fbc_envs.task import Task
from fbc_envs.tasks import TASKS
from leaderboards.running.methods import Method, method
from leaderboards.running.selection import Selection, is_shipped

ByTask = Mapping[str, Mapping[Any, Any]]
"""`{name: {task: ...}}`, where a task is a name or a `Task`."""


class _Own(Selection):
    """Rows of Python objects. Lambdas and closures go to other processes too."""

    def methods(self) -> list[Method]:
        """A row under the user's name is the user's, even if it is made of shipped controllers."""
        ours = controllers(self.task)
        return [each if each.name in ours else replace(each, kind="user") for each in super().methods()]

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return _unpickled, (cloudpickle.dumps((self.task, self.rows)),)
        except Exception as error:
            raise InputError(f"with jobs above 1 the policies must pickle, and one does not: {error}") from None


def _unpickled(pickled: bytes) -> _Own:
    return _Own(*pickle.loads(pickled))


def per_task(given: ByTask, what: str, keywords: Mapping[str, Any]) -> list[tuple[Task, dict[str, Any]]]:
    """Each task that `{name: {task: value}}` mentions, made with `keywords`, and its values by name."""
    form = f"{what} must be {{name: {{task: ...}}}}, as in {{'mine': {{'BoilerServo': ...}}}}"
    if not isinstance(given, Mapping):
        raise InputError(f"{form}, not {given!r:.60}")
    found: dict[str, tuple[Task, dict[str, Any]]] = {}
    for name, values in given.items():
        if not (isinstance(name, str) and name.strip() and isinstance(values, Mapping) and values):
            raise InputError(f"{form}, not {{{name!r:.40}: {values!r:.60}}}")
        for key, value in values.items():
            if not isinstance(key, str | Task):  # The wrappers of an environment would be lost.
                raise InputError(f"a task in {what} is a name, such as 'BoilerServo', or a Task, not {key!r:.60}")
            made = make_task(key, **keywords)
            task, named = found.setdefault(made.id, (made, {}))
            if name in named or repr(task) != repr(made):
                raise InputError(f"{what} has {task.id} twice, or in two forms: give each form a benchmark of its own")
            named[name] = value
    return list(found.values())


def selections(methods: ByTask, keywords: Mapping[str, Any]) -> list[Selection]:
    """For each task of `methods`, its shipped rows and the user's. Without methods, the suite's tasks."""
    found, seeds = list[Selection](), dict[str, dict[str, int]]()
    for task, own in per_task(methods, "methods", keywords) or [(make_task(each, **keywords), {}) for each in TASKS]:
        for name, given in own.items():
            if is_shipped(name) or name == task.reference:
                raise InputError(f"{name} is the name of a shipped row: give your method another, such as 'my-{name}'")
            own[name] = list(given) if isinstance(given, list | tuple) else [given]
            method(own[name], task, name)  # A bad file is refused before anything runs.
            seeds.setdefault(name, {})[short_name(task.id)] = len(own[name])
        found.append(_Own(task, {**{name: name for name in controllers(task)}, **own}))
    for name, counts in seeds.items():
        if len(set(counts.values())) > 1:
            listed = ", ".join(f"{count} on {task}" for task, count in counts.items())
            text = f"the seeds of {name} cover different tasks: it has {listed}. In a suite score each task counts once"
            warnings.warn(text, InputWarning, stacklevel=3)
    return found
