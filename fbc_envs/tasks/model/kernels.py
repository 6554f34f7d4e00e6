"""The kernels of a set-point task on any model.

Set points and disturbances change at random, with the same chance in every step. So an episode stores nothing about
its future, and a branch needs only a new key.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from numba.extending import overload
from numba.np.unsafe.ndarray import to_fixed_tuple

from fbc_envs.errors import InputError
from fbc_envs.runtime.compiling import KERNEL_OPTIONS, kernel
from fbc_envs.runtime.devices import actuate, read_sensor, start_actuator
from fbc_envs.runtime.draws import either_sign, normal, uniform
from fbc_envs.runtime.records import Array, Record
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.loop import step_cost
from fbc_envs.tasks.loop_quiet import begin_case
from fbc_envs.tasks.model.equations import DONE, FAILURES, NOT_FINITE, TOO_STIFF, Physics, fill_line, send

NOISE_CHANNEL, PARAMETER_CHANNEL, EVENT_CHANNEL, SETPOINT_CHANNEL, DISTURBANCE_CHANNEL = range(5)
RISE_STEPS = 3
_RISE_GAIN = -math.expm1(-1 / RISE_STEPS)
_NOT_FINITE, _TOO_STIFF = FAILURES[NOT_FINITE], FAILURES[TOO_STIFF]


def _values(field: Array) -> tuple[float, ...]:
    """An array of a record as a tuple."""
    return tuple(field)


@overload(_values, jit_options=KERNEL_OPTIONS)
def _compiled_values(field):  # type: ignore[no-untyped-def]
    (length,) = field.shape
    return lambda field: to_fixed_tuple(field, length)


@kernel
def _sense(setup: Record, episode: Record, now: int) -> None:
    loop = episode.loop
    for output in range(len(loop.measured)):
        draw = normal(episode.key, NOISE_CHANNEL, now * len(loop.measured) + output)
        true, noise = episode.hidden.outputs[output], setup.loop.noise[output]
        loop.measured[output] = read_sensor(setup, episode, output, now, true, noise, draw)


@kernel
def _start_input(setup: Record, episode: Record, source: int, value: float) -> None:
    episode.loop.command[source] = episode.loop.mean_command[source] = episode.hidden.position[source] = value
    episode.hidden.disturbance[source] = 0.0
    start_actuator(setup, episode, source, value)


@kernel
def _start_at_random(setup: Record, episode: Record) -> None:
    """Draw the plant, and put it where the model starts."""
    plant, model, given = episode.hidden.plant, setup.model, setup.loop
    for place in range(len(plant.parameters)):
        error = either_sign(episode.key, PARAMETER_CHANNEL, place, given.least_error[place], given.most_error[place])
        plant.parameters[place] = setup.parameters[place] * (1 + error)
    for place in range(len(plant.state)):
        plant.state[place] = model.start_state[place]
    for source in range(len(model.start_input)):
        _start_input(setup, episode, source, model.start_input[source])
        fill_line(model, plant, source, model.start_input[source])
    for output in range(len(given.first_setpoint)):
        episode.loop.setpoint[output] = given.first_setpoint[output]


@kernel
def _change_at_random(setup: Record, episode: Record) -> None:
    """After the first period every set point steps. Later, each set point and disturbance does so once in `hold`."""
    given, key, step = setup.loop, episode.key, episode.step
    outputs, inputs = len(episode.loop.setpoint), len(episode.loop.command)
    chosen = int(uniform(key, EVENT_CHANNEL, step, 0.0, given.hold))
    if step == 0 or chosen < outputs + inputs:
        for output in range(outputs):
            if step == 0 or chosen == output:
                low, high = given.setpoints[output, 0], given.setpoints[output, 1]
                episode.loop.setpoint[output] = uniform(key, SETPOINT_CHANNEL, step * outputs + output, low, high)
        if outputs <= chosen < outputs + inputs:
            most = given.disturbance[chosen - outputs]
            episode.hidden.disturbance[chosen - outputs] = uniform(key, DISTURBANCE_CHANNEL, step, -most, most)


@kernel
def _start_quiet(setup: Record, episode: Record) -> None:
    """The nominal plant at rest a kick away from the set point, with the actuator where the set point needs it."""
    plant, starts, case = episode.hidden.plant, setup.starts, episode.count % setup.quiet.cases
    episode.loop.setpoint[0], _ = begin_case(setup, episode)
    for place in range(len(plant.parameters)):
        plant.parameters[place] = setup.parameters[place]
    for place in range(len(plant.state)):
        plant.state[place] = starts.state[case, place]
    _start_input(setup, episode, 0, starts.actuator[case])
    fill_line(setup.model, plant, 0, starts.past[case])


@kernel
def _change_quiet(setup: Record, episode: Record) -> None:
    if episode.step == 0:
        episode.loop.setpoint[0] += setup.quiet.step[episode.count % setup.quiet.cases]


@kernel
def _drive(setup: Record, episode: Record) -> float:
    """Pass the action through the actuators into the plant, and charge for it. Gives the travel."""
    given, loop, hidden, travel, squares = setup.loop, episode.loop, episode.hidden, 0.0, 0.0
    for source in range(len(loop.command)):
        command = loop.command[source] = episode.action[source]
        loop.mean_command[source] += given.mean_gain * (command - loop.mean_command[source])
        position = actuate(setup, episode, source, command)
        share = abs(position - hidden.position[source]) * given.per_range[source]
        travel, squares, hidden.position[source] = travel + share, squares + share * share, position
        send(setup.model, hidden.plant, source, episode.step, position + hidden.disturbance[source])
    hidden.movement_cost = given.move_charge * squares
    return travel


@kernel
def _charge(setup: Record, episode: Record) -> bool:
    """Charge the errors on the way to `setup.loop.reached`, and take those outputs. Gives whether the plant trips."""
    given, hidden, cost, tripped = setup.loop, episode.hidden, 0.0, False
    for output in range(len(hidden.outputs)):
        reached, setpoint, per_scale = given.reached[output], episode.loop.setpoint[output], given.per_scale[output]
        within = min(max(reached, given.trip_limits[output, 0]), given.trip_limits[output, 1])
        tripped |= within != reached
        before, after = (setpoint - hidden.outputs[output]) * per_scale, (setpoint - within) * per_scale
        cost += step_cost(given.absolute, before, after, setup.period)
        hidden.outputs[output] = reached
    hidden.tracking_cost = cost + (setup.steps - episode.step) * given.trip_cost if tripped else cost
    return tripped


@kernel
def _remember(setup: Record, episode: Record) -> None:
    loop, given = episode.loop, setup.loop
    for output in range(len(loop.measured)):
        integral = loop.integral[output] + (loop.setpoint[output] - loop.measured[output]) * setup.period
        loop.integral[output] = min(max(integral, -given.integral_bound[output]), given.integral_bound[output])
        loop.rise[output] = (1 - _RISE_GAIN) * (loop.measured[output] - loop.mean_measured[output])
        loop.mean_measured[output] = loop.measured[output] - loop.rise[output]


@kernel
def _show_errors(episode: Record) -> None:
    loop = episode.loop
    for output in range(len(loop.error)):
        loop.error[output] = loop.setpoint[output] - loop.measured[output]


@kernel
def _observe(setup: Record, episode: Record) -> tuple[float, ...]:
    loop = episode.loop
    outputs = _values(loop.measured) + _values(loop.setpoint) + _values(loop.error) + _values(loop.integral)
    return outputs + _values(loop.rise) + _values(loop.command) + _values(loop.mean_command)


@kernel
def _report(setup: Record, episode: Record) -> tuple[float, ...]:
    hidden = episode.hidden
    outputs = _values(hidden.outputs) + _values(episode.loop.setpoint)
    costs = (hidden.tracking_cost, hidden.movement_cost)
    return outputs + _values(hidden.position) + _values(hidden.disturbance) + costs


@functools.cache
def kernels(physics: Physics, quiet: bool) -> Kernels:
    """The kernels for a model's physics: of the task itself, or of its `quiet` form."""
    prepare, move, read = physics
    start: Callable[[Any, Any], None] = _start_quiet if quiet else _start_at_random
    change: Callable[[Any, Any], None] = _change_quiet if quiet else _change_at_random

    @kernel
    def begin(setup: Record, episode: Record) -> None:
        hidden, loop = episode.hidden, episode.loop
        start(setup, episode)
        prepare(setup.model, hidden.plant, setup.period)
        read(setup.model, hidden.plant, -1, hidden.outputs)
        _sense(setup, episode, 0)
        for output in range(len(loop.measured)):
            loop.mean_measured[output], loop.integral[output], loop.rise[output] = loop.measured[output], 0.0, 0.0
        _show_errors(episode)
        hidden.tracking_cost = hidden.movement_cost = 0.0

    @kernel
    def advance(setup: Record, episode: Record) -> Outcome:
        hidden = episode.hidden
        travel = _drive(setup, episode)
        ending = move(setup.model, hidden.plant, episode.step, setup.period)
        read(setup.model, hidden.plant, episode.step, setup.loop.reached)
        tripped = _charge(setup, episode)
        if math.isnan(hidden.tracking_cost) or (ending == NOT_FINITE and not tripped):
            raise InputError(_NOT_FINITE)
        if ending != DONE and not tripped:
            raise InputError(_TOO_STIFF)
        _sense(setup, episode, episode.step + 1)
        _remember(setup, episode)
        change(setup, episode)
        _show_errors(episode)
        return Outcome(hidden.tracking_cost + hidden.movement_cost, travel, tripped, tripped)

    return Kernels(begin, advance, _observe, _report)
