"""Which contenders run on which task, from what the user named."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from baselines.registry import controllers
from fbc_envs.errors import InputError, nearest
from fbc_envs.policies.trained import SpaceError
from fbc_envs.task import Task
from leaderboards.running.methods import Contender, contender, is_file, is_model, made_for, takes_wrapper


@dataclasses.dataclass(frozen=True, eq=False)
class Entry:
    """Who runs on one task, by name, so that another process can make them."""

    task: Task
    specs: Sequence[str]
    trusted: Sequence[str]
    normalization: Mapping[str, Path]
    wrapper: str | None = None

    def contender(self, spec: str) -> Contender:
        wrapper = self.wrapper if self.wrapper and takes_wrapper(spec, self.task) else None
        return contender(spec, self.task, self.trusted, self.normalization.get(spec), wrapper)

    def contenders(self) -> list[Contender]:
        return _with_short_names([self.contender(spec) for spec in self.specs])


def entries(
    tasks: Sequence[Task],
    chosen: Sequence[str],
    policies: Sequence[str],
    normalizations: Sequence[Path] = (),
    wrapper: str | None = None,
) -> list[Entry]:
    """For each task: the reference, the `chosen` controllers (by default all that ship) and the user's `policies`.

    A controller or file runs on those tasks that it fits, and a task that nothing named fits is left out.
    """
    for spec in policies:
        if not is_file(spec):
            raise InputError(
                "a policy is FILE.py:NAME, an actor (.npz), an SB3 model (.zip) or the folder of one run of RL Zoo, "
                f"such as logs/ppo/fbc-BoilerServo-v0_1, not {spec!r}"
            )
    named = list(dict.fromkeys([*chosen, *policies]))
    models = [spec for spec in named if is_model(spec)]
    if normalizations and len(normalizations) != len(models):
        raise InputError(f"give one normalisation file per SB3 model, in their order: there are {len(models)} models")
    normalization = dict(zip(models, normalizations, strict=False))
    shipped = {task.id: controllers(task) for task in tasks}
    if wrapper and not any(takes_wrapper(spec, tasks[0]) for spec in named):
        raise InputError("--wrapper needs an SB3 model, or a policy in FILE.py:NAME that is no Controller")
    blank = [Entry(task, (), named, normalization, wrapper) for task in tasks]
    fitting = {spec: _tasks_that_take(spec, blank, _tasks_for(spec, shipped)) for spec in named}
    found = []
    for task, entry in zip(tasks, blank, strict=True):
        specs = [spec for spec in named if task.id in fitting[spec]]
        if specs or not named:
            specs = list(dict.fromkeys([task.reference, *(() if chosen else shipped[task.id]), *specs]))
            found.append(dataclasses.replace(entry, specs=specs))
    return found


def by_plant(field: Sequence[Entry], ended: Sequence[Entry]) -> Iterator[Entry]:
    """The entries for jobs as they come free, while the caller adds to `ended`.

    A plant's tasks share much compiled code, so a job keeps to its plant, or else takes one that no other job has.
    The last tasks are the slowest, so they go first, and the jobs end together.
    """
    waiting, given = list(reversed(field)), list[Entry]()
    while waiting:
        busy = {entry.task.plant_class for entry in given if entry not in ended}
        last = ended[-1].task.plant_class if ended else None
        given.append(min(waiting, key=lambda each: (each.task.plant_class in busy, each.task.plant_class is not last)))
        waiting.remove(given[-1])
        yield given[-1]


def _tasks_that_take(spec: str, blank: Sequence[Entry], candidates: list[str]) -> list[str]:
    """A file is tried, so that a bad one is refused before anything runs. A model needs a task with its spaces."""
    misfits = {}
    for entry in blank:
        try:
            if is_file(spec) and entry.task.id in candidates:
                entry.contender(spec)
        except SpaceError as error:
            misfits[entry.task.id] = error
    if len(misfits) == len(candidates):
        raise InputError(f"{spec}: {misfits[candidates[0]]}")
    return [task for task in candidates if task not in misfits]


def _tasks_for(spec: str, shipped: dict[str, list[str]]) -> list[str]:
    if is_file(spec) and not any(spec in names for names in shipped.values()):
        only = made_for(spec)
        if only is not None and only not in shipped:
            raise InputError(f"{spec} is for {only}, which is not among the chosen tasks")
        return [only] if only else list(shipped)
    fitting = [task for task, names in shipped.items() if spec in names or spec == "hold"]
    if not fitting:
        raise nearest("controller", spec, [*(name for names in shipped.values() for name in names), "hold"])
    return fitting


def _with_short_names(made: list[Contender]) -> list[Contender]:
    """Drop the folders from a file's name, unless two would then be called the same."""
    short = [Path(each.name).name for each in made]
    return [
        dataclasses.replace(each, name=name) if short.count(name) == 1 else each
        for each, name in zip(made, short, strict=True)
    ]
