"""The controllers by name, and the settings and actors that ship with them."""

import inspect
import os
import pkgutil
from pathlib import Path

from baselines import cfb, generic, incinerator, loop
from baselines.controller import Controller
from baselines.settings_file import SettingsFile
from fbc_envs.errors import InputError, nearest
from fbc_envs.registry import make_task, short_name
from fbc_envs.task import Task
from fbc_envs.user_code import is_code, load_object

SHIPPED = Path(__file__).parent / "shipped"
LEARNERS = ("ppo", "residual-ppo", "sac", "recurrent-pg", "recurrent-pg-robust")
"""The rows whose actors may ship."""

_TABLES = {**loop.CONTROLLERS, **cfb.CONTROLLERS, **incinerator.CONTROLLERS, **generic.CONTROLLERS}
"""Controllers as `module:Class` by name, for each family of tasks and for single tasks by their id."""


def _entry_points(task: Task) -> dict[str, str]:
    """A task's family is its plant's name, unless it declares a `controller_family`."""
    family = getattr(task, "controller_family", None) or task.plant.name
    return {**_TABLES.get(family, {}), **_TABLES.get(task.id, {})}


def is_row(name: str) -> bool:
    """Whether any task has a controller or a learner of this name."""
    return name in (*LEARNERS, "hold") or any(name.removesuffix("-tuned") in table for table in _TABLES.values())


def tunable(task: str | Task) -> list[str]:
    """The controllers with settings that fit a task."""
    return list(_entry_points(make_task(task)))


def controller_class(name: str, task: str | Task) -> type[Controller]:
    """The class behind a controller's name on this task."""
    task = make_task(task)
    entry_points = {**_entry_points(task), "hold": "baselines.controller:HoldStill"}
    if name in entry_points:  # A task may have to compute its reference, so that is read only if need be.
        return pkgutil.resolve_name(entry_points[name])
    bare = task.reference if name == f"{task.reference}-tuned" else name
    if bare == task.reference and is_code(bare):
        return _reference_class(task)
    if bare not in entry_points:
        raise nearest(f"controller for {task.id}", name, [*controllers(task), "hold"])
    return pkgutil.resolve_name(entry_points[bare])


def _reference_class(task: Task) -> type[Controller]:
    """The class of a reference that is code: `FILE.py:Class`, from the folder of the file that declares it."""
    module = inspect.getmodule(next(kind for kind in type(task).__mro__ if "reference" in vars(kind)))
    found = load_object(str(Path(getattr(module, "__file__", "")).parent / task.reference))
    if not (isinstance(found, type) and issubclass(found, Controller)):
        raise InputError(f"the reference of {task.id}, {task.reference}, is no subclass of baselines.Controller")
    return found


def settings_path(name: str, task_id: str, root: Path = SHIPPED) -> Path:
    """Where a row's settings lie. The reference has a file only where a study set it."""
    return root / short_name(task_id) / f"{name}.json"


def actor_path(name: str, task_id: str, seed: int, root: Path = SHIPPED) -> Path:
    """Where the actor of one training seed lies."""
    return root / short_name(task_id) / f"{name}-seed{seed}.npz"


def training_seeds(name: str, task_id: str, root: Path = SHIPPED) -> list[int]:
    """The seeds for which a learned controller has actors."""
    files = (root / short_name(task_id)).glob(f"{name}-seed*.npz") if name in LEARNERS else ()
    return sorted(int(file.stem.rpartition("seed")[2]) for file in files)


def fits_shipped(task: Task) -> bool:
    """Whether shipped settings and actors apply: not on a plant file, which has a scale of its own."""
    return not isinstance(task.arguments["plant"], str | os.PathLike)


def controllers(task: str | Task, root: Path = SHIPPED) -> list[str]:
    """The names that `make` takes for a task: the reference, its tuned form, the other controllers, the learned ones.

    These are the rows of its ranking. `root` is the folder of the settings and actors, by default those that ship.
    """
    task = make_task(task)
    others = [name for name in tunable(task) if name != task.reference]
    if not fits_shipped(task):
        return [task.reference, *others]
    tuned = [name for name in [f"{task.reference}-tuned"] if settings_path(name, task.id, root).is_file()]
    return [task.reference, *tuned, *others, *(name for name in LEARNERS if training_seeds(name, task.id, root))]


def shipped_settings(name: str, task: Task, root: Path = SHIPPED) -> SettingsFile | None:
    """A row's tuned settings, where it has any."""
    path = settings_path(name, task.id, root)
    return SettingsFile.read(path) if fits_shipped(task) and path.is_file() else None


def shipped_controller(name: str, task: Task, root: Path = SHIPPED, /, **settings: float) -> Controller:
    """A row's controller, with its tuned settings where it has any."""
    kind, shipped = controller_class(name, task), shipped_settings(name, task, root)
    if shipped is None and name.endswith("-tuned"):
        raise InputError(f"{name} has no shipped settings for this plant: run `fbc tune` and give the file it writes")
    return kind(task, **{**(shipped.settings if shipped else {}), **settings})
