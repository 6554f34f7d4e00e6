"""What the boiler tasks share. Figures are for the standard site, and scale with a user's plant."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fbc_envs.linear import LinearModel, linearize
from fbc_envs.plants.boiler import Boiler, burn, furnace_fields, sample, settle
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import wander, wandering
from fbc_envs.runtime.records import Array, Record
from fbc_envs.runtime.signals import Panel, Signal, Signals
from fbc_envs.task import Kernels, Outcome, PlantChoice
from fbc_envs.tasks.boiler.plant_file import MODEL_FIELDS, Label, read_site
from fbc_envs.tasks.loop import LoopTask, begin_loop, close_loop, feed, observe_loop
from fbc_envs.tasks.loop_quiet import begin_case, step_setpoint

DRIFT_CHANNEL = 1
DRIFT_MEMORY = 600.0  # s
SHIFTED_DRIFT = 1.5


@kernel
def set_furnace(setup: Record, episode: Record, gain: float, t1: float, t2: float, t3: float, dead: float) -> None:
    """Give the episode's furnace the nominal parameters times these factors."""
    nominal, true = setup.boiler, episode.hidden.boiler
    true.gain, true.t1, true.t2 = gain * nominal.gain, t1 * nominal.t1, t2 * nominal.t2
    true.t3, true.dead_time = t3 * nominal.t3, dead * nominal.dead_time
    sample(episode.hidden.furnace, true.gain, true.t1, true.t2, true.t3, true.dead_time, setup.period)


@kernel
def begin_boiler(setup: Record, episode: Record, rise: float, kick: float) -> None:
    """Start at rest with the set point `rise` above the operating point, and the bed `kick` above that."""
    hidden, nominal = episode.hidden, setup.boiler
    settle(hidden.furnace, rise)
    hidden.furnace.rise += kick
    hidden.drift = hidden.offset = 0.0
    hidden.last_event = 0
    setpoint = nominal.rest_temperature + rise
    begin_loop(setup, episode, setpoint, setpoint + kick, nominal.rest_fuel + rise / nominal.gain)


@kernel
def begin_quiet(setup: Record, episode: Record) -> None:
    setpoint, kick = begin_case(setup, episode)
    set_furnace(setup, episode, 1.0, 1.0, 1.0, 1.0, 1.0)
    begin_boiler(setup, episode, setpoint - setup.boiler.rest_temperature, kick)


@kernel
def advance_boiler(setup: Record, episode: Record) -> Outcome:
    """One period of the linear boiler."""
    fed = feed(setup, episode)
    return fire(setup, episode, fed, fed - setup.boiler.rest_fuel)


@kernel
def fire(setup: Record, episode: Record, fed: float, worth: float) -> Outcome:
    """Burn the fuel `fed`, which acts as `worth` above the operating point, and the unmeasured heat for one period."""
    hidden, nominal = episode.hidden, setup.boiler
    before = nominal.rest_temperature + hidden.furnace.rise
    rise = burn(hidden.furnace, episode.step, worth, hidden.drift + hidden.offset)
    hidden.drift = wander(setup.drift, hidden.drift, episode.key, DRIFT_CHANNEL, episode.step)
    after = nominal.rest_temperature + rise
    return close_loop(setup, episode, fed, before, after, after)


@kernel
def advance_quiet(setup: Record, episode: Record) -> Outcome:
    outcome = advance_boiler(setup, episode)
    step_setpoint(setup, episode)
    return outcome


@kernel
def report(setup: Record, episode: Record) -> tuple[float, ...]:
    hidden = episode.hidden
    temperature = setup.boiler.rest_temperature + hidden.furnace.rise
    return temperature, episode.loop.setpoint, hidden.feeder, hidden.drift + hidden.offset


def _unit(label: Label | None, standard: str) -> str:
    """The unit in a user's log, which is not the standard one just because the log names none."""
    return (label.unit or "units") if label else standard


class BoilerTask(LoopTask):
    plant_class = Boiler
    takes_plant_file = True
    reference = "imc-pid"
    scenarios: ClassVar[tuple[str, ...]] = ("paper",)
    quiet_kernels = Kernels(begin_quiet, advance_quiet, observe_loop, report)

    noisy_scenario: ClassVar[bool] = True
    seconds: ClassVar[float]
    usual_error: ClassVar[float]
    setpoint_reach: ClassVar[float]
    """How far a set point may lie from the operating point, in K."""
    drift: ClassVar[float]
    """The standard deviation of the unmeasured heat, in K of steady temperature."""
    factors: ClassVar[Mapping[str, tuple[float, float]]]
    """The ranges of the drawn factors on the nominal parameters, on every split but `shift`."""
    longest_dead_time: ClassVar[float]
    """The largest factor on the dead time in any split."""

    def nominal_plant(self, choice: PlantChoice) -> Boiler:
        boiler, self.site = read_site(choice)
        return boiler

    def configure(self) -> None:
        site, rest, size = self.site, self.plant.parameters.rest_temperature, self.site.output_scale
        self.period, self.warning = site.period, site.warning
        self.steps = round(self.seconds * site.time_scale / site.period)
        self.noise = site.noise if self.noisy_scenario or not self.scenario else 0.0
        self.error_scale = 10 * size
        self.limits = (rest - 120 * size, rest + 80 * size)
        self.trip_limits = (rest - 170 * size, rest + 130 * size)
        self.setpoints = (rest - self.setpoint_reach * size, rest + self.setpoint_reach * size)
        temperature = Signal("bed_temperature", _unit(site.output, "°C"), rest, 40 * size)
        fuel = Signal.spanning("fuel", _unit(site.input, "%"), site.fuel_low, site.fuel_high)
        self.configure_loop(temperature, fuel, self.usual_error * size)
        heat = Signal("heat_disturbance", self.observations["error"].unit)
        self.reported = Signals(temperature, Signal("setpoint", temperature.unit), fuel, heat)
        titled = zip(self.panels, (site.output, site.input), strict=True)
        self.panels = (
            *(dataclasses.replace(panel, title=label.name) if label else panel for panel, label in titled),
            Panel(heat.name, title="disturbance" if site.output else None),
        )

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
            **super().setup(),
            "boiler": self.plant.parameters,
            "drift": wandering(0.0 if self.is_quiet else drift, DRIFT_MEMORY * self.site.time_scale, self.period),
            "size": self.site.output_scale,
            "steps_per_second": self.site.time_scale / self.period,
            "paper": self.scenario == "paper",
        }

    def state(self) -> dict[str, Any]:
        furnace = furnace_fields(self.longest_dead_time * self.parameter_range("dead_time")[1], self.period)
        hidden = {"feeder": 0.0, "drift": 0.0, "offset": 0.0, "next_event": 0, "furnace": furnace, "last_event": 0}
        return {"loop": self.loop_state(), "hidden": {**hidden, "boiler": dict.fromkeys(MODEL_FIELDS, 0.0)}}

    def true_parameters(self, episodes: Any, drawn: dict[str, Array]) -> dict[str, Array]:
        return drawn | {name: episodes["hidden"]["boiler"][name] for name in MODEL_FIELDS}
