"""Who takes part: shipped controllers, settings files, actors, a user's code and SB3 models, all as policies."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from baselines import registry
from baselines.controller import Controller
from baselines.learned.actor import Actor
from baselines.loading import factory, zoo
from baselines.loading.sb3_model import load_model
from baselines.loading.user_code import instance
from baselines.settings_file import SettingsFile
from fbc_envs.env import Env
from fbc_envs.errors import InputError
from fbc_envs.policies.trained import as_trained
from fbc_envs.policies.wrappers import Wrappers, read_wrappers
from fbc_envs.registry import make_task
from fbc_envs.task import Task
from fbc_envs.user_code import guarded, is_code, load_object
from leaderboards.scoring.records import Kind


@dataclass(frozen=True)
class Contender:
    name: str
    kind: Kind
    policies: Callable[[], Sequence[Any]]
    """Makes one policy per run. It is called inside the guard that keeps a user's failure from ending the bench."""
    settings: dict[str, Any] = field(default_factory=dict)
    steps_spent: int | None = None
    training_seeds: list[int] = field(default_factory=list)
    curves: list[dict[str, Any]] = field(default_factory=list)


def shipped(name: str, task: Task, root: Path = registry.SHIPPED) -> Contender:
    """A controller by name, with the settings or the actors under `root`."""
    if name in registry.LEARNERS:
        return _learned(name, "learned", list(factory.shipped_actors(name, task, root).values()))
    controller, tuned = registry.shipped_controller(name, task, root), registry.shipped_settings(name, task, root)
    kind: Kind = "predictive" if name == "mpc" else "classical"
    return Contender(name, kind, lambda: [controller], controller.settings, tuned.steps if tuned else 0)


def _learned(name: str, kind: Kind, actors: Sequence[Actor]) -> Contender:
    first = actors[0]
    return Contender(
        name,
        kind,
        lambda: actors,
        {**first.hyper, "wiring": first.wrapper.wiring.stored()},
        first.steps_spent,
        [actor.seed for actor in actors if actor.seed is not None],
        [actor.curve for actor in actors if actor.curve],
    )


def is_model(spec: str) -> bool:
    """Whether `spec` names a model of Stable-Baselines3: a zip, or a log folder of RL Zoo, but not a mere namesake."""
    return spec.lower().endswith(".zip") or zoo.is_run(Path(spec))


def is_file(spec: str) -> bool:
    """Whether `spec` names a user's file rather than a shipped controller."""
    return is_code(spec) or is_model(spec) or Path(spec).suffix.lower() in (".json", ".npz")


def made_for(spec: str) -> str | None:
    """The id of the one task that a settings file, an actor or a log folder is for."""
    suffix = Path(spec).suffix.lower()
    if zoo.is_run(Path(spec)):
        return zoo.read_run(Path(spec)).task
    return SettingsFile.read(spec).task if suffix == ".json" else Actor.task_of(spec) if suffix == ".npz" else None


def contender(
    spec: str, task: Task, trusted: Sequence[str] = (), normalization: Path | None = None, wrapper: str | None = None
) -> Contender:
    """A contender from a name, a settings file, an actor, `file.py:Name` or an SB3 model. The last two run code.

    Settings for a user's class load only if that class is among `trusted`, the code that the user named. `wrapper`
    names a function that puts an environment into the wrappers in which the code or the model was trained.
    """
    suffix = Path(spec).suffix.lower()
    if normalization and not is_model(spec):
        raise InputError(f"--normalization is for an SB3 model, which {spec} is not")
    if wrapper and not takes_wrapper(spec, task):
        raise InputError(f"--wrapper is for an SB3 model or a policy in FILE.py:NAME that is no Controller, not {spec}")
    if spec == task.reference or not is_file(spec):
        return shipped(spec, task)
    if is_code(spec):
        load_object(spec)
        wrappers = _wrappers(wrapper and load_object(wrapper), task)
        # Loading it again makes its folder the one whose siblings are imported.
        return Contender(spec, "user", lambda: [as_trained(instance(load_object(spec), task), task, wrappers)])
    if suffix == ".npz":
        return _learned(spec, "user", [Actor.load(spec, task)])
    if is_model(spec):
        return _model(spec, task, normalization, wrapper and load_object(wrapper))
    stored = SettingsFile.read(spec)
    if not is_code(stored.controller) or stored.controller == task.reference:
        controller = factory.make(spec, task)
        return Contender(spec, "user", lambda: [controller], dict(stored.settings), stored.steps)
    named = [each for each in trusted if is_code(each) and Path(each).name == Path(stored.controller).name]
    if not named:
        raise InputError(f"{spec} holds settings for code; to run that code, add --policy {stored.controller}")
    settings = dict(factory.read_settings(spec, task).settings)
    return Contender(spec, "user", lambda: [instance(load_object(named[0]), task, **settings)], settings, stored.steps)


def takes_wrapper(spec: str, task: Task) -> bool:
    """Whether it may have been trained in wrappers. A `Controller` works on the task's own signals."""
    if spec == task.reference or not is_code(spec):
        return is_model(spec)
    found = load_object(spec)
    return not issubclass(found if isinstance(found, type) else type(found), Controller)


def _model(spec: str, task: Task, normalization: Path | None, wrap: Any) -> Contender:
    path = Path(spec)
    if zoo.is_run(path):
        run = zoo.read_run(path)
        path, normalization, wrap = run.model, normalization or run.normalization, wrap or run.wrap()
    trained = load_model(path, task, normalization, _wrappers(wrap, task))
    return Contender(spec, "user", lambda: [trained], steps_spent=int(trained.policy.num_timesteps))


def _wrappers(wrap: Any, task: Task) -> Wrappers:
    if not wrap:
        return Wrappers()
    with guarded("the wrapper failed"):
        wrapped = wrap(Env(copy.deepcopy(task)))
    try:
        make_task(wrapped)
    except InputError:
        raise InputError(f"a wrapper returns the environment that it is given, wrapped, not {wrapped!r}") from None
    return read_wrappers(wrapped)
