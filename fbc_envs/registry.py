"""The plants and tasks by name. Their modules load on first use, so importing the package compiles nothing."""

import contextlib
import copyreg
import multiprocessing
import pkgutil
import re
import warnings
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fbc_envs.errors import InputError, InputWarning, nearest
from fbc_envs.user_code import LOADING, absolute, guarded, is_code, load_object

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
    """Make a `Task` class, named as `module:Class`, known to `gym.make`, `gym.make_vec` and `evaluate`.

    `task_id` is the class's `id`, such as `"mine/Kiln-v0"`. The module is imported when the task is first used.
    """
    import gymnasium

    gymnasium.register(task_id, kwargs={"task": task_id}, **_GYMNASIUM)
    _entry_points[task_id] = entry_point


def register_others() -> None:
    """Register the tasks of installed packages. None is imported yet."""
    import gymnasium

    for found in metadata.entry_points(group=GROUP):
        try:
            _refuse_taken(found.name, found.value)
            register(found.name, found.value)
        except (InputError, gymnasium.error.Error) as error:
            warnings.warn(f"the task {found.value} of {GROUP} is left out: {error}", InputWarning, stacklevel=2)


def _refuse_taken(task_id: str, source: str) -> None:
    """Files and shipped rows go by the short name, so that must be new."""
    for other, its_source in _entry_points.items():
        if its_source != source and short_name(other).lower() == short_name(task_id).lower():
            raise InputError(f"the id {task_id!r} is taken by {other}: give the task one such as 'mine/Kiln-v0'")


class LoadedTasks:
    """The ids and specs of the tasks that were named as files. Whichever process unpickles it knows them too."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _remember, (dict(_loaded),)


def _remember(sources: Mapping[str, str]) -> LoadedTasks:
    import gymnasium

    with LOADING:
        for task_id, source in sources.items():
            if _loaded.get(task_id) != source:
                gymnasium.registry.pop(task_id, None)
                gymnasium.register(task_id, kwargs={"task": source}, **_GYMNASIUM)
                _loaded[task_id] = source
    # `multiprocessing` pickles this mapping to each process that it starts, such as those of SB3's SubprocVecEnv.
    multiprocessing.current_process()._config[GROUP] = LoadedTasks()  # type: ignore[attr-defined]
    return LoadedTasks()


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
    found: dict[str, Any] = {}
    for kind, arguments in map(_found, names):
        if found.setdefault(kind.id, (kind, arguments)) != (kind, arguments):
            raise InputError(f"two of the tasks have the id {kind.id!r}: give each its own")
    return list(found)


def task_class(name: str) -> "type[Task]":
    """The class behind a task's name, `FILE.py:NAME` or plant file."""
    return _found(name)[0]


def _is_plant_file(name: str) -> bool:
    return name.lower().endswith(".json")


def _found(name: str) -> "tuple[type[Task], dict[str, Any]]":
    """A task's class and, if the name stands for a `Task` object, that object's keywords."""
    from fbc_envs.task import Task

    if named_file := is_code(name) or _is_plant_file(name):
        source = absolute(name) if is_code(name) else str(Path(name).resolve())
    else:
        task_id = full_id(name)
        source = _entry_points.get(task_id) or _loaded[task_id]
    with guarded(f"the task {source} failed to load"):
        if _is_plant_file(source):
            found = pkgutil.resolve_name("fbc_envs:from_model")(source)
        else:
            found = load_object(source) if is_code(source) else pkgutil.resolve_name(source)
    kind, arguments = (type(found), dict(found.arguments)) if isinstance(found, Task) else (found, {})
    if not (isinstance(kind, type) and issubclass(kind, Task)):
        raise InputError(f"{name} is neither a subclass of fbc_envs.Task nor a task from fbc_envs.from_model")
    if not hasattr(kind, "id"):
        raise InputError(f"the task {name} lacks id, such as 'mine/Kiln-v0'")
    _refuse_incomplete(kind.plant_class)
    if _loaded.get(kind.id) != source and (named_file or kind.id not in _entry_points):
        _add(kind, source, name)
    if is_code(source):  # Another process cannot import the file's module, so it loads the file.
        copyreg.pickle(kind, lambda task: (_made_again, (source, task.arguments)))
    return kind, arguments


def _refuse_incomplete(plant: type) -> None:
    if lacking := sorted(getattr(plant, "__abstractmethods__", ())):
        raise InputError(f"the plant {plant.__name__} lacks {', '.join(lacking)}")


def _add(kind: "type[Task]", source: str, name: str) -> None:
    import gymnasium

    if _entry_points.get(kind.id) == f"{kind.__module__}:{kind.__name__}":  # The file calls `register` too.
        _entry_points.pop(kind.id, None)
    _refuse_taken(kind.id, source)
    try:
        _remember({kind.id: source})
    except gymnasium.error.Error as error:
        raise InputError(f"{name} has no valid id: {error}") from None


def _made_again(source: str, arguments: dict[str, Any]) -> "Task":
    return task_class(source)(**arguments)


def make_task(task: "str | Task | Any", **arguments: Any) -> "Task":
    """The task that `task` stands for, changed by the keywords.

    `task` is a name such as `"BoilerServo"`, `FILE.py:NAME`, the path of a plant file, a `Task` or an environment.
    The keywords are those of `gym.make`, such as `split`, `plant` and `faults`. Without any, a `Task` is returned as
    it is. Raises `InputError` for an unknown name or keyword.
    """
    from fbc_envs.task import Task

    if isinstance(task, str):
        kind, own = _found(task)
        arguments = own | arguments
        if kind.id not in _loaded:
            return kind(**arguments)
        with guarded(f"the task {task} failed"):
            return kind(**arguments)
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
    name: Any = task  # Unless a name leads to its very class, only the object itself makes it again.
    with contextlib.suppress(InputError):
        kind, own = _found(task.id)
        if kind is type(task) and all(key in given for key, value in own.items() if value is not None):
            name = source if is_code(source) or _is_plant_file(source) else task.id
    return EnvSpec(re.sub(r"[^\w/.-]", "_", task.id), kwargs={"task": name, **given}, **_GYMNASIUM)


def make_plant(name: str, parameters: Mapping[str, float] | None = None) -> "Plant[Any]":
    """A plant on its own, without a task.

    `name` is a plant's name such as `"boiler"`, `FILE.py:NAME` for a `Plant` class or a task, or the path of a plant
    file. `parameters` replaces some nominal parameters, each in its own unit. Raises `InputError` for an unknown name.
    """
    from fbc_envs.plants.plant import Plant

    if name in PLANTS:
        return pkgutil.resolve_name(PLANTS[name])(parameters)
    if _is_plant_file(name):
        return task_class(name).plant_class(parameters)
    if is_code(name):
        found = load_object(name)
        found = getattr(found, "plant_class", found)
        if not (isinstance(found, type) and issubclass(found, Plant)):
            raise InputError(f"{name} is neither a Plant nor a Task")
        _refuse_incomplete(found)
        return found(parameters)
    others = [task_id for task_id, source in (_entry_points | _loaded).items() if not source.startswith("fbc_envs.")]
    plants = {kind.name: kind for kind in (task_class(task_id).plant_class for task_id in others)}
    if name not in plants:
        raise nearest("plant", name, [*PLANTS, *plants])
    return plants[name](parameters)
