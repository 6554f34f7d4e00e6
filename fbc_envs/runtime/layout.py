"""The two records of a batch: the setup that its episodes share, and one episode."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import InputError
from fbc_envs.runtime import devices, engine
from fbc_envs.runtime.draws import word
from fbc_envs.runtime.randomizing import true_plant, with_words
from fbc_envs.runtime.records import record
from fbc_envs.task import Task


def setup_record(task: Task, after_end: int) -> NDArray[np.void]:
    """The engine's constants, the task's own on its true plant, and those of its faults and of `randomize=`."""
    true = true_plant(task)
    ours = {
        "stream": np.uint64(word(f"{task.id} {task.split} {task.scenario}")),
        "after_end": after_end,
        "period": float(task.period),
        "steps": int(task.steps),
        "reward_gain": 1 / task.reward_scale,
        "action_centre": task.actions.centre,
        "action_scale": task.actions.scale,
        "observation_centre": np.tile(task.observations.centre, engine.BLOCK),
        "observation_gain": np.tile(1 / task.observations.scale, engine.BLOCK),
        "observation_bound": np.tile(task.observations.bound, engine.BLOCK),
        "gathered": np.zeros(len(task.observations) * engine.BLOCK),
    }
    own, further = true.task.setup(), _fault_fields(task)[0]
    if not true.draws:
        return _joined(task, "setup", ours, own, further)
    return with_words(_joined(task, "setup", ours, own, further | {"randomized": true.draws}), next(iter(own)))


def episode_record(task: Task) -> NDArray[np.void]:
    """An episode that has not begun."""
    true = true_plant(task)
    ours = {
        "seed": np.uint64(0),
        "count": -1,
        "serial": 0,
        "key": np.uint64(0),
        "step": 0,
        "ended": True,
        "tripped": False,
        "total_cost": 0.0,
        "total_travel": 0.0,
        "violating_steps": 0,
        "action": np.zeros(len(task.actions)),
    }
    drawn = {"randomized": true.draws["table"][0]} if true.draws else {}
    return _joined(task, "state", ours, true.task.state(), _fault_fields(task)[1] | drawn)


def _fault_fields(task: Task) -> tuple[dict[str, Any], dict[str, Any]]:
    """What faults add to the setup and to an episode."""
    if not (ranges := task.fault_ranges()):
        return {}, {}
    setup, state = devices.device_fields(ranges, task.actuators, len(task.sensors), task.movement_weight)
    return {"fault_setup": setup}, {"fault_state": state}


def _joined(task: Task, method: str, *parts: Mapping[str, Any]) -> NDArray[np.void]:
    ours, own, further = parts
    if taken := [name for name in own if name in {*ours, *further, "randomized"}]:
        raise InputError(f"{method}() of {task.id} has a field {taken[0]!r}, which the engine adds itself: rename it")
    return record(**ours, **own, **further)
