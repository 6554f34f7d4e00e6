"""`fbc/Incinerator-v0`: hold the nonlinear furnace at its operating point while the waste wanders."""

import dataclasses
import functools
import math
from typing import Any, ClassVar, cast

import numpy as np

from fbc_envs.description import Wander
from fbc_envs.errors import InputError
from fbc_envs.linear import LinearModel, linearize
from fbc_envs.plants.incinerator.furnace import Inputs, Outputs, State, advanced, measure, steam_flow
from fbc_envs.plants.incinerator.plant import COLDEST_ARCH, EMPTY_GRATE, Incinerator
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.devices import actuate, read_sensor, split_cost, start_actuator
from fbc_envs.runtime.draws import either_sign, normal, wander, wandering
from fbc_envs.runtime.records import Array, Record
from fbc_envs.runtime.signals import Panel, Signal, Signals
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.incinerator.base import H1, H2, O2, STEAM, STEAM_DISTURBANCE, GrateTask
from fbc_envs.tasks.loop import step_cost

PLANT_CHANNEL, START_CHANNEL, HEAT_CHANNEL, MOISTURE_CHANNEL, NOISE_CHANNEL = range(5)
LOOPS = (H1, H2, O2, STEAM)
LEAST_ARCH, LEAST_O2 = 850.0, 6.0  # °C, %
NOISE = (0.005, 0.001, 0.1, 0.5)  # m, m, %, t/h
SMOOTHING = (60.0, 60.0, 10.0, 10.0)  # s; each of the two lags behind an error's smoothed value and trend
# Standard deviations of the plant's two waste inputs, calibrated to Table 3, and their correlation time in s.
WASTE, WASTE_MEMORY = {"heating_value_change": 0.053, "moisture_change": 0.03}, 1200.0
SHIFTED_WASTE, SHIFTED_MEMORY = 1.25, 600.0
# The relative distance of wall area and burn-out time from the nominal.
SPREADS, SHIFTED_SPREADS = {"wall": (0.0, 0.04), "burnout": (0.0, 0.1)}, {"wall": (0.08, 0.15), "burnout": (0.2, 0.4)}

_LOW, _HIGH = tuple(loop.low for loop in LOOPS), tuple(loop.high for loop in LOOPS)
_WEIGHTS = tuple(loop.tolerance**-2 for loop in LOOPS)
_SMOOTHING_GAINS = tuple(-math.expm1(-GrateTask.period / seconds) for seconds in SMOOTHING)


@kernel
def true_inputs(hidden: Record, flow: Any) -> Inputs:
    moisture_change = hidden.moisture_change + hidden.wet_waste
    return Inputs(flow[0], flow[1], flow[2], flow[3], hidden.heating_value_change, moisture_change)


@kernel
def true_state(hidden: Record) -> State:
    return State(hidden.h1, hidden.combustible_height, hidden.arch_temperature)


@kernel
def setpoint(setup: Record, episode: Record, i: int) -> float:
    return setup.setpoint[i] + episode.load_change * setup.per_load[i]


@kernel
def _settle_outputs(setup: Record, episode: Record, state: State, reading: int) -> None:
    """Keep a new state, its true errors and the instruments' reading of them."""
    hidden = episode.hidden
    hidden.h1, hidden.combustible_height, hidden.arch_temperature = state
    true: Outputs = measure(hidden.furnace, state, true_inputs(hidden, hidden.flow))
    outputs = (true.h1, true.h2, true.o2, true.steam + setup.steam_disturbance)
    for i in range(len(outputs)):
        hidden.output[i] = outputs[i]
        draw = normal(episode.key, NOISE_CHANNEL + i, reading)
        off_rest = read_sensor(setup, episode, i, reading, outputs[i] - setup.setpoint[i], setup.noise[i], draw)
        episode.error[i] = off_rest - episode.load_change * setup.per_load[i]


@kernel
def draw_furnace(setup: Record, episode: Record) -> None:
    hidden, key, wall, burnout = episode.hidden, episode.key, setup.spread.wall, setup.spread.burnout
    hidden.furnace = setup.furnace
    hidden.furnace.wall_area *= 1 + either_sign(key, PLANT_CHANNEL, 0, wall[0], wall[1])
    hidden.furnace.burnout_time *= 1 + either_sign(key, PLANT_CHANNEL, 1, burnout[0], burnout[1])


@kernel
def start_at_rest(setup: Record, episode: Record) -> None:
    """Start at the nominal operating point, just as a new load of waste reaches the fire."""
    hidden, key = episode.hidden, episode.key
    episode.load_change = hidden.wet_waste = 0.0
    hidden.heating_value_change = setup.deviation[0] * normal(key, START_CHANNEL, 0)
    hidden.moisture_change = setup.deviation[1] * normal(key, START_CHANNEL, 1)
    for i in range(len(_LOW)):
        episode.flow[i] = hidden.flow[i] = setup.rest_flow[i]
        start_actuator(setup, episode, i, setup.rest_flow[i])
    _settle_outputs(setup, episode, State(setup.rest[0], setup.rest[1], setup.rest[2]), 0)
    for i in range(len(_LOW)):
        episode.smoothed[i] = episode.twice_smoothed[i] = episode.error[i]


@kernel
def begin(setup: Record, episode: Record) -> None:
    draw_furnace(setup, episode)
    start_at_rest(setup, episode)


@kernel
def _ramp(setup: Record, episode: Record, i: int) -> tuple[float, float]:
    """Move one flow's command at the action's rate, as far as its range allows; give its move and the true flow's."""
    commanded, true = episode.flow[i], episode.hidden.flow[i]
    episode.flow[i] = min(max(commanded + episode.action[i] * setup.period, _LOW[i]), _HIGH[i])
    episode.hidden.flow[i] = actuate(setup, episode, i, episode.flow[i])
    return episode.flow[i] - commanded, episode.hidden.flow[i] - true


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    hidden, flow, key, period = episode.hidden, episode.hidden.flow, episode.key, setup.period
    ramps = (_ramp(setup, episode, 0), _ramp(setup, episode, 1), _ramp(setup, episode, 2), _ramp(setup, episode, 3))
    moves = (ramps[0][1], ramps[1][1], ramps[2][1], ramps[3][1])
    midway = (flow[0] - moves[0] / 2, flow[1] - moves[1] / 2, flow[2] - moves[2] / 2, flow[3] - moves[3] / 2)
    before = (hidden.output[0], hidden.output[1], hidden.output[2], hidden.output[3])
    state = advanced(hidden.furnace, true_state(hidden), true_inputs(hidden, midway), period)
    _settle_outputs(setup, episode, state, episode.step + 1)
    hidden.heating_value_change = wander(setup.heat, hidden.heating_value_change, key, HEAT_CHANNEL, episode.step)
    hidden.moisture_change = wander(setup.moisture, hidden.moisture_change, key, MOISTURE_CHANNEL, episode.step)

    cost = movement = travel = 0.0
    for i in range(len(ramps)):
        wanted, (commanded, moved) = setpoint(setup, episode, i), ramps[i]
        cost += _WEIGHTS[i] * step_cost(False, before[i] - wanted, hidden.output[i] - wanted, period)
        effort = (commanded / setup.rate_tolerance) ** 2 / period
        cost, movement = cost + effort, movement + effort
        travel += abs(moved) / (_HIGH[i] - _LOW[i])
        episode.smoothed[i] += _SMOOTHING_GAINS[i] * (episode.error[i] - episode.smoothed[i])
        episode.twice_smoothed[i] += _SMOOTHING_GAINS[i] * (episode.smoothed[i] - episode.twice_smoothed[i])
    tripped = state.arch_temperature < COLDEST_ARCH or state.h1 < EMPTY_GRATE
    if tripped:
        cost += (setup.steps - episode.step) * max(cost, setup.cold_arch_cost)
    split_cost(setup, episode, cost, movement)
    return Outcome(cost, travel, state.arch_temperature < LEAST_ARCH or hidden.output[2] < LEAST_O2, tripped)


@kernel
def _four(values: Any) -> tuple[float, float, float, float]:
    return values[0], values[1], values[2], values[3]


@kernel
def _trend(episode: Record, i: int) -> float:
    return (episode.smoothed[i] - episode.twice_smoothed[i]) * (1 / SMOOTHING[i])


@kernel
def observe(setup: Record, episode: Record) -> tuple[float, ...]:
    trends = (_trend(episode, 0), _trend(episode, 1), _trend(episode, 2), _trend(episode, 3))
    return (*_four(episode.error), *_four(episode.smoothed), *trends, *_four(episode.flow))


@kernel
def report(setup: Record, episode: Record) -> tuple[float, ...]:
    hidden = episode.hidden
    h1, h2, o2, steam = _four(hidden.output)
    heating_value = hidden.furnace.heating_value * (1 + hidden.heating_value_change)
    waste = (heating_value, max(hidden.furnace.moisture + true_inputs(hidden, hidden.flow).moisture_change, 0.0))
    heights = (setpoint(setup, episode, 0), setpoint(setup, episode, 1))
    gases = (setpoint(setup, episode, 2), setpoint(setup, episode, 3))
    return (h1, h2, steam, hidden.arch_temperature, o2, *heights, *gases, *_four(hidden.flow), *waste)


class IncineratorTask(GrateTask):
    id = "fbc/Incinerator-v0"
    summary = "Hold bed heights, O₂ and steam with four flows while the waste's heating value and moisture wander."
    difficulty = (
        "Four coupled flows hold the bed heights, the oxygen and the steam, on time scales from seconds to many "
        "minutes. The waste's heating value and moisture wander and are not measured, and every move is charged."
    )
    plant_class = Incinerator
    plant: Incinerator
    described_by = "fbc_envs.tasks.incinerator.description:Nonlinear"
    kernels = Kernels(begin, advance, observe, report)
    unrandomized_setup: ClassVar[tuple[str, ...]] = ("rest", "setpoint", "cold_arch_cost")  # The operating point.
    episodes_per_thread = 2048
    can_trip = True
    loops = LOOPS

    def configure(self) -> None:
        self.steps = 1800
        self.reward_scale = 1.25
        h1, _, arch = self._linear.rest_state
        if arch <= COLDEST_ARCH or h1 <= EMPTY_GRATE:
            raise InputError(
                f"with these parameters the furnace trips at its operating point: the arch is at {arch:.0f} °C "
                f"(the least is {COLDEST_ARCH:g}) and h1 at {h1:.3g} m (the least is {EMPTY_GRATE:g})"
            )
        self.configure_loops(0.02, 0.08, arch_temperature=(LEAST_ARCH,), o2=(LEAST_O2,))
        self.actuators = Signals(
            *(Signal.spanning(loop.input, self.flows[loop.input].unit, loop.low, loop.high) for loop in LOOPS)
        )
        self.sensors = {loop.output: 0.0 if self.scenario else noise for loop, noise in zip(LOOPS, NOISE, strict=True)}
        self.reported = Signals(*self.reported, Signal("heating_value", "J/kg"), Signal("moisture", "kg/kg"))
        self.panels = (*self.panels, Panel("heating_value"), Panel("moisture"))
        self._rest_outputs = self.model().rest_outputs[None]
        errors, rests = self.errors("error", 100.0), self.model().rest_inputs
        trends = zip(LOOPS, errors, (5e-5, 1e-5, 5e-3, 5e-2), strict=True)
        flows = zip(self.flows, rests.tolist(), (1.0, 3.0, 3.0, 3.0), strict=True)
        self.observations = Signals(
            *errors,
            *self.errors("smoothed_error", 100.0),
            *(Signal(f"{loop.output}_trend", f"{error.unit} per s", 0.0, size, 30.0) for loop, error, size in trends),
            *(Signal(flow.name, flow.unit, rest, size) for flow, rest, size in flows),
        )

    @functools.cached_property
    def _linear(self) -> LinearModel:
        return linearize(self.plant)

    def _model_from(self, inputs: list[str]) -> LinearModel:
        full, outputs = self._linear, [loop.output for loop in LOOPS]
        columns, rows = [full.inputs.index(name) for name in inputs], [full.outputs.index(name) for name in outputs]
        return dataclasses.replace(
            full,
            B=full.B[:, columns],
            C=full.C[rows],
            D=full.D[np.ix_(rows, columns)],
            inputs=inputs,
            outputs=outputs,
            rest_inputs=full.rest_inputs[columns],
            rest_outputs=full.rest_outputs[rows],
        )

    def model(self) -> LinearModel:
        return self._model_from([loop.input for loop in LOOPS])

    def waste_model(self) -> LinearModel:
        """The nominal model from the changes of heating value and moisture to the loops' outputs."""
        return self._model_from(list(WASTE))

    def waste_kicks(self) -> Array:
        """How one period's usual change of heating value and of moisture moves dx/dt: a column for each."""
        known = cast(dict[str, Wander], self.disturbances())
        return self.waste_model().B * [wandering(*known[name], self.period)["kick"] for name in WASTE]

    def setpoints(self, seen: Array) -> Array:
        """The loops' set points (episode, loop) for a batch of observations in physical units."""
        return self._rest_outputs.repeat(len(seen), axis=0)

    def setup(self) -> dict[str, Any]:
        model, furnace, live = self.model(), self.plant.parameters.furnace(), 0.0 if self.scenario else 1.0
        size, memory = (SHIFTED_WASTE, SHIFTED_MEMORY) if self.shifted else (live, WASTE_MEMORY)
        heat, moisture = (size * deviation for deviation in WASTE.values())
        spreads = SHIFTED_SPREADS if self.shifted else SPREADS
        cold_error = steam_flow(furnace, COLDEST_ARCH) - model.rest_outputs[LOOPS.index(STEAM)]
        return {
            "furnace": vars(furnace),
            "rest": model.rest_state,
            "rest_flow": model.rest_inputs,
            "setpoint": model.rest_outputs,
            "rate_tolerance": self.rate_tolerance,
            "per_load": np.zeros(len(LOOPS)),
            "noise": tuple(self.sensors.values()),
            "deviation": (heat, moisture),
            "heat": wandering(heat, memory, self.period),
            "moisture": wandering(moisture, memory, self.period),
            "spread": {name: live * np.array(spread) for name, spread in spreads.items()},
            "steam_disturbance": STEAM_DISTURBANCE if self.scenario else 0.0,
            "cold_arch_cost": self.period * (cold_error / STEAM.tolerance) ** 2,
        }

    def state(self) -> dict[str, Any]:
        """`flow` is as commanded, and `hidden.flow` is true. `load_change` and `wet_waste` move on the field task."""
        scalars, four = dict.fromkeys((*State._fields, *WASTE, "wet_waste"), 0.0), np.zeros(len(LOOPS))
        hidden = {**scalars, "output": four, "flow": four, "furnace": vars(self.plant.parameters.furnace())}
        shown = dict.fromkeys(("flow", "error", "smoothed", "twice_smoothed"), four)
        return {**shown, "load_change": 0.0, "hidden": hidden}

    def true_parameters(self, episodes: Any, drawn: dict[str, Array]) -> dict[str, Array]:
        return {name: episodes["hidden"]["furnace"][name] for name in drawn}
