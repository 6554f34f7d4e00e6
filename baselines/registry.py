"""The controllers by name, and the settings and actors that ship with them."""

import os
import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.controller import Controller
from baselines.settings_file import SettingsFile
from fbc_envs.errors import InputError, nearest
from fbc_envs.files import PathLike
from fbc_envs.registry import make_task, short_name
from fbc_envs.task import Task

if TYPE_CHECKING:
    from baselines.actor import Actor

SHIPPED = Path(__file__).parent / "shipped"
LEARNERS = ("ppo", "residual-ppo", "sac")

_LOOP = {
    "pi": "baselines.pid:PI",
    "pid": "baselines.pid:PID",
    "fuzzy-pi": "baselines.fuzzy:FuzzyPI",
    "fuzzy-pi-linear": "baselines.fuzzy:LinearFuzzyPI",
    "mpc": "baselines.mpc:LoopMPC",
}
_GRATE = {"lqr": "baselines.lqr:LQR", "pi": "baselines.multiloop_pi:MultiloopPI", "mpc": "baselines.mpc:IncineratorMPC"}
_BY_PLANT = {
    "solar-bed": {**_LOOP, "pi-ff": "baselines.feed_forward:FeedForwardPI"},
    "boiler": {"imc-pid": "baselines.imc:ImcPID", **_LOOP, "self-tuning-pid": "baselines.self_tuning:SelfTuningPID"},
    "cfb": {
        "load-curves": "baselines.load_curves:LoadCurves",
        "extremum-seeking": "baselines.extremum_seeking:ExtremumSeeking",
        "extremum-seeking-sine": "baselines.extremum_seeking_sine:SineExtremumSeeking",
    },
    "incinerator-linear": _GRATE,
    "incinerator": _GRATE,
}


def tunable(task: str | Task) -> list[str]:
    """The controllers with settings that fit a task."""
    return list(_BY_PLANT.get(make_task(task).plant.name, {}))


def controller_class(name: str, task: str | Task) -> type[Controller]:
    """The class behind a controller's name on this task."""
    task = make_task(task)
    entry_points = {**_BY_PLANT.get(task.plant.name, {}), "hold": "baselines.controller:HoldStill"}
    bare = task.reference if name == f"{task.reference}-tuned" else name
    if bare not in entry_points:
        raise nearest(f"controller for {task.id}", name, [*controllers(task), "hold"])
    return pkgutil.resolve_name(entry_points[bare])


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
    """The rows of a task's ranking: the reference, its tuned form, the other controllers, the learned ones."""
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


def shipped_actors(name: str, task: Task, root: Path = SHIPPED) -> dict[int, "Actor"]:
    """A learned controller's actors by training seed."""
    from baselines.actor import Actor

    seeds = training_seeds(name, task.id, root) if fits_shipped(task) else []
    if not seeds:
        raise InputError(f"no {name} actor ships for {task.id} on this plant; `fbc train` makes one")
    return {seed: Actor.load(actor_path(name, task.id, seed, root), task) for seed in seeds}


def make(controller: PathLike, task: str | Task | Any, **settings: Any) -> "Controller | Actor":
    """A controller for a task, which may be a name, a `Task` or an environment.

    `controller` is a name, the path of a settings file (`.json`) or that of an exported actor (`.npz`). A name gives
    the shipped settings, and keywords override them. A learned controller takes `seed`, its training seed.
    """
    name, task = os.fspath(controller), make_task(task)
    if name in LEARNERS or name.lower().endswith(".npz"):
        return _learned(name, task, settings)
    if name.lower().endswith(".json"):
        stored = SettingsFile.read(name)
        if stored.task != task.id:
            raise InputError(f"{name} holds settings for {stored.task}, not for {task.id}")
        if ":" in stored.controller:
            raise InputError(f"{name} is for {stored.controller}; name that class yourself, since loading it runs code")
        return controller_class(stored.controller, task)(task, **{**stored.settings, **settings})
    return shipped_controller(name, task, SHIPPED, **settings)


def _learned(name: str, task: Task, settings: dict[str, Any]) -> "Actor":
    from baselines.actor import Actor

    for setting in settings:
        if setting != "seed" or name not in LEARNERS:
            raise nearest("setting", setting, ["seed"] if name in LEARNERS else [])
    if name not in LEARNERS:
        return Actor.load(name, task)
    actors = shipped_actors(name, task)
    seed = settings.get("seed", min(actors))
    if seed not in actors:
        raise nearest(f"training seed of {name}", seed, map(str, actors))
    return actors[seed]
