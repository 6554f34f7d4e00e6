"""Which methods run on which task, from what the user named."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from baselines.anchors import BEST_CLASSICAL, anchor
from baselines.learned.actor import Actor
from baselines.loading import zoo
from baselines.loading.spec import Spec, is_shipped, parse
from baselines.registry import controllers
from baselines.settings_file import SettingsFile
from fbc_envs.errors import InputError, nearest
from fbc_envs.policies.trained import SpaceError
from fbc_envs.task import Task
from fbc_envs.user_code import is_code
from leaderboards.running.methods import Method, method, takes_wrapper

__all__ = ["Selection", "by_plant", "is_shipped", "select", "single"]


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows to run on one task. If they are given as specs, another process can load them."""

    task: Task
    rows: Mapping[str, Any]
    """By name, what `method` takes: a spec, a policy, or a list with one for each training seed."""

    def methods(self) -> list[Method]:
        """Each row, loaded."""
        return [method(given, self.task, name) for name, given in self.rows.items()]


def select(
    tasks: Sequence[Task],
    chosen: Sequence[str],
    policies: Sequence[str | tuple[str, Sequence[str]]],
    normalizations: Sequence[Path] = (),
    wrapper: str | None = None,
) -> list[Selection]:
    """For each task: the reference, the `chosen` controllers (by default all that ship) and the user's `policies`.

    A policy is a spec, or a row's name with the specs of its training seeds. Each runs on the tasks that it fits, and a
    task that nothing named fits is left out.
    """
    named = {each[0]: each[1] for each in policies if not isinstance(each, str)}
    own = [text for each in policies for text in ([each] if isinstance(each, str) else each[1])]
    specs = _parsed([*chosen, *own], tasks, normalizations, wrapper)
    if wrong := [text for text in own if specs[text].kind == "name" and not is_code(text)]:
        hint = f"; write --controller {wrong[0]}, or ./{wrong[0]} for a folder" if is_shipped(wrong[0]) else ""
        raise InputError(
            "a policy is FILE.py:NAME, an actor (.npz), an SB3 model (.zip) or the folder of one run of RL Zoo, "
            f"such as logs/ppo/fbc-BoilerServo-v0_1, not {wrong[0]!r}{hint}"
        )
    fitting = {text: _tasks_for(spec, tasks) for text, spec in specs.items()}
    seeds = {name: _seeds(name, [specs[text] for text in texts], fitting) for name, texts in named.items()}
    found = []
    for task in tasks:
        texts = [text for text in (*chosen, *policies) if isinstance(text, str) and task in fitting[text]]
        if (rows := {name: each[task] for name, each in seeds.items() if task in each}) or texts or not specs:
            texts = list(dict.fromkeys([task.reference, *(() if chosen else controllers(task)), *texts]))
            plain: dict[str, Any] = {_short(text, texts): specs.get(text, Spec(text, "name")) for text in texts}
            if taken := [name for name in rows if name in plain or is_shipped(name)]:
                raise InputError(f"the name {taken[0]} is another row's: choose a new one")
            found.append(Selection(task, plain | rows))
    return found


def _seeds(name: str, specs: Sequence[Spec], fitting: Mapping[str, Sequence[Task]]) -> dict[Task, list[Spec]]:
    """A named row's specs by task. Each task must have as many."""
    tasks = [task for spec in specs for task in fitting[spec.text]]
    found = {task: [spec for spec in specs if task in fitting[spec.text]] for task in tasks}
    if len({*map(len, found.values())}) > 1:
        counts = ", ".join(f"{len(each)} for {task.id}" for task, each in found.items())
        raise InputError(f"the seeds of {name} cover different tasks: it has {counts}")
    return found


def single(text: str, task: Task, normalizations: Sequence[Path] = (), wrapper: str | None = None) -> Method:
    """The method for a command that runs just one."""
    return method(_parsed([text], [task], normalizations, wrapper)[text], task)


def by_plant(field: Sequence[Selection], ended: Sequence[Selection]) -> Iterator[Selection]:
    """The selections for jobs as they come free, while the caller adds to `ended`.

    A plant's tasks share much compiled code, so a job keeps to its plant, or else takes one that no other job has.
    The last tasks are the slowest, so they go first, and the jobs end together.
    """
    waiting, given = list(reversed(field)), list[Selection]()
    while waiting:
        busy = {entry.task.plant_class for entry in given if entry not in ended}
        last = ended[-1].task.plant_class if ended else None
        given.append(min(waiting, key=lambda each: (each.task.plant_class in busy, each.task.plant_class is not last)))
        waiting.remove(given[-1])
        yield given[-1]


def _parsed(
    texts: Sequence[str], tasks: Sequence[Task], normalizations: Sequence[Path], wrapper: str | None
) -> dict[str, Spec]:
    """Each spec, with the options that apply to it."""
    specs = {text: parse(text, tasks) for text in texts}
    models = [text for text, spec in specs.items() if spec.is_model]
    if normalizations and len(normalizations) != len(models):
        raise InputError(f"give --normalization once for each SB3 model, in their order: there are {len(models)}")
    wrapped = [text for text, spec in specs.items() if wrapper and takes_wrapper(spec)]
    if wrapper and not wrapped:
        raise InputError("--wrapper is for an SB3 model, or a policy in FILE.py:NAME that is no Controller")
    files = dict(zip(models, normalizations, strict=False))
    trusted = tuple(text for text, spec in specs.items() if spec.kind == "code")
    return {
        text: replace(
            spec, normalization=files.get(text), wrapper=wrapper if text in wrapped else None, trusted=trusted
        )
        for text, spec in specs.items()
    }


def _tasks_for(spec: Spec, tasks: Sequence[Task]) -> list[Task]:
    """A file is tried, so that a bad one is refused before anything runs. A model needs a task with its spaces."""
    if spec.kind == "name":
        names = {task: [*controllers(task), "hold", *[BEST_CLASSICAL] * bool(anchor(task))] for task in tasks}
        if not (fitting := [task for task in tasks if spec.text in names[task]]):
            raise nearest("controller", spec.text, [name for each in names.values() for name in each])
        return fitting
    only = _MADE_FOR[spec.kind](spec.text) if spec.kind in _MADE_FOR else None
    if not (candidates := [task for task in tasks if only in (None, task.id)]):
        raise InputError(f"{spec.text} is for {only}, which is not among the chosen tasks")
    misfits = {}
    for task in candidates:
        try:
            method(spec, task)
        except SpaceError as error:
            misfits[task] = error
    if len(misfits) == len(candidates):
        raise InputError(f"{spec.text}: {misfits[candidates[0]]}")
    return [task for task in candidates if task not in misfits]


_MADE_FOR: dict[str, Callable[[str], str]] = {
    "settings": lambda path: SettingsFile.read(path).task,
    "actor": Actor.task_of,
    "zoo": lambda path: zoo.read_run(Path(path)).task,
}
"""For the kinds that are made for one task, what reads its id."""


def _short(text: str, all_texts: Sequence[str]) -> str:
    """A file's name without its folders, unless another row could then be called the same."""
    name = Path(text).name
    return text if is_shipped(name) or not name or [Path(each).name for each in all_texts].count(name) > 1 else name
