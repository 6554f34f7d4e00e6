"""What the single-loop tasks share: one temperature held by one feeder, charged by ISE or IAE."""

import math
import re
from abc import abstractmethod
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from fbc_envs.errors import nearest
from fbc_envs.linear import LinearModel
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.devices import actuate, movement_cost, read_sensor, split_cost, start_actuator
from fbc_envs.runtime.draws import normal
from fbc_envs.runtime.records import Record
from fbc_envs.runtime.signals import Panel, Signal, Signals
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.loop_quiet import SingleLoop

NOISE_CHANNEL = 0
FEEDER = THERMOCOUPLE = 0  # The first actuator and the first sensor.
# The observed history is three exponential means of temperature and of fuel, over this many steps.
MEMORIES = {"short": 3, "medium": 10, "long": 30}
_MEAN_GAINS = tuple(-math.expm1(-1 / steps) for steps in MEMORIES.values())
# The integrated error is shown in units of `error_scale` for this many steps, and stops at three such units.
_INTEGRAL_STEPS, _INTEGRAL_BOUND = 50, 3.0


@kernel
def step_cost(absolute: bool, before: float, after: float, period: float) -> float:
    """ISE or IAE over one period, for an error that moves linearly from `before` to `after`."""
    if not absolute:
        return period * (1 / 3) * (before * before + before * after + after * after)
    if before * after >= 0:
        return period * abs(before + after) / 2
    return period * (before * before + after * after) / (2 * abs(before - after))


@kernel
def _read_thermocouple(setup: Record, episode: Record, now: int, sensed: float) -> float:
    draw = normal(episode.key, NOISE_CHANNEL, now)
    return read_sensor(setup, episode, THERMOCOUPLE, now, sensed, setup.loop.noise, draw)


@kernel
def begin_loop(setup: Record, episode: Record, setpoint: float, temperature: float, fuel: float) -> None:
    """Start the feeder and the instruments at rest."""
    loop = episode.loop
    loop.setpoint, loop.fuel, loop.integral = setpoint, fuel, 0.0
    episode.hidden.feeder = fuel
    start_actuator(setup, episode, FEEDER, fuel)
    loop.measured = _read_thermocouple(setup, episode, 0, temperature)
    for j in range(len(_MEAN_GAINS)):
        loop.mean_temperature[j], loop.mean_fuel[j] = loop.measured, fuel


@kernel
def feed(setup: Record, episode: Record) -> float:
    """The fuel that the feeder delivers in this period."""
    return actuate(setup, episode, FEEDER, episode.action[0])


@kernel
def close_loop(setup: Record, episode: Record, fed: float, before: float, after: float, sensed: float) -> Outcome:
    """Charge a step in which the fuel `fed` took the true temperature from `before` to `after`, and read the sensor."""
    limits, loop, fuel = setup.loop, episode.loop, episode.action[0]
    cost = step_cost(limits.absolute, loop.setpoint - before, loop.setpoint - after, setup.period)
    tripped = not limits.trip_low <= after <= limits.trip_high
    if tripped:
        worst = limits.trip_error
        cost += (setup.steps - episode.step) * step_cost(limits.absolute, worst, worst, setup.period)
    travel = abs(fed - episode.hidden.feeder) * limits.per_range
    movement = movement_cost(setup, episode, travel)
    cost += movement
    split_cost(setup, episode, cost, movement)
    episode.hidden.feeder, loop.fuel = fed, fuel
    loop.measured = _read_thermocouple(setup, episode, episode.step + 1, sensed)
    integral = loop.integral + (loop.setpoint - loop.measured) * setup.period
    loop.integral = min(max(integral, -limits.integral_bound), limits.integral_bound)
    for j in range(len(_MEAN_GAINS)):
        loop.mean_temperature[j] += _MEAN_GAINS[j] * (loop.measured - loop.mean_temperature[j])
        loop.mean_fuel[j] += _MEAN_GAINS[j] * (fuel - loop.mean_fuel[j])
    return Outcome(cost, travel, not limits.low <= after <= limits.high, tripped)


@kernel
def observe_loop(setup: Record, episode: Record) -> tuple[float, ...]:
    """The observations of `LoopTask.configure_loop`, in its order."""
    loop = episode.loop
    return (
        loop.measured,
        loop.setpoint,
        loop.setpoint - loop.measured,
        loop.integral,
        loop.fuel,
        loop.measured - loop.mean_temperature[0],
        loop.measured - loop.mean_temperature[1],
        loop.measured - loop.mean_temperature[2],
        loop.mean_fuel[0],
        loop.mean_fuel[1],
        loop.mean_fuel[2],
    )


@kernel
def reschedule(episode: Record, step: int, earliest: int) -> bool:
    """For `Task.redraws`: move the next event to `step`, unless that is before the `earliest` that the past allows."""
    if episode.hidden.next_event < earliest:  # It has happened, or has been announced.
        return True
    if step >= earliest:
        episode.hidden.next_event = step
    return step >= earliest


class LoopTask(SingleLoop):
    """A task with one set point, one measurement (`bed_temperature`) and one action (`fuel`)."""

    default_options = MappingProxyType({"cost": "ise"})
    can_trip = True
    quiet_kernels: ClassVar[Kernels]
    movement_seconds: ClassVar[float] = 0.0
    """A feeder that crosses its range in this time costs as much, meanwhile, as the task's usual error."""

    noise: float
    """The standard deviation of the measurement's noise."""
    limits: tuple[float, float]
    """Outside these temperatures a step counts as a violation."""
    trip_limits: tuple[float, float]
    """Outside these temperatures the plant shuts down."""

    @abstractmethod
    def model(self) -> LinearModel:
        """The nominal model from `fuel`, then any measured disturbance, to the measured and the true temperature."""

    @property
    def move_charge(self) -> float:
        """What a step is charged for the square of the feeder's move, in the action's physical unit."""
        return self.movement_weight / (self.period * (2 * self.actions["fuel"].scale) ** 2)

    def configure_loop(self, temperature: Signal, fuel: Signal, usual_error: float, *measured: Signal) -> None:
        """Declare the signals and the cost, with the reward scaled so that an error of `usual_error` earns -1."""
        cost, unit, scale = self.options["cost"], temperature.unit.replace("°C", "K"), self.error_scale
        squared = f"{unit}²" if re.fullmatch(r"[°%]?[^\W\d²³]*", unit) else f"({unit})²"
        if cost not in ("ise", "iae"):
            raise nearest("cost", cost, ("ise", "iae"))
        self.cost_name = cost.upper() + " + movement" * bool(self.movement_seconds)
        self.cost_unit = f"{squared} s" if cost == "ise" else f"{unit} s"
        self.reward_scale = step_cost(cost == "iae", usual_error, usual_error, self.period)
        self.actions = self.actuators = Signals(fuel)
        self.movement_weight = self.reward_scale / self.period * self.movement_seconds**2
        self.sensors = {temperature.name: 0.0 if self.is_quiet else self.noise}
        if self.is_quiet:
            self.kernels, self.redraws = self.quiet_kernels, ()
        self.observations = Signals(
            temperature,
            Signal("setpoint", temperature.unit, temperature.centre, temperature.scale),
            Signal("error", unit, 0.0, scale, 30.0),
            Signal("error_integral", f"{unit} s", 0.0, scale * _INTEGRAL_STEPS * self.period, _INTEGRAL_BOUND),
            fuel,
            *(Signal(f"rise_{name}", unit, 0.0, scale * math.sqrt(steps / 30)) for name, steps in MEMORIES.items()),
            *(Signal(f"fuel_{name}", fuel.unit, fuel.centre, fuel.scale, 1.0) for name in MEMORIES),
            *measured,
        )
        self.panels = (Panel("bed_temperature", "setpoint", self.limits), Panel("fuel"))

    def setup(self) -> dict[str, Any]:
        (low, high), (trip_low, trip_high), (lowest, highest) = self.limits, self.trip_limits, self.setpoints
        loop = {
            "absolute": self.options["cost"] == "iae",
            "noise": float(self.sensors["bed_temperature"]),
            "low": float(low),
            "high": float(high),
            "trip_low": float(trip_low),
            "trip_high": float(trip_high),
            "trip_error": float(max(highest - trip_low, trip_high - lowest)),
            "per_range": 0.5 / self.actions["fuel"].scale,
            "integral_bound": _INTEGRAL_BOUND * self.observations["error_integral"].scale,
        }
        return {"loop": loop, **({"quiet": self.arguments["quiet"].fields()} if self.is_quiet else {})}

    @staticmethod
    def loop_state() -> dict[str, Any]:
        """The `loop` field of an episode: what the instruments show, and the fuel as commanded."""
        means = np.zeros(len(MEMORIES))
        scalars = dict.fromkeys(("setpoint", "measured", "integral", "fuel"), 0.0)
        return {**scalars, "mean_temperature": means, "mean_fuel": means}
