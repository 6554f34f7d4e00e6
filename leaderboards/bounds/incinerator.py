"""The incinerator's least costs: a proven bound on the linear task, and an oracle on the other two."""

from typing import cast

import numpy as np

from baselines.incinerator.estimator import AUGMENTED
from baselines.incinerator.lqg import IncineratorLQG
from baselines.registry import shipped_controller
from fbc_envs.errors import InputError
from fbc_envs.plants.incinerator.furnace import rates
from fbc_envs.runtime.batch import Batch
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.engine import HOLD
from fbc_envs.runtime.records import Array, Record
from fbc_envs.task import Task
from fbc_envs.tasks.incinerator.field import IncineratorFieldTask
from fbc_envs.tasks.incinerator.linear import IncineratorLinearTask
from fbc_envs.tasks.incinerator.nonlinear import IncineratorTask, setpoint, true_inputs, true_state
from fbc_envs.tasks.incinerator.quadratic import sample
from leaderboards.bounds.bound import Yardstick


def least_cost(task: Task, seed: int, episodes: int) -> Array:
    """The least that each episode can cost, by dynamic programming over its steps. Rate limits can only add to it."""
    if task.faults:
        raise InputError(f"the least cost of {task.id} is not known with faults")

    def value(a: Array, b: Array, q: Array, r: Array, period: float) -> Array:
        (transition, weight), states = sample(a, b, q, r, period), len(a)
        to_go = np.zeros_like(a)
        for _ in range(task.steps):
            form = weight + transition.T @ to_go @ transition
            cross = form[states:, :states]
            to_go = form[:states, :states] - cross.T @ np.linalg.solve(form[states:, states:], cross)
            to_go = (to_go + to_go.T) / 2
        return to_go

    return cast(IncineratorLinearTask, task).cost_to_go(seed, episodes, value)


@compiled
def _tell(setups: Record, episodes: Record, augmented: Array) -> None:
    """Fill in the true [dx/dt, e, w] of each episode."""
    for row in range(len(episodes)):
        episode, hidden = episodes[row], episodes[row].hidden
        inputs = true_inputs(hidden, hidden.flow)
        changes = rates(hidden.furnace, true_state(hidden), inputs)
        for i, change in enumerate(changes):
            augmented[row, i] = change
        for i in range(len(hidden.output)):
            augmented[row, len(changes) + i] = hidden.output[i] - setpoint(setups[0], episode, i)
        augmented[row, -2], augmented[row, -1] = inputs.heating_value_change, inputs.moisture_change


def told_cost(task: Task, seed: int, episodes: int) -> Array:
    """The cost of the regulator of `lqg`, with the truth in place of its filter's estimate.

    Its settings are the frozen ones where it is the reference, and else the defaults, so that no study moves it.
    """
    lqg = cast(IncineratorLQG, shipped_controller("lqg", task) if task.reference == "lqg" else IncineratorLQG(task))
    batch = Batch(task, episodes, HOLD)
    augmented = np.empty((episodes, AUGMENTED))
    observations, *_ = batch.reset_in_sequence(seed)
    for _ in range(task.steps):
        _tell(batch.setups, batch.episodes, augmented)
        actions = lqg.regulate(augmented, task.observations.physical(observations))
        observations, *_ = batch.step(task.actions.scaled(actions))
    return batch.episodes["total_cost"].copy()


_TOLD = Yardstick("told", "the regulator of lqg, told the true state, errors and present waste", told_cost)
YARDSTICKS = {
    IncineratorLinearTask.id: Yardstick("proven bound", "the exact optimum, for the true actuator gains", least_cost),
    IncineratorTask.id: _TOLD,
    IncineratorFieldTask.id: _TOLD,
}
