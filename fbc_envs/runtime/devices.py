"""The actuator and the instrument of every task, with their faults.

A task's records hold `fault_setup` and `fault_state` only where it has faults. Without them each function here is
compiled as its sound twin, which costs nothing. Sizes are data, so all faults of a task share one compiled variant.
"""

import functools
import math
from typing import Any

import numpy as np

from fbc_envs.runtime.compiling import kernel, only_with
from fbc_envs.runtime.draws import BIAS_CHANNEL, DRIFT_CHANNEL, DROPOUT_CHANNEL, SIZE_CHANNEL, uniform
from fbc_envs.runtime.faults import Ranges
from fbc_envs.runtime.records import Record
from fbc_envs.runtime.signals import Signals

COST_PARTS = ("tracking_cost", "movement_cost")
_LEAST_SLOTS = 64
_unless_sound = functools.partial(only_with, "fault_state")


def device_fields(
    ranges: Ranges, actuators: Signals, sensors: int, movement_weight: float
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `fault_setup` field of the setup, and the `fault_state` field of an episode."""
    each_actuator, each_sensor = np.zeros(len(actuators)), np.zeros(sensors)
    slots = max(_LEAST_SLOTS, 1 << int(ranges["delay"][1]).bit_length())
    setup = {
        **ranges,
        "low": actuators.low,
        "high": actuators.high,
        "span": 2 * actuators.scale,
        "movement_weight": float(movement_weight),
    }
    state = {
        **dict.fromkeys(("stroke", "stiction", "backlash", "actuator_gain", "noise", "dropout", "delay_part"), 0.0),
        "delay": 0,
        **dict.fromkeys(COST_PARTS, 0.0),
        **dict.fromkeys(("start", "target", "drive", "position"), each_actuator + np.nan),
        **dict.fromkeys(("bias", "drift", "reading"), each_sensor + np.nan),
        "commands": np.full((len(actuators), slots), np.nan),
    }
    return setup, state


@kernel
def _size(episode: Record, index: int, ends: Any) -> float:
    return uniform(episode.key, SIZE_CHANNEL, index, ends[0], ends[1])


@_unless_sound(lambda setup, episode: None)
def draw_faults(setup: Record, episode: Record) -> None:
    """Give a new episode the size of each fault."""
    ranges, state, key = setup.fault_setup, episode.fault_state, episode.key
    stroke_time = _size(episode, 0, ranges.stroke_time)
    state.stroke = setup.period / stroke_time if stroke_time > 0 else math.inf  # ranges per period
    state.stiction, state.backlash = _size(episode, 1, ranges.stiction), _size(episode, 2, ranges.backlash)
    state.delay = int(uniform(key, SIZE_CHANNEL, 3, ranges.delay[0], ranges.delay[1] + 1))
    state.actuator_gain = _size(episode, 4, ranges.actuator_gain)
    state.noise, state.dropout = _size(episode, 5, ranges.noise), _size(episode, 6, ranges.dropout)
    bias, drift = _size(episode, 7, ranges.bias), _size(episode, 8, ranges.drift) / setup.steps
    for sensor in range(len(state.bias)):
        state.bias[sensor] = math.copysign(bias, uniform(key, BIAS_CHANNEL, sensor, -1.0, 1.0))
        state.drift[sensor] = math.copysign(drift, uniform(key, DRIFT_CHANNEL, sensor, -1.0, 1.0))


@_unless_sound(lambda setup, episode, actuator, position: None)
def start_actuator(setup: Record, episode: Record, actuator: int, position: float) -> None:
    """In `begin`: put actuator number `actuator` at rest at `position`, in the middle of its backlash."""
    state = episode.fault_state
    state.start[actuator] = state.target[actuator] = state.drive[actuator] = state.position[actuator] = position


@_unless_sound(lambda setup, episode, actuator, command: command)
def actuate(setup: Record, episode: Record, actuator: int, command: float) -> float:
    """Once in each `advance`: the true position for this period, given the commanded one.

    The command passes the delay, the gain, the stops, the stiction, the rate limit and the backlash, in that order.
    """
    ranges, state = setup.fault_setup, episode.fault_state
    start, span = state.start[actuator], ranges.span[actuator]
    state.commands[actuator, _slot(state, episode.step)] = command
    sent, part = episode.step - state.delay, state.delay_part
    wanted = _command(state, actuator, sent)
    if part:  # Lagrange's rule on three commands; on two it would also damp the loop.
        older, oldest = _command(state, actuator, sent - 1), _command(state, actuator, sent - 2)
        wanted += part * (older - wanted) + part * (part - 1) / 2 * (wanted - 2 * older + oldest)
    wanted += (state.actuator_gain - 1) * (wanted - start)
    wanted = min(max(wanted, ranges.low[actuator]), ranges.high[actuator])
    target = wanted if abs(wanted - state.target[actuator]) >= state.stiction * span else state.target[actuator]
    drive = _within(target, state.drive[actuator], state.stroke * span)
    position = _within(state.position[actuator], drive, state.backlash * span / 2)
    state.target[actuator], state.drive[actuator], state.position[actuator] = target, drive, position
    return position


@kernel
def _slot(state: Record, step: int) -> np.uint64:
    return np.uint64(step & (state.commands.shape[1] - 1))


@kernel
def _command(state: Record, actuator: int, step: int) -> float:
    return state.commands[actuator, _slot(state, step)] if step >= 0 else state.start[actuator]


@kernel
def _within(value: float, centre: float, reach: float) -> float:
    return min(max(value, centre - reach), centre + reach)


@_unless_sound(lambda setup, episode, share: 0.0)
def movement_cost(setup: Record, episode: Record, share: float) -> float:
    """The charge for moving an actuator by this share of its range in one period: ∫ weight × rate² dt."""
    return setup.fault_setup.movement_weight * share * share / setup.period


@_unless_sound(lambda setup, episode, cost, movement: None)
def split_cost(setup: Record, episode: Record, cost: float, movement: float) -> None:
    """In `advance`: keep how much of the step's `cost` is the charge for `movement`."""
    episode.fault_state.tracking_cost, episode.fault_state.movement_cost = cost - movement, movement


@kernel
def cost_parts(episode: Record) -> tuple[float, float]:
    """The last step's `COST_PARTS`, for the report of a task that draws faults."""
    return episode.fault_state.tracking_cost, episode.fault_state.movement_cost


@_unless_sound(lambda setup, episode, sensor, now, value, deviation, draw: value + deviation * draw)
def read_sensor(
    setup: Record, episode: Record, sensor: int, now: int, value: float, deviation: float, draw: float
) -> float:
    """What sensor number `sensor` shows after `now` steps (0 in `begin`): if sound, `value + deviation * draw`.

    `deviation` is that of its noise, and `draw` a standard normal number from one of the task's own channels.
    """
    state = episode.fault_state
    index = now * len(state.reading) + sensor
    if now == 0 or state.dropout == 0 or uniform(episode.key, DROPOUT_CHANNEL, index, 0.0, 1.0) >= state.dropout:
        error = state.noise * draw + state.bias[sensor] + state.drift[sensor] * now
        state.reading[sensor] = value + deviation * error
    return state.reading[sensor]


def fault_sizes(states: Any, period: float, steps: int) -> dict[str, Any]:
    """The size of each fault in these episodes' `fault_state`, in the units of `faults=`."""
    plain = ("stiction", "backlash", "delay", "actuator_gain", "noise", "dropout")
    return {
        "stroke_time": period / states["stroke"],
        **{name: states[name] for name in plain},
        "bias": np.abs(states["bias"]).max(axis=1, initial=0.0),
        "drift": np.abs(states["drift"]).max(axis=1, initial=0.0) * steps,
    }


def unused(state: Any) -> tuple[Any, Any]:
    """Masks of the actuators and of the sensors that an episode's kernels left alone in its first step."""
    return np.isnan(state["start"] + state["commands"][:, 0]), np.isnan(state["reading"])
