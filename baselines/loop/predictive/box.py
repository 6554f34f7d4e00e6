"""A small quadratic program with bounds, solved inside compiled code.

`baselines.planner` factors one Hessian for all episodes. Here each episode has a model, and so a Hessian, of its own.
"""

from typing import Any

import numpy as np

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Record


def box_fields(size: int) -> dict[str, Any]:
    """The record of: minimise planᵀ hessian plan / 2 + gradientᵀ plan, with lower ≤ plan ≤ upper."""
    vectors = dict.fromkeys(("gradient", "lower", "upper", "plan", "step"), np.zeros(size))
    return {**vectors, **dict.fromkeys(("hessian", "factor"), np.zeros((size, size))), "free": np.zeros(size, np.int64)}


@kernel
def clip(value: float, low: float, high: float) -> float:
    """The nearest number from `low` to `high`."""
    return min(max(value, low), high)


@kernel
def _slope(box: Record, i: int) -> float:
    slope = box.gradient[i]
    for j in range(len(box.plan)):
        slope += box.hessian[i, j] * box.plan[j]
    return slope


@kernel
def _newton_step(box: Record, count: int) -> None:
    """Fill `step` with the way to the minimum over the first `count` variables of `free`, by Gaussian elimination."""
    factor, step, free = box.factor, box.step, box.free
    for i in range(count):
        step[i] = -_slope(box, free[i])
        for j in range(i, count):
            factor[i, j] = box.hessian[free[i], free[j]]
    for i in range(count):
        for row in range(i + 1, count):
            share = factor[i, row] / factor[i, i]
            step[row] -= share * step[i]
            for j in range(row, count):
                factor[row, j] -= share * factor[i, j]
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            step[i] -= factor[i, j] * step[j]
        step[i] /= factor[i, i]


@kernel
def solve_box(box: Record) -> None:
    """Replace the guess in `plan` by the minimum, by the primal active-set method. The Hessian is positive definite."""
    plan, free, size, count = box.plan, box.free, len(box.plan), 0
    for i in range(size):
        plan[i] = clip(plan[i], box.lower[i], box.upper[i])
        if box.lower[i] < plan[i] < box.upper[i]:
            free[count], count = i, count + 1
    for _ in range(4 * size):  # Only rounding could make it go round in circles.
        _newton_step(box, count)
        length, blocking, stop = 1.0, -1, 0.0
        for k in range(count):
            bound = box.upper[free[k]] if box.step[k] > 0 else box.lower[free[k]]
            if length * abs(box.step[k]) > abs(bound - plan[free[k]]):
                length, blocking, stop = (bound - plan[free[k]]) / box.step[k], k, bound
        for k in range(count):
            plan[free[k]] += length * box.step[k]
        if blocking >= 0:
            count -= 1
            plan[free[blocking]], free[blocking] = stop, free[count]
            continue
        steepest, released = 0.0, -1
        for i in range(size):
            if not box.lower[i] < plan[i] < box.upper[i]:
                inwards = _slope(box, i) * (1 if plan[i] >= box.upper[i] else -1)
                if inwards > max(steepest, 1e-12 * box.hessian[i, i] * (box.upper[i] - box.lower[i])):
                    steepest, released = inwards, i
        if released < 0 or count == size:
            return
        free[count], count = released, count + 1
