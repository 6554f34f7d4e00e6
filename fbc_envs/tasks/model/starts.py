"""A user's model as equations that start where its episodes do, with the steady state for its controllers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fbc_envs.errors import InputError, nearest
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.model import arguments
from fbc_envs.tasks.model.equations import Equations
from fbc_envs.tasks.model.function import FunctionEquations
from fbc_envs.tasks.model.linear import LinearEquations
from fbc_envs.tasks.model.realisation import without_hidden_modes
from fbc_envs.tasks.model.scales import Scales, check_period, is_unstable, scales, state_sizes
from fbc_envs.tasks.model.steady import Point, Reach, holding, listed, outside
from fbc_envs.tasks.model.systems import System, check_states, read_system, with_a_state
from fbc_envs.tasks.model.user_function import UserFunction

# By default a plant trips this many scales from its set points. A function may be unstable at rest and yet bounded.
RUNAWAY_OF_SYSTEM, RUNAWAY_OF_FUNCTION = 20.0, 200.0


class Started(NamedTuple):
    """The fields are those of `Specification`, and `runaway` is how many scales away the plant trips by default."""

    equations: Equations
    rest: Point
    rest_outputs: Array
    scales: Scales
    runaway: float


def _first_setpoints(reach: Reach, outputs: Array) -> Array:
    """Each output's first value where that lies inside its set points' range, and otherwise the range's middle."""
    low, high = reach.setpoints.T
    return np.where((low < outputs) & (outputs < high), outputs, (low + high) / 2)


def _check_discrete(system: System, dead_time: Array, period: float) -> None:
    periods = dead_time / period
    if (abs(periods - periods.round()) > 1e-9).any():
        raise InputError(f"a discrete system's dead time must be whole periods of {period:g} s; a continuous one's not")
    if system.d[periods < 0.5].any():
        raise InputError(
            "the discrete system's output depends on its input of the same sample, which no controller can know yet: "
            "give it a dead time of one period, or give the continuous system"
        )


def from_system(model: Any, reach: Reach, dead_time: Array, period: float, operating_point: Any) -> Started:
    """It starts at its operating point, or at its first set points if the inputs' limits leave that out."""
    system = read_system(model, period)
    if system.d.shape != dead_time.shape:
        raise InputError(
            f"the system has {system.d.shape[1]} inputs and {len(system.d)} outputs, but {len(reach.inputs)} inputs "
            f"({', '.join(reach.inputs)}) and {len(reach.outputs)} outputs ({', '.join(reach.outputs)}) are named"
        )
    point = arguments.by_name("operating_point", operating_point, reach.inputs + reach.outputs)
    point = arguments.values("operating_point", point) if point else {}
    inputs, outputs = (np.array([point.get(name, 0.0) for name in names]) for names in (reach.inputs, reach.outputs))
    equations = LinearEquations(
        with_a_state(without_hidden_modes(system, period), period), dead_time, period, inputs, outputs
    )
    system, first, none = equations.system, _first_setpoints(reach, outputs), np.zeros(0)
    if system.discrete:
        _check_discrete(system, dead_time, period)
    else:
        check_period(system, dead_time.max(), period, integrated=False)
    rest = reach.hold(equations, none, Point(equations.start_state, inputs), first)
    reach.check_corners(equations, none, rest)
    if outside(inputs, reach.limits).any():
        equations.start_input, equations.start_output = rest.inputs, first
        rest = Point(equations.start_state, rest.inputs)
    found = scales(system, dead_time.max(), period, reach.limits, reach.setpoints)
    return Started(equations, rest, first, found, RUNAWAY_OF_SYSTEM if is_unstable(system, period) else np.inf)


def from_function(
    rates: Any, measure: Any, states: Any, own: Mapping[str, float], reach: Reach, dead_time: Array, period: float
) -> Started:
    """It starts at `states`, under the inputs that would hold the outputs there."""
    if states is None:
        raise InputError("a function needs states={name: first value}, in the order of x")
    states = arguments.values("states", states)
    check_states(len(states))
    equations = FunctionEquations(
        UserFunction(rates, "rates", 3 if own else 2, len(states), "states"),
        _measure(measure, list(states), reach.outputs),
        states,
        dict(own),
        dead_time,
        reach.limits,
    )
    values, guess = np.array([*own.values()]), Point(equations.start_state, equations.start_input)
    if not np.isfinite([*equations.rates(*guess, values), *equations.start_output]).all():
        where = f"{listed(list(states), guess.state)}, {listed(reach.inputs, guess.inputs)}"
        raise InputError(f"the model returns a NaN or an infinity at {where}")
    first = _first_setpoints(reach, equations.start_output)
    rest = reach.hold(equations, values, guess, first)
    system = equations.linear(*rest, values)
    check_period(system, dead_time.max(), period, integrated=True)
    reach.check_corners(equations, values, rest)
    there = holding(equations, values, guess, equations.start_output, reach.limits)
    equations.start_input = there.inputs if there and not outside(there.inputs, reach.limits).any() else rest.inputs
    found = scales(system, dead_time.max(), period, reach.limits, reach.setpoints)
    equations.sizes = state_sizes(system, period, found, np.maximum(abs(guess.state), abs(rest.state)))
    equations.try_compiling(rest.state + 0.01 * equations.sizes, reach.limits @ [0.4, 0.6])
    return Started(equations, rest, first, found, RUNAWAY_OF_FUNCTION)


def _measure(measure: Any, states: list[str], outputs: list[str]) -> UserFunction | tuple[int, ...]:
    if measure is not None:
        return UserFunction(measure, "measure", 1, len(outputs), "outputs")
    for name in outputs:
        if name not in states:
            raise InputError(f"an output is a state unless measure= gives it: {nearest('state', name, states)}")
    return tuple(map(states.index, outputs))
