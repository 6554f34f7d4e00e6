"""The plants and tasks by name. Their modules load on first use, so importing the package compiles nothing."""

import copyreg
import inspect
import json
import os
import pkgutil
import re
import warnings
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import TYPE_CHECKING, Any

from fbc_envs.errors import InputError, InputWarning, nearest
from fbc_envs.user_code import absolute, guarded, is_code, load_object

if TYPE_CHECKING:
    from gymnasium.envs.registration import EnvSpec

    from fbc_envs.plants.plant import Plant
    from fbc_envs.task import Task

PLANTS = {
    "solar-bed": "fbc_envs.plants.solar_bed:SolarBed",
    "boiler": "fbc_envs.plants.boiler:Boiler",
    "cfb": "fbc_envs.plants.cfb:Cfb",
    "incinerator-linear": "fbc_envs.plants.incinerator_linear:IncineratorLinear",
    "incinerator": "fbc_envs.plants.incinerator:Incinerator",
}

GROUP = "fbc_envs.tasks"
"""The entry-point group through which an installed package offers tasks."""
_INHERITED = "FBC_ENVS_LOADED_TASKS"
"""The environment variable that hands `_loaded` down to worker processes."""
_GYMNASIUM: dict[str, Any] = {
    "entry_point": "fbc_envs.env:Env",
    "vector_entry_point": "fbc_envs.vector:VectorEnv",
    # The environment checks order and actions itself, and the two wrappers would cost a third of a step.
    "order_enforce": False,
    "disable_env_checker": True,
}

_entry_points: dict[str, str] = {}
_loaded: dict[str, str] = {}
"""Tasks that were named as `FILE.py:Class`. Their ids work from then on, but they are not among all tasks."""


def register(task_id: str, entry_point: str) -> None:
    """Make a `Task` class, named as `module:Class`, known to `gym.make`, `gym.make_vec` and `evaluate`."""
    import gymnasium

    gymnasium.register(task_id, kwargs={"task": task_id}, **_GYMNASIUM)
    _entry_points[task_id] = entry_point


def register_others() -> None:
    """Register the tasks of installed packages, and those that a parent process had loaded. None is imported yet."""
    import gymnasium

    for found in metadata.entry_points(group=GROUP):
        try:
            _refuse_taken(found.name, found.value)
            register(found.name, found.value)
        except (InputError, gymnasium.error.Error) as error:
            warnings.warn(f"the task {found.value} of {GROUP} is left out: {error}", InputWarning, stacklevel=2)
    for task_id, source in json.loads(os.environ.get(_INHERITED) or "{}").items():
        if task_id not in _entry_points:
            _remember(task_id, source)


def _refuse_taken(task_id: str, source: str) -> None:
    """Files and shipped rows go by the short name, so that must be new."""
    for other, its_source in _entry_points.items():
        if its_source != source and short_name(other).lower() == short_name(task_id).lower():
            raise InputError(f"the id {task_id!r} is taken by {other}: give the task one such as 'mine/Kiln-v0'")


def _remember(task_id: str, source: str) -> None:
    import gymnasium

    gymnasium.registry.pop(task_id, None)
    gymnasium.register(task_id, kwargs={"task": source}, **_GYMNASIUM)
    _loaded[task_id] = source
    os.environ[_INHERITED] = json.dumps(_loaded)


def task_ids() -> list[str]:
    """The full ids of all tasks."""
    return list(_entry_points)


def short_name(task_id: str) -> str:
    """`BoilerServo-v0` for `fbc/BoilerServo-v0`: the form used in file names."""
    return task_id.rpartition("/")[2]


def full_id(name: str) -> str:
    """The id of the task written `BoilerServo`, `BoilerServo-v0` or in full. It runs no file, whoever wrote `name`."""
    written = str(name).removeprefix("fbc_envs:")
    bare = {task_id: re.sub(r"-v\d+$", "", short_name(task_id)) for task_id in (*_entry_points, *_loaded)}
    for task_id in bare:
        if written in (task_id, short_name(task_id), bare[task_id], task_id.rpartition("-v")[0]):
            return task_id
    raise nearest("task", name, bare if "/" in written else bare.values())


def named_ids(names: Sequence[str]) -> list[str]:
    """The ids of the tasks that a user named, each once. `FILE.py:Class` is loaded."""
    classes: dict[str, type[Task]] = {}
    for kind in map(task_class, names):
        if classes.setdefault(kind.id, kind) is not kind:
            raise InputError(f"two of the tasks have the id {kind.id!r}: give each its own")
    return list(classes)


def task_class(name: str) -> "type[Task]":
    """The class behind a task's name or `FILE.py:Class`."""
    import gymnasium

    from fbc_envs.task import Task

    if is_code(name):
        source = absolute(name)
    else:
        task_id = full_id(name)
        source = _entry_points.get(task_id) or _loaded[task_id]
    if source.startswith("fbc_envs."):
        return pkgutil.resolve_name(source)
    if is_code(source):
        found = load_object(source)
    else:
        with guarded(f"the task {source} failed to load"):
            found = pkgutil.resolve_name(source)
    if not (isinstance(found, type) and issubclass(found, Task)):
        raise InputError(f"{name} is no subclass of fbc_envs.Task")
    if lacking := [each for each in ("id", "plant_class") if not hasattr(found, each)] + [*found.__abstractmethods__]:
        raise InputError(f"the task {name} lacks {', '.join(sorted(lacking))}")
    if _loaded.get(found.id) != source and (is_code(name) or found.id not in _entry_points):
        if _entry_points.get(found.id) == f"{found.__module__}:{found.__name__}":  # The file calls `register` too.
            del _entry_points[found.id]
        _refuse_taken(found.id, source)
        try:
            _remember(found.id, source)
        except gymnasium.error.Error as error:
            raise InputError(f"{name} has no valid id: {error}") from None
    if is_code(source):  # Another process cannot import the file's module, so it loads the file.
        copyreg.pickle(found, lambda task: (_made_again, (source, task.arguments)))
    return found


def _made_again(source: str, arguments: dict[str, Any]) -> "Task":
    return make_task(source, **arguments)


def make_task(task: "str | Task | Any", **arguments: Any) -> "Task":
    """A task from its name, `FILE.py:Class`, a `Task` or an environment, with `split`, `plant` or other keywords."""
    from fbc_envs.task import Task

    if isinstance(task, str):
        kind = task_class(task)
        if kind.id not in _loaded:
            return kind(**arguments)
        with guarded(f"the task {task} failed"):
            made = kind(**arguments)
        if lacking := [name for name in Task.__annotations__ if not hasattr(made, name)]:
            raise InputError(f"the task {task} lacks {', '.join(lacking)}")
        return made
    found = getattr(task, "unwrapped", task)
    if members := getattr(found, "envs", None):  # A vector environment that loops over single ones.
        found = members[0].unwrapped
    found = getattr(found, "task", task)
    if not isinstance(found, Task):
        raise InputError(f"a task is a name such as 'BoilerServo', a Task or one of its environments, not {task!r}")
    return type(found)(**{**found.arguments, **arguments}) if arguments else found


def spec_of(task: "Task") -> "EnvSpec":
    """What `gym.make` makes this task's environment from."""
    from gymnasium.envs.registration import EnvSpec

    given = {name: value for name, value in task.arguments.items() if value is not None}
    source = _loaded.get(task.id) or _entry_points.get(task.id, "")
    known = source.rpartition(":")[2] == type(task).__name__
    name = task if not known else source if is_code(source) else task.id
    return EnvSpec(re.sub(r"[^\w/.-]", "_", task.id), kwargs={"task": name, **given}, **_GYMNASIUM)


def make_plant(name: str, parameters: Mapping[str, float] | None = None) -> "Plant[Any]":
    """A plant by its name or as `FILE.py:Class`, with some parameters replaced."""
    from fbc_envs.plants.plant import Plant

    if name in PLANTS:
        return pkgutil.resolve_name(PLANTS[name])(parameters)
    if is_code(name):
        found = load_object(name)
        found = getattr(found, "plant_class", found)
        if not (isinstance(found, type) and issubclass(found, Plant)) or inspect.isabstract(found):
            raise InputError(f"{name} is neither a complete Plant nor a Task")
        return found(parameters)
    others = [task_id for task_id, source in (_entry_points | _loaded).items() if not source.startswith("fbc_envs.")]
    plants = {kind.name: kind for kind in (task_class(task_id).plant_class for task_id in others)}
    if name not in plants:
        raise nearest("plant", name, [*PLANTS, *plants])
    return plants[name](parameters)
