"""Make a policy from a controller's name or file, or put one under an environment."""

import os
from pathlib import Path
from typing import Any

from gymnasium.vector import VectorEnv

from baselines.controller import Controller
from baselines.learned.actor import Actor
from baselines.learned.residual import Residual, VectorResidual
from baselines.registry import (
    LEARNERS,
    SHIPPED,
    actor_path,
    controller_class,
    fits_shipped,
    shipped_controller,
    training_seeds,
)
from baselines.settings_file import SettingsFile
from fbc_envs.errors import InputError, nearest
from fbc_envs.evaluation import Policy
from fbc_envs.files import PathLike
from fbc_envs.parameters import finite_number
from fbc_envs.registry import make_task
from fbc_envs.task import Task


def shipped_actors(name: str, task: Task, root: Path = SHIPPED) -> dict[int, Actor]:
    """A learned controller's actors by training seed."""
    seeds = training_seeds(name, task.id, root) if fits_shipped(task) else []
    if not seeds:
        raise InputError(f"no {name} actor ships for {task.id} on this plant; `fbc train` makes one")
    return {seed: Actor.load(actor_path(name, task.id, seed, root), task) for seed in seeds}


def make(controller: PathLike, task: str | Task | Any, **settings: Any) -> Controller | Actor:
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


def _learned(name: str, task: Task, settings: dict[str, Any]) -> Actor:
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


def residual(env: Any, controller: str | Policy, bound: float = 0.25) -> Any:
    """Wrap a single or a vector environment so that its action corrects a controller's.

    The plant gets the controller's action plus `bound` times the given one, so zero leaves the controller alone. The
    observation gains the controller's action as its last entries. Wrap first: the controller needs the environment's
    own observations.
    """
    if not 0 < finite_number("bound", bound) <= 2:
        raise InputError(f"bound must be above 0 and at most 2, the whole action range, not {bound:g}")
    base = make(controller, env) if isinstance(controller, str) else controller
    return (VectorResidual if isinstance(env, VectorEnv) else Residual)(env, base, bound)
