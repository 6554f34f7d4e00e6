"""How far a task's outputs overshoot their set-point steps."""

from collections.abc import Mapping

import numpy as np

from baselines.controller import HoldStill
from fbc_envs.errors import InputError
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task


def overshoot(output: Array, setpoint: Array) -> float:
    """The peaks beyond each new set point, as a share of the steps, both summed over (time, episode) arrays.

    For one step this is the usual overshoot. Summing first keeps a disturbance during a tiny step from deciding it.
    """
    peaks = sizes = 0.0
    for actual, wanted in zip(output.T, setpoint.T, strict=True):
        jumps = np.diff(wanted, prepend=wanted[0])
        starts = np.flatnonzero(np.abs(jumps) > 0)
        if len(starts):
            above = actual - wanted
            beyond = np.where(jumps[starts] > 0, np.fmax.reduceat(above, starts), -np.fmin.reduceat(above, starts))
            peaks += np.maximum(beyond, 0).sum()
            sizes += np.abs(jumps[starts]).sum()
    return float(peaks / sizes) if sizes else 0.0


def _loops(task: Task) -> list[tuple[str, str]]:
    """The names of each reported output and its set point. The beds' tasks call theirs `setpoint`."""
    names = task.reported.names
    pairs = [("bed_temperature", "setpoint"), *((name, f"{name}_setpoint") for name in names)]
    return [(output, setpoint) for output, setpoint in pairs if output in names and setpoint in names]


def worst_overshoot(task: Task, signals: Mapping[str, Array]) -> float:
    """The largest `overshoot` of any output in these trajectories."""
    return max(overshoot(signals[output], signals[setpoint]) for output, setpoint in _loops(task))


def require_steps(task: Task) -> None:
    """Refuse a task on which an overshoot cannot be measured, since every trial would seem to keep its limit."""
    if not _loops(task):
        raise InputError(
            f"overshoot needs an output with set-point steps, reported as NAME and NAME_setpoint; "
            f"{task.id} reports {', '.join(task.reported.names) or 'nothing'}"
        )
    signals = evaluate(HoldStill(task), task, episodes=4, record=4).trajectories
    if not any((np.abs(np.diff(signals[setpoint], axis=0)) > 0).any() for _, setpoint in _loops(task)):
        raise InputError(f"overshoot needs set-point steps, and {task.id} has none")
