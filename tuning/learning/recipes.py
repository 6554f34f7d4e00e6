"""A learner's hyper-parameters on a task: its defaults, then `recipes.toml`, a search's result and the caller's."""

import dataclasses
import functools
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from baselines.registry import SHIPPED
from fbc_envs.errors import InputError, nearest
from fbc_envs.files import read_json
from fbc_envs.registry import short_name
from tuning.learning.learner import Hyper
from tuning.learning.registry import ALGORITHMS, learner

VERSION = 1


@functools.cache
def table(name: str) -> dict[str, Any]:
    """The content of a TOML file that lies beside this module."""
    return tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text(encoding="utf-8"))


def from_defaults(algo: str, values: Mapping[str, Any]) -> Hyper:
    """A learner's defaults with these values in their place. Raises `InputError` for a wrong name or value."""
    defaults: Hyper = learner(algo).defaults
    for name in values:
        if name not in vars(defaults):
            raise nearest(f"hyper-parameter of {algo}", name, vars(defaults))
    return dataclasses.replace(defaults, **values)


def starting_recipe(task_id: str, algo: str, hyper: Mapping[str, Any] | None = None) -> Hyper:
    """The hyper-parameters from which a search starts, with some values replaced."""
    return from_defaults(algo, {**table("recipes").get(task_id, {}).get(algo, {}), **(hyper or {})})


def recipe_path(task_id: str, algo: str, root: Path = SHIPPED) -> Path:
    """Where a search leaves what it found."""
    return root / short_name(task_id) / f"{algo}.recipe.json"


def searched(task_id: str, algo: str, root: Path = SHIPPED) -> tuple[dict[str, Any], int]:
    """The hyper-parameters that a search found and the steps that it spent; none and 0 without one."""
    path = recipe_path(task_id, algo, root)
    if algo not in ALGORITHMS or not path.is_file():
        return {}, 0
    match read_json(path, "recipe", VERSION):
        case {"hyper": dict(hyper), "search_steps": int(steps)}:
            return hyper, steps
    raise InputError(f"{path} has no valid 'hyper' and 'search_steps'")


def recipe(task_id: str, algo: str, hyper: Mapping[str, Any] | None = None, root: Path = SHIPPED) -> Hyper:
    """A learner's hyper-parameters on a task, with what a search left under `root`, and some values replaced."""
    return starting_recipe(task_id, algo, {**searched(task_id, algo, root)[0], **(hyper or {})})


def learners(task_id: str) -> list[str]:
    """The learners that the campaign trains on a task."""
    listed = table("recipes").get(task_id, {})
    return [algo for algo in ALGORITHMS if learner(algo).on_every_task or algo in listed]
