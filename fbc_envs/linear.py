"""Linear models with named signals, and the linearisation of any plant."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbc_envs.plants.plant import Plant
from fbc_envs.registry import make_plant
from fbc_envs.runtime.records import Array


@dataclass(frozen=True)
class LinearModel:
    """dx/dt = A x + B u(t - dead_time), y = C x + D u, in deviations from the operating point.

    `control.ss(m.A, m.B, m.C, m.D, states=m.states, inputs=m.inputs, outputs=m.outputs)` takes it as it is.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    rest_state: Array
    rest_inputs: Array
    rest_outputs: Array
    dead_time: float = 0.0


def linearize(
    plant: str | Plant[Any], inputs: Mapping[str, float] | None = None, parameters: Mapping[str, float] | None = None
) -> LinearModel:
    """Linearise a plant about its steady state at `inputs` (by default its operating point), by central differences."""
    if isinstance(plant, str):
        model = make_plant(plant, parameters)
    else:
        model = plant if parameters is None else type(plant)({**vars(plant.parameters), **parameters})
    u = model.input_vector(inputs)
    x = model.rest(u)
    return LinearModel(
        A=_jacobian(lambda state: model.rates(state, u), x),
        B=_jacobian(lambda moved: model.rates(x, moved), u),
        C=_jacobian(lambda state: model.measure(state, u), x),
        D=_jacobian(lambda moved: model.measure(x, moved), u),
        states=list(model.states.names),
        inputs=[each.name for each in model.inputs],
        outputs=list(model.outputs.names),
        rest_state=x,
        rest_inputs=u,
        rest_outputs=model.measure(x, u),
        dead_time=model.dead_time,
    )


def _jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    # The cube root of machine precision balances truncation against rounding.
    steps = 6e-6 * np.where(np.abs(point) < 1e-9, 1.0, np.abs(point))
    return np.column_stack(
        [(function(point + nudge) - function(point - nudge)) / (2 * nudge.sum()) for nudge in np.diag(steps)]
    )
