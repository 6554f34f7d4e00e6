"""Who takes part: shipped controllers, settings files, actors, a user's code and SB3 models, all as policies."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from baselines import factory, registry
from baselines.controller import Controller
from baselines.learned.actor import Actor
from baselines.settings_file import SettingsFile
from baselines.user_code import is_code, load_object
from fbc_envs.errors import InputError
from fbc_envs.task import Task
from leaderboards.records import Kind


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
    first = actors[0].training
    return Contender(
        name,
        kind,
        lambda: actors,
        {**first.get("hyper", {}), "wiring": asdict(actors[0].wrapper.wiring)},
        first["steps"] + first["base_steps"] if first else None,
        [actor.training["seed"] for actor in actors if actor.training],
        [actor.training["curve"] for actor in actors if actor.training],
    )


def is_file(spec: str) -> bool:
    """Whether `spec` names a user's file rather than a shipped controller."""
    return is_code(spec) or Path(spec).suffix.lower() in (".json", ".npz", ".zip")


def made_for(spec: str) -> str | None:
    """The id of the one task that a settings file or an actor is for."""
    suffix = Path(spec).suffix.lower()
    return SettingsFile.read(spec).task if suffix == ".json" else Actor.task_of(spec) if suffix == ".npz" else None


def contender(spec: str, task: Task, trusted: Sequence[str] = (), normalization: Path | None = None) -> Contender:
    """A contender from a name, a settings file, an actor, `file.py:Name` or an SB3 zip. The last two run code.

    Settings for a user's class load only if that class is among `trusted`, the code that the user named.
    """
    suffix = Path(spec).suffix.lower()
    if is_code(spec):
        found = load_object(spec)
        return Contender(spec, "user", lambda: [_instance(found, task)])
    if suffix == ".npz":
        return _learned(spec, "user", [Actor.load(spec, task)])
    if suffix == ".zip":
        from leaderboards.sb3_model import load_model

        model = load_model(Path(spec), normalization)
        return Contender(spec, "user", lambda: [model], steps_spent=model.steps)
    if suffix != ".json":
        return shipped(spec, task)
    stored = SettingsFile.read(spec)
    if not is_code(stored.controller):
        controller = factory.make(spec, task)
        return Contender(spec, "user", lambda: [controller], dict(stored.settings), stored.steps)
    named = [each for each in trusted if is_code(each) and Path(each).name == Path(stored.controller).name]
    if not named:
        raise InputError(f"{spec} holds settings for code; to run that code, add --policy {stored.controller}")
    tuned = load_object(named[0])
    return Contender(spec, "user", lambda: [tuned(task, **stored.settings)], dict(stored.settings), stored.steps)


def _instance(found: Any, task: Task) -> Any:
    """A class is made with the task if it asks for one; a function or an object is the policy itself."""
    is_class = isinstance(found, type)
    if not is_class:
        return found
    parameters = inspect.signature(found).parameters
    plain = [each for each in parameters.values() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    if issubclass(found, Controller) or any(each.default is each.empty for each in plain):
        return found(task)
    return found(task=task) if "task" in parameters else found()
