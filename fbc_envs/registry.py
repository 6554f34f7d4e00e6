"""The plants and tasks by name. Their modules load on first use, so importing the package compiles nothing."""

import pkgutil
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fbc_envs.errors import InputError, nearest

if TYPE_CHECKING:
    from fbc_envs.plant import Plant
    from fbc_envs.task import Task

PLANTS = {
    "solar-bed": "fbc_envs.plants.solar_bed:SolarBed",
    "boiler": "fbc_envs.plants.boiler:Boiler",
    "cfb": "fbc_envs.plants.cfb:Cfb",
    "incinerator-linear": "fbc_envs.plants.incinerator_linear:IncineratorLinear",
    "incinerator": "fbc_envs.plants.incinerator:Incinerator",
}

_entry_points: dict[str, str] = {}


def register(task_id: str, entry_point: str) -> None:
    """Make a `Task` class, named as `module:Class`, known to `gym.make`, `gym.make_vec` and `evaluate`."""
    import gymnasium

    _entry_points[task_id] = entry_point
    gymnasium.register(
        task_id,
        entry_point="fbc_envs.env:Env",
        vector_entry_point="fbc_envs.vector:VectorEnv",
        kwargs={"task": task_id},
        # The environment checks order and actions itself, and the two wrappers would cost a third of a step.
        order_enforce=False,
        disable_env_checker=True,
    )


def task_ids() -> list[str]:
    """The full ids of all tasks."""
    return list(_entry_points)


def short_name(task_id: str) -> str:
    """`BoilerServo-v0` for `fbc/BoilerServo-v0`: the form used in file names."""
    return task_id.rpartition("/")[2]


def full_id(name: str) -> str:
    """The id of the task written `BoilerServo`, `BoilerServo-v0` or in full."""
    written = str(name).removeprefix("fbc_envs:")
    bare = {task_id: re.sub(r"-v\d+$", "", short_name(task_id)) for task_id in _entry_points}
    for task_id in _entry_points:
        if written in (task_id, short_name(task_id), bare[task_id], task_id.rpartition("-v")[0]):
            return task_id
    raise nearest("task", name, _entry_points if "/" in written else bare.values())


def make_task(task: "str | Task | Any", **arguments: Any) -> "Task":
    """A task from its name, another `Task` or an environment, with `split`, `scenario`, `plant` or options set."""
    if isinstance(task, str):
        return pkgutil.resolve_name(_entry_points[full_id(task)])(**arguments)
    from fbc_envs.task import Task

    found = getattr(getattr(task, "unwrapped", task), "task", task)
    if not isinstance(found, Task):
        raise InputError(f"a task is a name such as 'BoilerServo', a Task or one of its environments, not {task!r}")
    return type(found)(**{**found.arguments, **arguments}) if arguments else found


def make_plant(name: str, parameters: Mapping[str, float] | None = None) -> "Plant[Any]":
    """A plant by name, with some parameters replaced."""
    if name not in PLANTS:
        raise nearest("plant", name, PLANTS)
    return pkgutil.resolve_name(PLANTS[name])(parameters)
