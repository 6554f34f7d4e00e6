"""All that `from_model` was given or chose, checked and in numbers. A task's class is made from it."""

import uuid
from dataclasses import dataclass, field

import numpy as np

from fbc_envs.runtime.records import Array
from fbc_envs.tasks.model.equations import Equations
from fbc_envs.tasks.model.scales import Scales
from fbc_envs.tasks.model.steady import Point, Reach


@dataclass(frozen=True, eq=False)
class Specification:
    """Arrays have an entry, or a row of two ends, for each input or output."""

    id: str
    equations: Equations
    reach: Reach
    rest: Point
    """The steady state at `rest_outputs`, about which controllers are designed."""
    rest_outputs: Array
    scales: Scales
    period: float
    steps: int
    hold: float
    """The mean number of steps for which a set point or a disturbance stays."""
    noise: Array
    disturbance: Array
    """The largest disturbance of each input."""
    uncertainty: dict[str, float]
    """By parameter: the share by which an episode's value may differ from the nominal one."""
    movement: float
    trip_limits: Array
    units: dict[str, str]
    reference: str | None
    titles: dict[str, str] = field(default_factory=dict)
    """What a user's log calls a signal."""
    warning: str | None = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells that a copy, as from a pickle, is this specification."""


def gain_names(inputs: list[str]) -> list[str]:
    """The parameters that scale each input's effect."""
    return ["gain"] if len(inputs) == 1 else [f"gain_{name}" for name in inputs]


def nominal_parameters(equations: Equations, inputs: list[str]) -> dict[str, float]:
    """Every parameter's nominal value, in the order that the kernels keep them."""
    times = {"time_scale": 1.0, "dead_time": float(np.max(equations.dead_time))}
    return {**times, **dict.fromkeys(gain_names(inputs), 1.0), **equations.own}
