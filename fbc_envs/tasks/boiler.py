"""What the two boiler tasks share. Figures are for the standard site, and scale with a user's plant."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from fbc_envs.linear import LinearModel, linearize
from fbc_envs.plant_file import read_site
from fbc_envs.plants.boiler import Boiler, burn, furnace_fields, sample, settle
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import wander, wandering
from fbc_envs.runtime.records import Record
from fbc_envs.signals import Panel, Signal, Signals
from fbc_envs.task import Outcome, PlantChoice
from fbc_envs.tasks.loop import LoopTask, begin_loop, close_loop, feed

DRIFT_CHANNEL = 1
DRIFT_MEMORY = 600.0  # s
SHIFTED_DRIFT = 1.5


@kernel
def set_furnace(setup: Record, episode: Record, gain: float, t1: float, t2: float, t3: float, dead: float) -> None:
    """Give the episode's furnace the nominal parameters times these factors."""
    nominal = setup.boiler
    sample(
        episode.hidden.furnace,
        gain * nominal.gain,
        t1 * nominal.t1,
        t2 * nominal.t2,
        t3 * nominal.t3,
        dead * nominal.dead_time,
        setup.period,
    )


@kernel
def begin_boiler(setup: Record, episode: Record) -> None:
    """Start at rest at the operating point."""
    hidden, nominal = episode.hidden, setup.boiler
    settle(hidden.furnace, 0.0)
    hidden.drift = hidden.offset = 0.0
    begin_loop(setup, episode, nominal.rest_temperature, nominal.rest_temperature, nominal.rest_fuel)


@kernel
def advance_boiler(setup: Record, episode: Record) -> Outcome:
    """Burn the action's fuel, with the unmeasured heat, for one period."""
    hidden, nominal = episode.hidden, setup.boiler
    before = nominal.rest_temperature + hidden.furnace.rise
    fed = feed(setup, episode)
    rise = burn(hidden.furnace, episode.step, fed - nominal.rest_fuel, hidden.drift + hidden.offset)
    hidden.drift = wander(setup.drift, hidden.drift, episode.key, DRIFT_CHANNEL, episode.step)
    after = nominal.rest_temperature + rise
    return close_loop(setup, episode, fed, before, after, after)


@kernel
def report(setup: Record, episode: Record) -> tuple[float, ...]:
    hidden = episode.hidden
    temperature = setup.boiler.rest_temperature + hidden.furnace.rise
    return temperature, episode.loop.setpoint, hidden.feeder, hidden.drift + hidden.offset


class BoilerTask(LoopTask):
    plant_class = Boiler
    reference = "imc-pid"
    scenarios = ("paper",)

    seconds: ClassVar[float]
    usual_error: ClassVar[float]
    setpoint_reach: ClassVar[float]
    """How far a set point may lie from the operating point, in K."""
    drift: ClassVar[float]
    """The standard deviation of the unmeasured heat, in K of steady temperature."""
    longest_dead_time: ClassVar[float]
    """The largest factor on the dead time in any split."""

    def nominal_plant(self, choice: PlantChoice) -> Boiler:
        boiler, self.site = read_site(choice)
        return boiler

    def configure(self) -> None:
        site, rest, size = self.site, self.plant.parameters.rest_temperature, self.site.output_scale
        self.period = site.period
        self.steps = round(self.seconds * site.time_scale / site.period)
        self.noise = site.noise
        self.error_scale = 10 * size
        self.limits = (rest - 120 * size, rest + 80 * size)
        self.trip_limits = (rest - 170 * size, rest + 130 * size)
        self.setpoints = (rest - self.setpoint_reach * size, rest + self.setpoint_reach * size)
        temperature = Signal("bed_temperature", "°C", rest, 40 * size)
        fuel = Signal.spanning("fuel", "%", site.fuel_low, site.fuel_high)
        self.configure_loop(temperature, fuel, self.usual_error * size)
        self.reported = Signals(temperature, Signal("setpoint", "°C"), fuel, Signal("heat_disturbance", "K"))
        self.panels = (*self.panels, Panel("heat_disturbance"))

    def model(self) -> LinearModel:
        linear = linearize(self.plant)
        return dataclasses.replace(
            linear,
            C=np.vstack([linear.C, linear.C]),
            D=np.vstack([linear.D, linear.D]),
            outputs=["measured_temperature", "bed_temperature"],
            rest_outputs=np.repeat(linear.rest_outputs, 2),
        )

    def setup(self) -> dict[str, Any]:
        drift = self.drift * self.site.output_scale * (SHIFTED_DRIFT if self.shifted else 1.0)
        return {
            "loop": self.loop_setup(),
            "boiler": self.plant.parameters,
            "drift": wandering(drift, DRIFT_MEMORY * self.site.time_scale, self.period),
            "size": self.site.output_scale,
            "steps_per_second": self.site.time_scale / self.period,
            "paper": self.scenario == "paper",
        }

    def state(self) -> dict[str, Any]:
        furnace = furnace_fields(self.longest_dead_time * self.plant.dead_time, self.period)
        hidden = {"feeder": 0.0, "drift": 0.0, "offset": 0.0, "next_event": 0, "furnace": furnace}
        return {"loop": self.loop_state(), "hidden": hidden}
