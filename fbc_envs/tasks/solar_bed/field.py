"""`fbc/SolarBedField-v0`: hold the temperature under a real sky's statistics, with a worn feeder that costs to move."""

import math
from types import MappingProxyType
from typing import Any

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.devices import cost_parts, read_sensor
from fbc_envs.runtime.draws import normal, uniform, wander, wandering
from fbc_envs.runtime.records import Array, Record
from fbc_envs.runtime.signals import Panel, Signal, Signals
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.solar_bed.base import BEDS, PYRHELIOMETER, SETPOINT, advance_bed, begin_bed, observe, report
from fbc_envs.tasks.solar_bed.sky import (
    SKY_CHANNEL,
    SPELL_CHANNEL,
    CloudyTask,
    begin_spell,
    end_spell_after,
    first_irradiance,
    next_irradiance,
)

FIRST_SKY_CHANNEL, SUN_NOISE_CHANNEL, HEATING_VALUE_CHANNEL = 6, 7, 8
# Quantiles under cloud and in the sun, on 33 broken days of June and July 2024 at the Technical University of Denmark
# (direct normal irradiance, one-minute means, 08-15 UTC, split at 500 W/m²). Each row's two ends are assumed.
SPELL_SHARES, MINUTES = (0.0, 0.25, 0.5, 0.75, 0.9, 1.0), ((0.5, 1, 4, 11, 28, 60), (0.5, 1, 3, 6, 12, 30))
LEVEL_SHARES, LEVELS = (0.0, 0.1, 0.5, 0.9, 1.0), ((0.0, 0, 5, 318, 500), (500.0, 595, 819, 897, 950))  # W/m²
SUNNY_START = 0.33  # the share of the time that these spells give to the sun
EDGE = (5.0, 20.0)  # s
SKY = {"minute": 60.0, "edge": EDGE}  # s
SHIFTED_SKY = {"minute": 30.0, "edge": (2.0, 5.0)}
FIELD_BEDS = {**BEDS, "lags": (0.8, 1.25)}
SHIFTED_HEATING_VALUE = 1.5


@kernel
def _quantile(shares: tuple[float, ...], values: Array, share: float) -> float:
    knot = 1
    while shares[knot] < share:
        knot += 1
    part = (share - shares[knot - 1]) / (shares[knot] - shares[knot - 1])
    return values[knot - 1] + part * (values[knot] - values[knot - 1])


@kernel
def _spell_seconds(setup: Record, episode: Record, now: int, clear: bool) -> float:
    share = uniform(episode.key, SPELL_CHANNEL, now, 0.0, 1.0)
    return _quantile(SPELL_SHARES, setup.sky.minutes[int(clear)], share) * setup.sky.minute + setup.period / 2


@kernel
def redraw(setup: Record, episode: Record) -> bool:
    return end_spell_after(setup, episode, _spell_seconds(setup, episode, 0, episode.hidden.sky.clear))


@kernel
def _next_spell(setup: Record, episode: Record, now: int, clear: bool) -> None:
    sky, key = setup.sky, episode.key
    level = _quantile(LEVEL_SHARES, sky.levels[int(clear)], uniform(key, SKY_CHANNEL, now, 0.0, 1.0))
    begin_spell(setup, episode, now, clear, level, _spell_seconds(setup, episode, now, clear))


@kernel
def _read_sun(setup: Record, episode: Record, now: int) -> None:
    sensed, draw = episode.hidden.sensed_irradiance, normal(episode.key, SUN_NOISE_CHANNEL, now)
    episode.irradiance = read_sensor(setup, episode, PYRHELIOMETER, now, sensed, setup.sun_sensor.noise, draw)


@kernel
def begin(setup: Record, episode: Record) -> None:
    hidden = episode.hidden
    _next_spell(setup, episode, 0, uniform(episode.key, FIRST_SKY_CHANNEL, 0, 0.0, 1.0) < SUNNY_START)
    begin_bed(setup, episode, SETPOINT, first_irradiance(setup, episode))
    hidden.mean_heating_value, hidden.heating_value_change = hidden.bed.heating_value, 0.0
    hidden.sensed_irradiance = hidden.irradiance
    _read_sun(setup, episode, 0)
    episode.mean_irradiance = episode.irradiance


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    outcome = advance_bed(setup, episode)
    now, hidden = episode.step + 1, episode.hidden
    change = wander(setup.heating_value, hidden.heating_value_change, episode.key, HEATING_VALUE_CHANNEL, now)
    hidden.heating_value_change, hidden.bed.heating_value = change, hidden.mean_heating_value * (1 + change)
    hidden.sensed_irradiance += setup.sun_sensor.gain * (hidden.irradiance - hidden.sensed_irradiance)
    _read_sun(setup, episode, now)
    if now == hidden.next_event:
        _next_spell(setup, episode, now, not hidden.sky.clear)
    hidden.irradiance = next_irradiance(setup, episode, now)
    return outcome


@kernel
def report_field(setup: Record, episode: Record) -> tuple[float, ...]:
    return (*report(setup, episode), episode.hidden.bed.heating_value, *cost_parts(episode))


class SolarBedField(CloudyTask):
    id = "fbc/SolarBedField-v0"
    summary = "Hold 1177 K under clouds as they were measured, with worn devices and a charge for moving the feeder."
    difficulty = (
        "Most of the cost arises just after a cloud's edge, when a worn feeder must make up for the sun and the "
        "irradiance sensor is poor. Every move is charged, so it pays to prepare for the next cloud rather than to "
        "react hard."
    )
    is_field = True
    reference = "pid-2dof"
    described_by = "fbc_envs.tasks.solar_bed.description:Field"
    kernels = Kernels(begin, advance, observe, report_field)
    quiet_kernels = CloudyTask.quiet_kernels._replace(report=report_field)
    redraws = (redraw,)
    usual_error = 5.0
    movement_seconds = 60.0
    drawn_faults = MappingProxyType(
        {
            "stroke_time": (20.0, 60.0),
            "stiction": (0.0, 0.01),
            "backlash": (0.0, 0.01),
            "delay": (0, 1),
            "noise": (1.0, 1.5),
            "drift": (0.0, 1.0),
            "dropout": (0.0, 0.05),
        }
    )
    beds = FIELD_BEDS
    most_irradiance = 800.0
    irradiance_noise = 15.0
    irradiance_lag = 10.0
    heating_value_drift = 0.02

    def configure(self) -> None:
        super().configure()
        self.reported = Signals(*self.reported, Signal("heating_value", "J/kg"))
        self.panels = (*self.panels, Panel("heating_value"))
        self.report_cost_parts()

    def setup(self) -> dict[str, Any]:
        deviation = self.heating_value_drift * (SHIFTED_HEATING_VALUE if self.shifted else 1.0)
        return {
            **super().setup(),
            "sky": {**(SHIFTED_SKY if self.shifted else SKY), "minutes": MINUTES, "levels": LEVELS},
            "sun_sensor": {"noise": self.irradiance_noise, "gain": -math.expm1(-self.period / self.irradiance_lag)},
            "heating_value": wandering(deviation, self.heating_value_memory, self.period),
        }

    def state(self) -> dict[str, Any]:
        state = super().state()
        state["hidden"] |= dict.fromkeys(("sensed_irradiance", "mean_heating_value", "heating_value_change"), 0.0)
        return state
