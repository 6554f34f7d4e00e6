"""`from_model`: a set-point task from a model of the user's own."""

import dataclasses
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fbc_envs.errors import InputError, nearest, whole_number
from fbc_envs.plants.parameters import finite_number
from fbc_envs.runtime.records import Array
from fbc_envs.task import MAX_STEPS, Task
from fbc_envs.tasks.boiler.plant_file import PlantFile, read_plant_file
from fbc_envs.tasks.model import arguments
from fbc_envs.tasks.model.scales import scales
from fbc_envs.tasks.model.specification import Specification, nominal_parameters
from fbc_envs.tasks.model.starts import Started, from_function, from_system
from fbc_envs.tasks.model.steady import Reach
from fbc_envs.tasks.model.systems import is_system, read_system, with_a_state
from fbc_envs.tasks.model.task import ModelTask, task_class

Sizes = float | Mapping[str, float]
_RESPONSES, _STEPS = 12, (200, 5000)  # An episode lasts this many response times, within these numbers of steps,
_DELAYS = 36  # but at least this many delays, since no controller can gain anything within one.
_CHANGES = 4  # Each set point and each disturbance changes about this often in it.
_REFERENCES = ("pid", "lqg", "mpc", "hold")


def from_model(
    model: Any,
    *,
    period: float | None = None,
    inputs: Mapping[str, tuple[float, float]] | None = None,
    outputs: Mapping[str, tuple[float, float] | float] | None = None,
    steps: int | None = None,
    dead_time: ArrayLike = 0,
    noise: Sizes = 0,
    disturbance: Sizes | None = None,
    uncertainty: Sizes = 0.1,
    movement: float = 0.1,
    states: Mapping[str, float] | None = None,
    parameters: Mapping[str, float] | None = None,
    measure: Callable[[Array], Any] | None = None,
    operating_point: Mapping[str, float] | None = None,
    limits: Mapping[str, tuple[float, float]] | None = None,
    units: Mapping[str, str] | None = None,
    name: str | None = None,
    reference: str | None = None,
) -> Task:
    """A task in which a model's outputs must follow random set-point steps, against disturbances of its inputs.

    A step costs period × (Σ (error / half the set point's range)² + `movement` × Σ (move / half the input's range)²).
    Times are in the model's own unit, which the package calls seconds.

    Args:
        model: A python-control or SciPy system, continuous or discrete; `(num, den)`, `(A, B, C, D)` or a table of
            systems with a row per output; a function `rates(x, u)` that returns dx/dt; or the path of a plant file
            from `fbc fit`, which takes no other argument.
        period: Seconds per step.
        inputs: The actuator limits (low, high) by name, in the order of u.
        outputs: The range (low, high) of each set point by name, in the model's order. One number fixes it.
        steps: Steps per episode; by default twelve response times within 200 to 5,000 steps, or 36 dead times.
        dead_time: In seconds: one number, one for each input, or for a linear model a table of outputs × inputs.
        noise: The standard deviation of each measurement, in its unit: one number, or numbers by name.
        disturbance: The largest step that is added to each input, in its unit: one number, or numbers by name. By
            default it would move an output by about a quarter of its set point's range.
        uncertainty: The share by which an episode's gains, time scale and dead time may differ from the model's, up
            to 0.45. Shares by name can also cover `parameters`.
        movement: The weight of the inputs' moves in the cost.
        states: For a function: each state's first value by name, in the order of x.
        parameters: For a function `rates(x, u, p)`: the nominal values by name, in the order of p. `plant=` and
            `randomize=` can then change them.
        measure: For a function: `measure(x)` gives the outputs. Without it, each output is the state of its name.
        operating_point: For a linear model: the inputs and outputs, by name, from which it counts. The default is 0.
        limits: By output, the (low, high) outside which the plant trips. By default only a runaway trips it.
        units: The unit of any signal by name, for charts.
        name: The task's id is `model/NAME-v0`; by default NAME is made of the outputs' names.
        reference: The controller whose cost is the unit of the score: `pid`, `lqg`, `mpc` or `hold`. By default it is
            the cheapest of the first three that is stable with its default settings.

    Returns:
        The task on the `train` split. With `uncertainty=0, disturbance=0, noise=0` it runs the bare model.

    Raises:
        InputError: If the model is improper, does not match the names, cannot reach its set points, returns a NaN, is
            too stiff, or is far too fast for the period; or if an argument is not of its kind.

    Warns:
        InputWarning: If Numba cannot compile the function, which then runs as plain Python.
    """
    if isinstance(model, str | os.PathLike):
        given, defaults = dict(locals()), from_model.__kwdefaults__ or {}
        if changed := [key for key, default in defaults.items() if repr(given[key]) != repr(default)]:
            raise InputError(f"a plant file holds its own figures, so it takes no {', '.join(changed)}")
        return _from_file(Path(model))()
    if period is None or inputs is None or outputs is None:
        raise InputError("a model needs period=SECONDS, inputs={name: (low, high)} and outputs={name: (low, high)}")
    period = finite_number("period", period)
    if period <= 0:
        raise InputError(f"period must be above 0 s, not {period:g}")
    reach = Reach(
        *arguments.ranges("inputs", inputs, may_be_fixed=False),
        *arguments.ranges("outputs", outputs, may_be_fixed=True),
    )
    if reference not in (None, *_REFERENCES):
        raise nearest("reference", reference, _REFERENCES)
    own = arguments.values("parameters", parameters) if parameters else {}
    arguments.refuse_clashes(reach.inputs, reach.outputs, own)
    delays = arguments.dead_times(dead_time, len(reach.outputs), len(reach.inputs), period)
    if callable(model) and not is_system(model) and not hasattr(model, "ninputs"):
        if operating_point is not None:
            raise InputError("operating_point is for a linear model; a function starts at its states")
        started = from_function(model, measure, states, own, reach, delays, period)
    else:
        if states is not None or own or measure is not None:
            raise InputError("states, parameters and measure are for a function rates(x, u), not for a linear model")
        started = from_system(model, reach, delays, period, operating_point)
    responses = np.clip(_RESPONSES * started.scales.response_time / period, *_STEPS)
    usual_steps = round(max(responses, _DELAYS * started.scales.delay / period))
    steps = usual_steps if steps is None else whole_number("steps", steps, 1, MAX_STEPS)
    if disturbance is None:
        disturbance = np.minimum(started.scales.inputs / 2, np.ptp(reach.limits, axis=1) / 10).tolist()
    signals = [*reach.inputs, *reach.outputs, *(states or ())]
    specification = Specification(
        id=arguments.task_id(name, reach.outputs),
        equations=started.equations,
        reach=reach,
        rest=started.rest,
        rest_outputs=started.rest_outputs,
        scales=started.scales,
        period=period,
        steps=steps,
        hold=max(min(steps, usual_steps) / _CHANGES, len(reach.inputs) + len(reach.outputs)),
        noise=arguments.sizes("noise", noise, reach.outputs),
        disturbance=arguments.sizes("disturbance", disturbance, reach.inputs),
        uncertainty=_uncertainty(uncertainty, started, reach),
        movement=arguments.sizes("movement", movement, ["the inputs"]).item(),
        trip_limits=_trip_limits(limits, started, reach),
        units={each: str(arguments.by_name("units", units, signals).get(each, "-")) for each in signals},
        reference=reference,
    )
    return task_class(specification)()


def _uncertainty(given: Sizes, started: Started, reach: Reach) -> dict[str, float]:
    """One number covers the gains, and for a continuous model the time scale and the dead time."""
    equations, names = started.equations, list(nominal_parameters(started.equations, reach.inputs))
    left_out = ["time_scale"] * equations.discrete
    if not isinstance(given, Mapping):
        left_out += [*equations.own, *["dead_time"] * equations.discrete]
    names = [name for name in names if name not in left_out]
    shares = arguments.sizes("uncertainty", given, names, arguments.MOST_UNCERTAINTY)
    return dict(zip(names, shares.tolist(), strict=True))


def _trip_limits(given: Any, started: Started, reach: Reach) -> Array:
    known = np.column_stack([reach.setpoints, started.equations.start_output])
    needed = np.column_stack([known.min(axis=1), known.max(axis=1)])
    default = needed + started.runaway * started.scales.outputs[:, None] * [-1, 1]
    return arguments.trip_limits(given, reach.outputs, needed, default)


_files: dict[str, type[ModelTask]] = {}


def _from_file(path: Path) -> type[ModelTask]:
    """The same name and content give the same class."""
    file = read_plant_file(path)
    try:
        key = repr((path.stem, file.boiler.parameters, file.site, file.fitted()))
        if key not in _files:
            _files[key] = task_class(_file_specification(path.stem, file))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return _files[key]


def _file_specification(stem: str, file: PlantFile) -> Specification:
    """The set points' range is the scale that a fixed one would get from the room on the input's tighter side."""
    (num, den, dead_time), site, boiler = file.fitted(), file.site, file.boiler.parameters
    room = min(boiler.rest_fuel - site.fuel_low, site.fuel_high - boiler.rest_fuel)
    system = read_system((num, den), site.period)
    (half,) = scales(
        with_a_state(system, site.period), 0, site.period, np.array([[-room, room]]), np.zeros((1, 2))
    ).outputs
    labels = {role: label for role, label in (("input", site.input), ("output", site.output)) if label}
    task = from_model(
        (num, den),
        period=site.period,
        inputs={"input": (site.fuel_low, site.fuel_high)},
        outputs={"output": (boiler.rest_temperature - half, boiler.rest_temperature + half)},
        dead_time=dead_time,
        noise=site.noise,
        operating_point={"input": boiler.rest_fuel, "output": boiler.rest_temperature},
        units={role: label.unit for role, label in labels.items() if label.unit},
        name=re.sub(r"\W+", "-", stem).strip("-")[:100] or "plant",
    )
    titles = {role: label.name for role, label in labels.items()}
    made = cast(ModelTask, task).specification
    return dataclasses.replace(made, titles=titles, warning=file.untrusted, token=f"{made.token} file")
