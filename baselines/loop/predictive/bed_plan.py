"""The plan of `stochastic-mpc`: least squared error and movement over six minutes, within the feeder's range.

A plan is the feeder's position, as a share of its range, at the steps `KNOTS`, with straight lines between.
"""

from typing import Any

import numpy as np

from baselines.loop import bed_filter
from baselines.loop.predictive.box import box_fields, solve_box
from baselines.planner import knots
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Array, Record
from fbc_envs.tasks.solar_bed.base import burn_out

HORIZON = 36  # steps
KNOTS = np.array(knots(30, 1.6)) - 1


def plan_setup(period: float, charge: float) -> dict[str, Any]:
    """The record `setup` of `first_fuel`. A step costs its mean squared error, plus `charge` times its squared move."""
    burnout, _ = bed_filter.lags(period)
    steps = np.arange(HORIZON)
    fuel = np.column_stack([np.interp(steps, KNOTS, unit) for unit in np.eye(len(KNOTS))])
    prompt, burning = np.zeros((HORIZON + 1, len(KNOTS))), np.zeros(len(KNOTS))  # the error now, and after each step
    for step in steps:
        burning, burnt = burn_out(burnout, burning, fuel[step])
        prompt[step + 1] = prompt[step] + burnt
    late = np.vstack([prompt[:1], prompt[:-1]])
    means, changes = (np.eye(HORIZON, HORIZON + 1, 1) + sign * np.eye(HORIZON, HORIZON + 1) for sign in (1, -1))
    weight, moves = means.T @ means / 4 + changes.T @ changes / 12, np.diff(fuel, axis=0, prepend=0)
    return {
        "burnout": burnout,
        "by_error": np.array([weight @ prompt, weight @ late]),
        "squares": np.array(
            [prompt.T @ weight @ prompt, 2 * _symmetric(prompt.T @ weight @ late), late.T @ weight @ late]
        ),
        "moves": charge * moves.T @ moves,
        "charge": float(charge),
    }


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def plan_fields() -> dict[str, Any]:
    """The record `problem` of `first_fuel`.

    `drifts` is the rise in each period with the feeder shut, `targets` the error to aim at after each, and `warming`
    the rise in a period at full fuel, all in K. `late` is the chance that the feeder is a period late.
    """
    scalars = dict.fromkeys(("excess", "warming", "burning", "last", "late"), 0.0)
    return {**scalars, "drifts": np.zeros(HORIZON), "targets": np.zeros(HORIZON), "box": box_fields(len(KNOTS))}


@kernel
def first_fuel(setup: Record, problem: Record, plan: Array) -> float:
    """The first position of the best plan. The search starts from the last `plan`, and replaces it."""
    box, late, warming, size = problem.box, problem.late, problem.warming, len(plan)
    prompt = 1 - late
    for i in range(size):
        box.plan[i], box.lower[i], box.upper[i], box.gradient[i] = plan[i], 0.0, 1.0, 0.0
        for j in range(size):
            squares = prompt**2 * setup.squares[0, i, j] + prompt * late * setup.squares[1, i, j]
            box.hessian[i, j] = warming**2 * (squares + late**2 * setup.squares[2, i, j]) + setup.moves[i, j]
    box.gradient[0] = -setup.charge * problem.last
    excess, burning, under_way = problem.excess, problem.burning, late * problem.last
    for step in range(HORIZON + 1):
        error = warming * (excess - problem.targets[max(step - 1, 0)])
        for i in range(size):
            box.gradient[i] += error * (prompt * setup.by_error[0, step, i] + late * setup.by_error[1, step, i])
        burning, burnt = burn_out(setup.burnout, burning, under_way)
        excess, under_way = excess + warming * burnt + problem.drifts[min(step, HORIZON - 1)], 0.0
    solve_box(box)
    for i in range(size):
        plan[i] = box.plan[i]
    return plan[0]
