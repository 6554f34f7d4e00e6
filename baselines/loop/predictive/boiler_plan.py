"""The plan of `adaptive-mpc`: least squared error and movement for ever, with the feeder's limits in the first steps.

It works in K of heat. The state z is [release, rise, drift, last heat], each from where it would rest at the set point.
A move adds to the last heat, so z⁺ = A (z + move e₄). Each period costs rise² + charge move².
"""

import math
from typing import Any

import numpy as np

from baselines.loop.predictive.box import box_fields, solve_box
from fbc_envs.plants.boiler import relax
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Array, Record

LIMITED_STEPS = 12
_RISE, _LAST = 1, 3
Four = tuple[float, float, float, float]
Step = tuple[float, float, float, float]
"""A, as the plant's three coefficients of `transition` and what is kept of the drift."""


def plan_fields() -> dict[str, Any]:
    """The working space of `first_move`."""
    line = np.zeros(LIMITED_STEPS)
    return {"box": box_fields(LIMITED_STEPS), "preview": line, "free": line, "pulse": line}


@kernel
def _forward(a: Step, z: Four, move: float) -> Four:
    release, rise, drift, heat = z
    release, rise = relax(a, release, rise, heat + move + drift)
    return release, rise, a[3] * drift, heat + move


@kernel
def _backward(a: Step, costate: Four) -> Four:
    """Aᵀ times a vector."""
    (release_kept, rise_kept, coupling, drift_kept), (release, rise, drift, heat) = a, costate
    by_heat = (1 - release_kept) * release + (1 - rise_kept - coupling) * rise
    return release_kept * release + coupling * rise, rise_kept * rise, by_heat + drift_kept * drift, by_heat + heat


@kernel
def _dot(first: Four, second: Four) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2] + first[3] * second[3]


@kernel
def riccati_step(value: Array, a: Step, charge: float) -> tuple[Four, float]:
    """One step of the Riccati recursion on `value`, in place. Gives the gain, and the cost's curvature in the move."""
    for _ in range(2):  # Aᵀ P A: multiply by A, and transpose, twice.
        for i in range(4):
            row = _backward(a, (value[i, 0], value[i, 1], value[i, 2], value[i, 3]))
            value[i, 0], value[i, 1], value[i, 2], value[i, 3] = row
        for i in range(4):
            for j in range(i):
                value[i, j], value[j, i] = value[j, i], value[i, j]
    curvature = charge + value[_LAST, _LAST]
    gain = value[3, 0] / curvature, value[3, 1] / curvature, value[3, 2] / curvature, value[3, 3] / curvature
    for i in range(4):
        for j in range(i + 1):
            value[i, j] = value[j, i] = value[i, j] - curvature * gain[i] * gain[j]
    value[_RISE, _RISE] += 1.0
    return gain, curvature


@kernel
def _preview(value: Array, a: Step, gain: Four, curvature: float, wait: float, pushes: Array) -> None:
    """What each planned move gains per K of a step that is `wait` periods off: its costate, carried back."""
    push = gain[0] + gain[1] + gain[3]
    for j in range(len(pushes)):
        pushes[j] = push
    whole = math.floor(wait)
    costate = (
        value[0, 0] + value[0, 1] + value[0, 3],
        value[1, 0] + value[1, 1] + value[1, 3],
        0.0,  # The drift's does not reach the move.
        value[3, 0] + value[3, 1] + value[3, 3],
    )
    for j in range(whole, -1, -1):
        release, rise, _, heat = _backward(a, costate)
        if j < len(pushes):
            pushes[j] = push + (wait - whole) * (heat / curvature - push)
        push, costate = heat / curvature, (release - gain[0] * heat, rise - gain[1] * heat, 0.0, heat - gain[3] * heat)


@kernel
def _within_limits(plan: Record, a: Step, gain: Four) -> float:
    """The best change to the free plan's first heat. Leaving the free law by c costs c², whatever follows."""
    box, pulse, z, last = plan.box, plan.pulse, (0.0, 0.0, 0.0, 0.0), LIMITED_STEPS - 1
    for j in range(LIMITED_STEPS):  # The c that make one period's heat higher by 1.
        move = 1.0 if j == 0 else -z[_LAST]
        pulse[j], z = move + _dot(gain, z), _forward(a, z, move)
        box.plan[j] = 0.0
    for i in range(last, -1, -1):
        for j in range(i + 1):
            later = box.hessian[i + 1, j + 1] if i < last else 0.0
            box.hessian[i, j] = box.hessian[j, i] = later + pulse[last - i] * pulse[last - j]
    solve_box(box)
    return box.plan[0]


@kernel
def first_move(
    plan: Record, value: Array, a: Step, charge: float, z: Four, step: tuple[float, float], limits: tuple[float, ...]
) -> float:
    """The first move of the best plan from `z`. `value` is the cost to go, which follows a changing model step by step.

    `step` is the size of an announced step of the set point, and the periods until it. `limits` are how far the heat
    can go down and up from its last value, and how far in one period.
    """
    (size, wait), (down, up, fastest), start = step, limits, z[_LAST]
    gain, curvature = riccati_step(value, a, charge)
    _preview(value, a, gain, curvature, wait if size else -1.0, plan.preview)
    binds = False
    for j in range(LIMITED_STEPS):
        z = _forward(a, z, size * plan.preview[j] - _dot(gain, z))
        plan.free[j] = moved = z[_LAST] - start
        lower, upper = max(down, -(j + 1) * fastest) - moved, min(up, (j + 1) * fastest) - moved
        plan.box.lower[j], plan.box.upper[j], binds = lower, upper, binds or lower > 0 or upper < 0
    return plan.free[0] + (_within_limits(plan, a, gain) if binds else 0.0)
