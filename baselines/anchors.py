"""The anchors of the suite: each task's best controller that does not learn, frozen with its settings.

A cost is published relative to the anchor's, so that it stays comparable when better controllers arrive.
"""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from baselines.controller import Controller
from baselines.registry import controller_class, fits_shipped
from fbc_envs.errors import InputError
from fbc_envs.files import read_json
from fbc_envs.task import Task

BEST_CLASSICAL = "best-classical"
SUITE_VERSION = 1
ANCHORS = Path(__file__).with_name("anchors.json")
VERSION = 1


class Anchor(NamedTuple):
    """The row of least `validation` cost among those that do not learn, as it was when the suite was frozen."""

    controller: str
    settings: Mapping[str, float]
    curve_cost: float
    """Its mean cost on the episodes of the learning curves."""


@functools.cache
def _anchors() -> dict[str, Anchor]:
    stored = read_json(ANCHORS, "anchors", VERSION)
    return {task_id: Anchor(**fields) for task_id, fields in stored.items() if isinstance(fields, dict)}


def anchor(task: Task) -> Anchor | None:
    """The task's anchor. A user's task has none, and neither has a plant file, for which no settings ship."""
    return _anchors().get(task.id) if fits_shipped(task) else None


def anchor_controller(task: Task, **settings: float) -> Controller:
    """The anchor as a controller, with any of its frozen settings replaced."""
    if (found := anchor(task)) is None:
        raise InputError(
            f"{BEST_CLASSICAL} exists only for the suite's tasks on their own plants; "
            f"here, take the reference, {task.reference}, or tune a controller with `fbc tune`"
        )
    return controller_class(found.controller, task)(task, **{**found.settings, **settings})
