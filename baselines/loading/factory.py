"""Make a policy from a controller's name or file, or put one under an environment."""

import functools
import warnings
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.vector import VectorEnv

from baselines import registry
from baselines.anchors import BEST_CLASSICAL, anchor_controller
from baselines.controller import Controller
from baselines.learned.actor import Actor
from baselines.learned.residual import Base, Residual, VectorResidual
from baselines.loading.spec import parse
from baselines.registry import LEARNERS, SHIPPED
from baselines.settings_file import SettingsFile
from fbc_envs.errors import InputError, InputWarning, nearest
from fbc_envs.files import PathLike
from fbc_envs.plants.parameters import finite_number
from fbc_envs.policies.evaluation import Policy, fingerprint
from fbc_envs.registry import make_task
from fbc_envs.task import Task


def shipped_actors(name: str, task: Task, root: Path = SHIPPED) -> dict[int, Actor]:
    """A learned controller's actors by training seed."""
    seeds = registry.training_seeds(name, task.id, root) if registry.fits_shipped(task) else []
    if not seeds:
        raise InputError(f"no {name} actor ships for {task.id} on this plant; `fbc train` makes one")
    return {seed: Actor.load(registry.actor_path(name, task.id, seed, root), task) for seed in seeds}


def make(controller: PathLike, task: str | Task | Any, **settings: Any) -> Controller | Actor:
    """A controller for a task, which may be a name, a `Task` or an environment.

    `controller` is a name from `controllers(task)`, `"hold"`, `"best-classical"`, the path of a settings file (`.json`)
    or that of an exported actor (`.npz`). A name gives the shipped settings, and keywords override them. A learned
    controller takes `seed`, its training seed. No code is run from a file. Raises `InputError` for an unknown name or
    setting, or a file that is for another task.
    """
    task = make_task(task)
    spec = parse(controller, [task])
    name = spec.text
    if name in LEARNERS or spec.kind == "actor":
        return _learned(name, task, settings)
    if name == BEST_CLASSICAL:
        return anchor_controller(task, **settings)
    if spec.kind != "settings":
        return registry.shipped_controller(name, task, SHIPPED, **settings)
    stored = read_settings(name, task)
    if ":" in stored.controller and stored.controller != task.reference:
        raise InputError(f"{name} is for {stored.controller}; name that class yourself, since loading it runs code")
    if stored.controller in LEARNERS:
        raise InputError(f"{name} names {stored.controller}, a learner, which has no settings: give its actor (.npz)")
    return registry.controller_class(stored.controller, task)(task, **{**stored.settings, **settings})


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
    own observations. `controller` is what `make` takes, or a policy with `predict`. `bound` is in scaled actions, whose
    whole range is 2. Raises `InputError` for a bound outside that range.
    """
    if not 0 < finite_number("bound", bound) <= 2:
        raise InputError(f"bound must be above 0 and at most 2, the whole action range, not {bound:g}")
    if not isinstance(env, gymnasium.Env | VectorEnv):
        raise InputError("residual wraps a Gymnasium environment; for SB3, give the result to make_vec_env")
    name = controller if isinstance(controller, str) else None
    policy = make(controller, env) if isinstance(controller, str) else controller
    base = Base(policy, float(bound), name, functools.partial(make, name) if name else None)
    return VectorResidual(env, base) if isinstance(env, VectorEnv) else Residual(env, base)
