"""What the solar-bed tasks share.

The paper's model is first order without delay, so infinite gain would win. The tasks add a burn-out lag, a
thermocouple lag and noise, all assumed.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.linear import LinearModel, linearize
from fbc_envs.plants.solar_bed import FEEDER_RANGE, TRIP_RANGE, SolarBed, balancing_fuel, heated, net_heat
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.devices import read_sensor
from fbc_envs.runtime.draws import uniform, wander, wandering
from fbc_envs.runtime.records import Array, Record
from fbc_envs.runtime.signals import Panel, Signal, Signals
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.loop import LoopTask, begin_loop, close_loop, feed, observe_loop
from fbc_envs.tasks.loop_quiet import begin_case, step_setpoint

PLANT_CHANNEL, LOAD_CHANNEL = 1, 2
PYRHELIOMETER = 1  # The second sensor.
SETPOINT, FULL_SUN, PAPER_LOAD, PAPER_EVENT = 1177.0, 750.0, 8000.0, 1000.0  # K, W/m², W, s: section 5.2
BURNOUT_LAG, SENSOR_LAG = 30.0, 20.0  # s
LOAD = (8000.0, 10000.0)  # W; the range of Fig. 6
MIDDLE_LOAD = sum(LOAD) / 2
LOAD_DEVIATION, LOAD_MEMORY = 400.0, 1500.0  # W, s
# Factors on the nominal. The feeder must carry the full load without sun, so a shifted fuel is richer, not poorer.
BEDS = {"mass": (30 / 35, 40 / 35), "heating_value": (0.96, 1.04), "lags": (1.0, 1.0)}
SHIFTED_BEDS = {"mass": (0.65, 0.85), "heating_value": (1.05, 1.12), "lags": (1.1, 1.5)}
PAPER_BED = dict.fromkeys(BEDS, (1.0, 1.0))
_SUN_GAIN = -math.expm1(-1 / 3)  # The irradiance's change is taken against its mean over three steps.


@kernel
def lag(record: Record, seconds: float, period: float) -> None:
    """A first-order lag: what is left of a gap after one period, and on average during it."""
    record.kept = math.exp(-period / seconds)
    record.mean = (1 - record.kept) * seconds / period


@kernel
def burn_out(burnout: Record, burning: Any, fuel: Any) -> tuple[Any, Any]:
    """The burn rate after one period of feeding `fuel`, and its mean over that period."""
    unburnt = burning - fuel
    return fuel + burnout.kept * unburnt, fuel + burnout.mean * unburnt


@kernel
def sense(sensor: Record, sensed: float, before: float, after: float) -> float:
    """The thermocouple's exact response to a temperature that moves linearly for one period."""
    return after + sensor.kept * (sensed - before) - sensor.mean * (after - before)


@kernel
def shine(setup: Record, episode: Record, now: int, irradiance: float) -> None:
    """Set the coming period's irradiance, which is measured without lag or noise."""
    episode.hidden.irradiance = irradiance
    episode.irradiance = read_sensor(setup, episode, PYRHELIOMETER, now, irradiance, 0.0, 0.0)


@kernel
def begin_bed(setup: Record, episode: Record, setpoint: float, irradiance: float) -> None:
    """Draw a bed and its load, and start at rest at the set point."""
    hidden, key, draw = episode.hidden, episode.key, setup.draw
    hidden.bed = setup.bed
    hidden.bed.bed_mass *= uniform(key, PLANT_CHANNEL, 0, draw.mass[0], draw.mass[1])
    hidden.bed.heating_value *= uniform(key, PLANT_CHANNEL, 1, draw.heating_value[0], draw.heating_value[1])
    lag(hidden.burnout, BURNOUT_LAG * uniform(key, PLANT_CHANNEL, 2, draw.lags[0], draw.lags[1]), setup.period)
    lag(hidden.sensor, SENSOR_LAG * uniform(key, PLANT_CHANNEL, 3, draw.lags[0], draw.lags[1]), setup.period)
    hidden.load = hidden.mean_load = uniform(key, PLANT_CHANNEL, 4, setup.mean_load[0], setup.mean_load[1])
    hidden.drift = 0.0
    hidden.temperature = hidden.sensed = setpoint
    focused = min(irradiance, setup.most_irradiance)
    hidden.burning = min(max(balancing_fuel(hidden.bed, setpoint, focused, hidden.load), 0.0), FEEDER_RANGE)
    shine(setup, episode, 0, irradiance)
    episode.mean_irradiance = irradiance
    begin_loop(setup, episode, setpoint, setpoint, hidden.burning)


@kernel
def begin_quiet(setup: Record, episode: Record) -> None:
    setpoint, kick = begin_case(setup, episode)
    begin_bed(setup, episode, setpoint, setup.quiet_irradiance)
    episode.hidden.temperature += kick


@kernel
def advance_bed(setup: Record, episode: Record) -> Outcome:
    """Burn for one period under the irradiance last set."""
    hidden, fuel = episode.hidden, feed(setup, episode)
    hidden.burning, burnt = burn_out(hidden.burnout, hidden.burning, fuel)
    before, focused = hidden.temperature, min(hidden.irradiance, setup.most_irradiance)
    hidden.temperature = after = heated(hidden.bed, before, burnt, focused, hidden.load, setup.period)
    hidden.sensed = sense(hidden.sensor, hidden.sensed, before, after)
    hidden.drift = wander(setup.drift, hidden.drift, episode.key, LOAD_CHANNEL, episode.step)
    hidden.load = min(max(hidden.mean_load + hidden.drift, LOAD[0]), LOAD[1])
    episode.mean_irradiance += _SUN_GAIN * (episode.irradiance - episode.mean_irradiance)
    return close_loop(setup, episode, fuel, before, after, hidden.sensed)


@kernel
def advance_quiet(setup: Record, episode: Record) -> Outcome:
    outcome = advance_bed(setup, episode)
    step_setpoint(setup, episode)
    return outcome


@kernel
def observe(setup: Record, episode: Record) -> tuple[float, ...]:
    return (*observe_loop(setup, episode), episode.irradiance, episode.irradiance - episode.mean_irradiance)


@kernel
def report(setup: Record, episode: Record) -> tuple[float, ...]:
    hidden = episode.hidden
    return hidden.temperature, episode.loop.setpoint, hidden.feeder, hidden.irradiance, hidden.load


class SolarBedTask(LoopTask):
    plant_class = SolarBed
    reference = "pi"
    quiet_kernels = Kernels(begin_quiet, advance_quiet, observe, report)
    usual_error: ClassVar[float]
    beds: ClassVar[Mapping[str, tuple[float, float]]] = BEDS
    """The ranges of the drawn factors on the nominal bed, on every split but `shift`."""
    quiet_irradiance: ClassVar[float] = FULL_SUN / 2
    """The sun over the quiet task, in W/m²."""
    most_irradiance: ClassVar[float] = math.inf
    """Above this many W/m² the collector defocuses, and passes on no more."""
    irradiance_noise: ClassVar[float] = 0.0
    irradiance_lag: ClassVar[float] = 0.0
    """The deviation of the irradiance sensor's noise, in W/m², and its time constant, in s."""
    heating_value_drift: ClassVar[float] = 0.0
    heating_value_memory: ClassVar[float] = 900.0
    """The relative deviation with which the heating value wanders, and its correlation time, in s."""

    def configure(self) -> None:
        if net_heat(self.plant.parameters, TRIP_RANGE[1], 1.0, 0.0, 0.0) <= 0:
            raise InputError("with these parameters fuel cools the hot bed: raise heating_value or lower excess_air")
        self.period, self.steps = 10.0, 600
        self.noise = 0.0 if self.scenario else 1.0
        self.error_scale = 10.0
        self.limits, self.trip_limits = (1100.0, 1280.0), TRIP_RANGE
        temperature = Signal("bed_temperature", "K", 1190.0, 40.0)
        fuel = Signal.spanning("fuel", "kg/s", 0.0, FEEDER_RANGE)
        sun = Signal("irradiance", "W/m²", 400.0, 400.0)
        self.configure_loop(temperature, fuel, self.usual_error, sun, Signal("irradiance_change", "W/m²", 0.0, 200.0))
        self.sensors = {**self.sensors, sun.name: 0.0 if self.is_quiet else self.irradiance_noise}
        self.reported = Signals(temperature, Signal("setpoint", "K"), fuel, sun, Signal("engine_load", "W"))
        self.panels = (*self.panels, Panel("irradiance"), Panel("engine_load"))

    def model(self) -> LinearModel:
        # Half sun and the middle load lie midway between the fuel rates that the tasks need.
        irradiance, load = FULL_SUN / 2, MIDDLE_LOAD
        fuel = min(max(balancing_fuel(self.plant.parameters, SETPOINT, irradiance, load), 1e-5), FEEDER_RANGE)
        bed = linearize(self.plant, {"fuel": fuel, "irradiance": irradiance, "engine_load": load})
        (pole,), (by_fuel, by_sun, _), (temperature,) = bed.A[0], bed.B[0], bed.rest_state
        burnout, sensor = 1 / BURNOUT_LAG, 1 / SENSOR_LAG
        return LinearModel(
            A=np.array([[-burnout, 0, 0], [by_fuel, pole, 0], [0, sensor, -sensor]]),
            B=np.array([[burnout, 0], [0, by_sun], [0, 0]]),
            C=np.array([[0.0, 0, 1], [0, 1, 0]]),
            D=np.zeros((2, 2)),
            states=["burning", "bed_temperature", "measured_temperature"],
            inputs=["fuel", "irradiance"],
            outputs=["measured_temperature", "bed_temperature"],
            rest_state=np.array([fuel, temperature, temperature]),
            rest_inputs=np.array([fuel, irradiance]),
            rest_outputs=np.array([temperature, temperature]),
        )

    def setup(self) -> dict[str, Any]:
        beds, deviation = (SHIFTED_BEDS, 1.5 * LOAD_DEVIATION) if self.shifted else (self.beds, LOAD_DEVIATION)
        loads = (LOAD[0] + LOAD_DEVIATION, LOAD[1] - LOAD_DEVIATION)
        if self.scenario or self.is_quiet:
            beds, deviation, loads = PAPER_BED, 0.0, (MIDDLE_LOAD if self.is_quiet else PAPER_LOAD,) * 2
        return {
            **super().setup(),
            "bed": self.plant.parameters,
            "draw": beds,
            "mean_load": loads,
            "drift": wandering(deviation, LOAD_MEMORY, self.period),
            "most_irradiance": self.most_irradiance,
            "quiet_irradiance": self.quiet_irradiance,
            "paper": self.scenario is not None,
        }

    def state(self) -> dict[str, Any]:
        blank = {"kept": 0.0, "mean": 0.0}
        names = ("temperature", "sensed", "feeder", "burning", "irradiance", "load", "mean_load", "drift")
        scalars = dict.fromkeys(names, 0.0)
        hidden = {**scalars, "next_event": 0, "burnout": blank, "sensor": blank, "bed": self.plant.parameters}
        hidden["last_event"] = 0
        return {"loop": self.loop_state(), "irradiance": 0.0, "mean_irradiance": 0.0, "hidden": hidden}

    def true_parameters(self, episodes: Any, drawn: dict[str, Array]) -> dict[str, Array]:
        return {name: episodes["hidden"]["bed"][name] for name in drawn}
