"""What a task's statistics say of its next event: how soon it is due, and how far to lean towards a set point."""

from typing import Any

import numpy as np

from fbc_envs.description import Distribution, SetpointSteps
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Record
from fbc_envs.task import Task

_AGES = 384  # Every table has this length, so that all tasks share the compiled code.


def hazard_fields(lasts: Distribution | None, window: float) -> dict[str, Any]:
    """The record of `hazard`, for something that `lasts` so many seconds, or for ever.

    The rate at each age is the chance of an end within the next `window` seconds, over that time.
    """
    if lasts is None:
        return {"longest": 0.0, "per_second": 0.0, "rates": np.zeros(_AGES)}
    ages = lasts.high / _AGES * np.arange(_AGES)
    rates = (lasts.cdf(ages + window) - lasts.cdf(ages)) / (1 - lasts.cdf(ages)) / window
    return {"longest": lasts.high, "per_second": _AGES / lasts.high, "rates": rates}


@kernel
def hazard(table: Record, age: float) -> float:
    """The rate, in 1/s, at which something ends that has lasted `age` seconds. Past the longest life it stays."""
    return table.rates[int(min(max(age * table.per_second, 0.0), _AGES - 1.0))]


def leaning_fields(task: Task, lag: float, share: float) -> dict[str, Any]:
    """The record of `lean`, for a loop in which a small step of Δ costs `lag` Δ². It leans `share` of the best way.

    Nothing is gained by leaning where the task announces its set points, or has no steps.
    """
    steps = task.disturbances().get("setpoint")
    if not isinstance(steps, SetpointSteps) or steps.notice:
        steps, share = SetpointSteps((0.0, 1.0), (-1.0, 1.0), Distribution((0.0, 1.0)), Distribution((0.0, 1.0))), 0.0
    return {
        "first": hazard_fields(steps.first, lag),
        "later": hazard_fields(steps.lasts, lag),
        **dict(zip(("lowest", "highest", "fall", "rise"), map(float, (*steps.levels, *steps.change)), strict=True)),
        "travel": float(steps.travel),
        "lag": float(lag),
        "share": float(share),
    }


def holding_fields() -> dict[str, Any]:
    """What `lean` remembers of an episode. Set `setpoint` to the first one."""
    return {"setpoint": 0.0, "age": 0.0, "stepped": False}


@kernel
def lean(leaning: Record, held: Record, setpoint: float, period: float, up: float, down: float) -> float:
    """Once a period: how far to aim above the set point, for a plant that can move `up` and `down` so fast, per s."""
    held.age += period
    if setpoint != held.setpoint:
        travel = leaning.travel * abs(setpoint - held.setpoint) / (up if setpoint > held.setpoint else down)
        held.setpoint, held.age, held.stepped = setpoint, -travel, True
    return best_offset(leaning, held, up, down)


@kernel
def best_offset(leaning: Record, held: Record, up: float, down: float) -> float:
    """How far to aim above the set point `held`, whose `age` leaves out the time for travel.

    A step of Δ costs V(Δ) = lag Δ² + |Δ|³ / (3 speed). With steps due at the rate h, the offset b minimises
    b² + h E[V(Δ - b)]; this is one Newton step from b = 0. A step that is overdue is no longer awaited.
    """
    table = leaning.later if held.stepped else leaning.first
    fall = max(min(held.setpoint - leaning.lowest, -leaning.fall), 0.0)
    rise = max(min(leaning.highest - held.setpoint, leaning.rise), 0.0)
    if leaning.share == 0 or held.age > table.longest + leaning.lag:
        return 0.0
    rate = leaning.share * hazard(table, held.age)
    slope = leaning.lag * (rise - fall) / 2 + (rise**3 / up - fall**3 / down) / (6 * (rise + fall))
    curvature = leaning.lag + (rise**2 / up + fall**2 / down) / (2 * (rise + fall))
    return rate * slope / (1 + rate * curvature)
