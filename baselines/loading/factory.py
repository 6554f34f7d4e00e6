"""Make a policy from a controller's name or file, or put one under an environment."""

import functools
import os
import warnings
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.vector import VectorEnv

from baselines.controller import Controller
from baselines.learned.actor import Actor
from baselines.learned.residual import NOTE, Base, Residual, VectorResidual
from baselines.registry import (
    LEARNERS,
    SHIPPED,
    actor_path,
    controller_class,
    fits_shipped,
    shipped_controller,
    training_seeds,
    tunable,
)
from baselines.settings_file import SettingsFile
from fbc_envs.errors import InputError, InputWarning, nearest
from fbc_envs.files import PathLike, check_stamp, stamped
from fbc_envs.plants.parameters import finite_number
from fbc_envs.policies.evaluation import Policy, fingerprint
from fbc_envs.registry import make_task
from fbc_envs.task import Task

NOTE_VERSION = 1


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
        stored = read_settings(name, task)
        if ":" in stored.controller and stored.controller != task.reference:
            raise InputError(f"{name} is for {stored.controller}; name that class yourself, since loading it runs code")
        if stored.controller in LEARNERS:
            raise InputError(
                f"{name} names {stored.controller}, a learner, which settings do not make: give its actor (.npz), "
                "as `fbc train` and `fbc tune` write it"
            )
        return controller_class(stored.controller, task)(task, **{**stored.settings, **settings})
    return shipped_controller(name, task, SHIPPED, **settings)


def read_settings(path: str, task: Task) -> SettingsFile:
    """A settings file for `task`, with a warning if it was tuned on the task with another plant, cost or faults."""
    stored = SettingsFile.read(path)
    if stored.task != task.id:
        raise InputError(f"{path} holds settings for {stored.task}, not for {task.id}")
    tuned_on = stored.study.get("fingerprint")
    if tuned_on and tuned_on != fingerprint(training := make_task(task, split="train")):
        text = f"{path} was tuned with another plant, cost, scenario or faults than it runs with here: {training!r}"
        warnings.warn(text.replace(", split='train'", ""), InputWarning, stacklevel=3)
    return stored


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
    if not isinstance(env, gymnasium.Env | VectorEnv):
        raise InputError("residual wraps a Gymnasium environment; for SB3, give the result to make_vec_env")
    if isinstance(controller, str):
        remake = functools.partial(make, controller)
        policy = remake(env)
        base = Base(policy, float(bound), controller, remake, _note(policy, bound))
    else:
        base = Base(controller, float(bound), note=_note(controller, bound))
    return VectorResidual(env, base) if isinstance(env, VectorEnv) else Residual(env, base)


def _note(policy: Any, bound: float) -> dict[str, Any] | None:
    """The name and the settings of a built-in controller, since those that ship may change."""
    for name in (*tunable(policy.task), "hold") if isinstance(policy, Controller) else ():
        if controller_class(name, policy.task) is type(policy):
            fields = {"controller": name, "settings": dict(policy.settings), "bound": float(bound)}
            return stamped("residual", NOTE_VERSION, fields)
    return None


def noted_base(space: Any, task: Task) -> Base | None:
    """The controller under the residual environment from which this action space comes, if it names one."""
    if (note := getattr(space, NOTE, None)) is None:
        return None
    check_stamp(note, "residual", NOTE_VERSION, "the model's note of its base controller")
    return Base(controller_class(note["controller"], task)(task, **note["settings"]), note["bound"])
