"""What the LQG designs of the single loops share: the regulator, and what they assume of feeder and sensor."""

import math
from typing import Any, NamedTuple

import numpy as np

from baselines.loop.pid import loop_rule
from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.loop import LoopTask

QUIETEST = 0.01  # the least noise that a filter assumes, as a share of the task's ordinary error


class Regulator(NamedTuple):
    gain: Array
    """The best move is -`gain` z."""
    value: Array
    closed: Array
    """The state's transition under that law."""
    by_slope: Array
    """The move per unit of a slope in the next state's cost to go."""

    def preview(self, resting: Array, steps: int) -> Array:
        """What to add to the move when the point of rest will shift by `resting` in 1, 2, ... `steps` periods."""
        moves, slope = np.empty(steps), self.value @ resting
        for step in range(steps):
            moves[step], slope = self.by_slope @ slope, slope @ self.closed
        return moves


def symbols(count: int) -> Any:
    """Unit vectors to stand for numbers. A linear kernel that is run on them gives the rows of its matrix."""
    return np.eye(count)


def mean_square(after: Array, error: int) -> Array:
    """The quadratic form of a period's mean squared error, which runs straight from z[`error`] to `after` z."""
    before = np.eye(len(after))[error]
    mean, change = (before + after) / 2, after - before
    return np.outer(mean, mean) + np.outer(change, change) / 12


def regulator(step: Array, error: int, move_weight: float) -> Regulator:
    """For z⁺ = `step` [z, move]. A period costs its mean square of z[`error`], plus (`move_weight` move)²."""
    from scipy.linalg import solve_discrete_are

    weight = mean_square(step[error], error)
    weight[-1, -1] += move_weight**2
    free, forced = step[:, :-1], step[:, -1:]
    try:
        value = solve_discrete_are(free, forced, weight[:-1, :-1], weight[-1:, -1:], s=weight[:-1, -1:])
    except (ValueError, np.linalg.LinAlgError):
        raise InputError("the Riccati equation has no solution here: bring move_weight nearer its default") from None
    ahead = weight + step.T @ value @ step
    gain = ahead[-1, :-1] / ahead[-1, -1]
    return Regulator(gain, value, free - forced * gain, step[:, -1] / ahead[-1, -1])


def weight_on_moves(task: LoopTask, setting: float) -> float:
    """The `move_weight` of `regulator`, in K per unit of fuel: the task's own charge, and a setting's on top.

    The setting is in units of the nominal loop's SIMC gain and delay, as that of `mpc`.
    """
    rule = loop_rule(task)
    return math.hypot(setting * rule.delay / (rule.kp * task.period), math.sqrt(task.move_charge / task.period))


class Feeder(NamedTuple):
    """The feeder in the middle of the faults that a task draws. Faults that a user adds stay unknown."""

    delay: float
    jitter: float
    """Half the delay's range. Both are in periods."""
    stroke: float
    """The largest move in one period."""


def feeder_model(task: LoopTask) -> Feeder:
    least, most = task.drawn_faults.get("delay", (0, 0))
    stroke_time = sum(task.drawn_faults.get("stroke_time", (0, 0))) / 2
    stroke = 2 * task.actions.scale.item() * task.period / stroke_time if stroke_time else math.inf
    return Feeder((least + most) / 2, (most - least) / 2, stroke)


def assumed_noise(task: LoopTask) -> float:
    """The deviation of the reading's noise, never zero."""
    return max(task.noise * sum(task.drawn_faults.get("noise", (1, 1))) / 2, QUIETEST * task.error_scale)
