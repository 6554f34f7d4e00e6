"""A method, which is one row of a ranking, from a spec or from Python policies. Each kind of spec has one loader."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from baselines import registry
from baselines.anchors import BEST_CLASSICAL, anchor_controller
from baselines.generic.linear import from_linear
from baselines.learned.actor import Actor
from baselines.loading import factory, zoo
from baselines.loading.sb3_model import load_model
from baselines.loading.spec import Spec, parse
from baselines.settings_file import SettingsFile
from fbc_envs.env import Env
from fbc_envs.errors import InputError
from fbc_envs.policies.contract import Factory, is_factory, is_model
from fbc_envs.policies.trained import as_trained
from fbc_envs.policies.wrappers import Wrappers, read_wrappers
from fbc_envs.registry import make_task
from fbc_envs.task import Task
from fbc_envs.tasks.model.systems import is_system
from fbc_envs.user_code import guarded, is_code, load_object
from leaderboards.scoring.records import Kind


@dataclass(frozen=True)
class Method:
    """A controller, or a learner's policies of several training seeds, with what a record says of it."""

    name: str
    kind: Kind
    policies: Callable[[], Sequence[Any]]
    """Gives a policy per training seed. It may run a user's code, so it belongs inside the guard around the run."""
    settings: dict[str, Any] = field(default_factory=dict)
    steps_spent: int | None = None
    """Environment steps that went into tuning or training one policy, if known."""
    training_seeds: list[int] = field(default_factory=list)
    curves: list[dict[str, Any]] = field(default_factory=list)
    cpu_seconds: float | None = None
    """The time that went into tuning or training one policy, if known."""


def method(given: Any, task: Task, name: str | None = None) -> Method:
    """The method for a spec, a policy, or a list of either with one for each training seed."""
    if isinstance(given, list | tuple):
        if not given:
            raise InputError(f"{name or 'a method'} has no policy for {task.id}")
        made = _joined([method(each, task) for each in given])
    elif isinstance(given, str | Path | Spec):
        spec = given if isinstance(given, Spec) else parse(given, [task])
        made = _LOADERS[spec.kind](spec, task)
    else:
        made = _python(getattr(given, "__name__", type(given).__name__), given, task)
    return replace(made, name=name or made.name)


def shipped(name: str, task: Task, root: Path = registry.SHIPPED) -> Method:
    """A controller by name, with the settings or the actors under `root`."""
    if name in registry.LEARNERS:
        actors = factory.shipped_actors(name, task, root).values()
        return replace(_joined([_python(name, actor, task) for actor in actors]), kind="learned")
    if name == BEST_CLASSICAL:
        made = anchor_controller(task)
        return Method(name, made.kind, lambda: [made], made.settings)
    made, tuned = registry.shipped_controller(name, task, root), registry.shipped_settings(name, task, root)
    steps, seconds = (tuned.steps, tuned.study.get("cpu_seconds")) if tuned else (0, None)
    return Method(name, made.kind, lambda: [made], made.settings, steps, cpu_seconds=seconds)


def takes_wrapper(spec: Spec) -> bool:
    """Whether it may have been trained in wrappers. A `Controller` works on the task's own signals."""
    if spec.kind != "code":
        return spec.is_model
    return not (getattr(found := load_object(spec.text), "own_signals", False) or is_system(found))


def _joined(seeds: Sequence[Method]) -> Method:
    seconds = [each.cpu_seconds for each in seeds if each.cpu_seconds is not None]
    return replace(
        seeds[0],
        policies=lambda: [policy for each in seeds for policy in each.policies()],
        training_seeds=[seed for each in seeds for seed in each.training_seeds],
        curves=[curve for each in seeds for curve in each.curves],
        cpu_seconds=sum(seconds) / len(seconds) if seconds else None,
    )


def _python(name: str, policy: Any, task: Task) -> Method:
    if isinstance(policy, Actor):
        seeds, curves = [] if policy.seed is None else [policy.seed], [policy.curve] if policy.curve else []
        return Method(
            name, "user", lambda: [policy], policy.settings, policy.steps_spent, seeds, curves, policy.cpu_seconds
        )
    if is_system(policy):
        return _python(name, from_linear(policy, task), task)
    if is_factory(policy):  # It is made for this task, and so is not told of a variant's faults.
        return Method(name, "user", lambda: [as_trained(policy, task, Wrappers())])
    return Method(name, "user", lambda: [policy], steps_spent=int(policy.num_timesteps) if is_model(policy) else None)


def _code(spec: Spec, task: Task, settings: dict[str, float] | None = None) -> Method:
    def policies() -> list[Any]:
        found = load_object(spec.text)  # Loading it again makes its folder the one whose siblings are imported.
        made = Factory(found, settings or {}, restored=True) if is_factory(found) else found
        return [as_trained(made, task, wrappers)]

    if is_system(found := load_object(spec.text)):
        return _python(spec.text, found, task)
    wrappers = _wrappers(spec.wrapper and load_object(spec.wrapper), task)
    return Method(spec.text, "user", policies)


def _settings(spec: Spec, task: Task) -> Method:
    stored = SettingsFile.read(spec.text)
    if not is_code(stored.controller) or stored.controller == task.reference:
        made = _python(spec.text, factory.make(spec.text, task), task)
    elif named := [each for each in spec.trusted if Path(each).name == Path(stored.controller).name]:
        made = _code(Spec(named[0], "code"), task, dict(factory.read_settings(spec.text, task).settings))
    else:
        raise InputError(f"{spec.text} holds settings for code; to run that code, add --policy {stored.controller}")
    return replace(made, name=spec.text, settings=dict(stored.settings), steps_spent=stored.steps)


def _model(spec: Spec, task: Task, run: zoo.Run | None = None) -> Method:
    wrap = load_object(spec.wrapper) if spec.wrapper else run and run.wrap
    path, normalization = (run.model, run.normalization) if run else (Path(spec.text), None)
    trained = load_model(path, task, spec.normalization or normalization, _wrappers(wrap, task))
    return Method(spec.text, "user", lambda: [trained], steps_spent=int(trained.policy.num_timesteps))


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


_LOADERS: dict[str, Callable[[Spec, Task], Method]] = {
    "name": lambda spec, task: shipped(spec.text, task),
    "settings": _settings,
    "actor": lambda spec, task: _python(spec.text, Actor.load(spec.text, task), task),
    "code": _code,
    "model": _model,
    "zoo": lambda spec, task: _model(spec, task, zoo.read_run(Path(spec.text))),
}
