"""The linear model of any task or plant."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fbc_envs.description import LinearModel
from fbc_envs.errors import InputError
from fbc_envs.plants.plant import Plant
from fbc_envs.registry import PLANTS, full_id, make_plant, make_task
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.user_code import is_code, load_object

__all__ = ["LinearModel", "linearize"]


def linearize(
    plant: str | Plant[Any] | Task | Any,
    inputs: Mapping[str, float] | None = None,
    parameters: Mapping[str, float] | None = None,
) -> LinearModel:
    """The linear model of a task, or of a bare plant.

    Design a controller on the task's model: it has the lags and the dead time that the task adds to its plant.

    Args:
        plant: A task (its name, a `Task` or an environment), which gives `task.model()`. Or a plant (its name or a
            `Plant`), which is linearised by central differences. `FILE.py:NAME` may name either. A task's
            class stands for its plant there, so write `make_task("FILE.py:Class")` for that task's own model.
        inputs: For a plant, the inputs by name, in physical units, at whose steady state it is linearised.
            By default its operating point.
        parameters: Values that replace nominal parameters, by name.

    Raises:
        InputError: For an unknown name, inputs without a steady state, or `inputs` given with a task.
    """
    if isinstance(plant, Plant):
        model = plant if parameters is None else type(plant)({**vars(plant.parameters), **parameters})
    elif isinstance(plant, str) and not _names_a_task(plant):
        model = make_plant(plant, parameters)
    else:
        return _of_task(make_task(plant), inputs, parameters)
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


def _names_a_task(name: str) -> bool:
    if is_code(name):
        return isinstance(load_object(name), Task)
    try:
        full_id(name)
    except InputError:
        return False
    return name not in PLANTS


def _of_task(task: Task, inputs: Mapping[str, float] | None, parameters: Mapping[str, float] | None) -> LinearModel:
    if inputs:
        raise InputError(f"{task.id} has one operating point: for other inputs, linearize its plant, task.plant")
    if parameters:
        chosen = task.arguments["plant"] or {}
        if not isinstance(chosen, Mapping):
            raise InputError("parameters cannot be combined with a plant file: change the file")
        task = make_task(task, plant={**chosen, **parameters})
    return task.model()


def _jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    # The cube root of machine precision balances truncation against rounding.
    steps = 6e-6 * np.where(np.abs(point) < 1e-9, 1.0, np.abs(point))
    return np.column_stack(
        [(function(point + nudge) - function(point - nudge)) / (2 * nudge.sum()) for nudge in np.diag(steps)]
    )
