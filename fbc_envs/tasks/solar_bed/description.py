"""What the solar-bed tasks tell their controllers. All of it follows `plant=`."""

import math
from types import SimpleNamespace

import numpy as np

from fbc_envs.description import Description, Distribution, Disturbance, Dynamics, Event, SetpointSteps, Wander
from fbc_envs.plants.solar_bed import FEEDER_RANGE, balancing_fuel, heated
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.solar_bed import base, clouds, field, servo


class BedDescription(Description[base.SolarBedTask]):
    """`engine_load` is an episode's mean load in W, about which it wanders by `load_drift`."""

    def disturbances(self) -> dict[str, Disturbance]:
        bed, factors, (least, most) = self.task.plant.parameters, self.task.beds, base.LOAD
        return {
            "bed_mass": Distribution.uniform(factors["mass"], bed.bed_mass),
            "heating_value": Distribution.uniform(factors["heating_value"], bed.heating_value),
            "burnout_lag": Distribution.uniform(factors["lags"], base.BURNOUT_LAG),
            "sensor_lag": Distribution.uniform(factors["lags"], base.SENSOR_LAG),
            "engine_load": Distribution((least + base.LOAD_DEVIATION, most - base.LOAD_DEVIATION)),
            "load_drift": Wander(base.LOAD_DEVIATION, base.LOAD_MEMORY),
            "heating_value_drift": Wander(self.task.heating_value_drift, self.task.heating_value_memory),
        }

    def dynamics(self) -> Dynamics:
        task, bed, burnout, sensor = self.task, self.task.plant.parameters, SimpleNamespace(), SimpleNamespace()
        base.lag(burnout, base.BURNOUT_LAG, task.period)
        base.lag(sensor, base.SENSOR_LAG, task.period)
        temperature, irradiance = task.resting_setpoint, task.quiet_irradiance
        fuel = min(max(balancing_fuel(bed, temperature, irradiance, base.MIDDLE_LOAD), 0.0), FEEDER_RANGE)

        def advance(states: Array, actions: Array, disturbances: Array) -> Array:
            (burning, before, sensed), (sun, load) = states.T, disturbances.T
            burning, burnt = base.burn_out(burnout, burning, actions[:, 0])
            after = heated(bed, before, burnt, np.minimum(sun, task.most_irradiance), load, task.period)
            return np.column_stack([burning, after, base.sense(sensor, sensed, before, after)])

        return Dynamics(
            states=["burning", "bed_temperature", "measured_temperature"],
            actions=task.actions,
            outputs=["measured_temperature", "bed_temperature"],
            disturbances={"irradiance": irradiance, "engine_load": base.MIDDLE_LOAD},
            period=task.period,
            rest_state=np.array([fuel, temperature, temperature]),
            rest_action=np.array([fuel]),
            advance=advance,
            read=lambda states, _: states[:, [2, 1]],
        )


def _spell(irradiance: Distribution, edge: tuple[float, float], lasts: Distribution) -> Event:
    """Spells of `sun` and of `cloud` take turns. The irradiance nears its new level with the time constant `edge`."""
    return Event({"irradiance": irradiance, "edge": Distribution(edge)}, lasts)


class Servo(BedDescription):
    """`SolarBedServo`: a steady sun, and unannounced set points."""

    def disturbances(self) -> dict[str, Disturbance]:
        first, lasts = Distribution(servo.FIRST_STEP), Distribution(servo.SPARE_HOLD)
        steps = SetpointSteps(servo.SETPOINTS, (-servo.LARGEST_DROP, math.inf), first, lasts, travel=servo.TRAVEL)
        return {**super().disturbances(), "setpoint": steps}


class Clouds(BedDescription):
    """`SolarBedClouds`: spells of uniform level and length."""

    def disturbances(self) -> dict[str, Disturbance]:
        edge, lasts = clouds.SKIES["edge"], Distribution(clouds.SKIES["spell"])
        levels = {"cloud": clouds.CLOUDED, "sun": clouds.CLEAR}
        spells = {name: _spell(Distribution(level), edge, lasts) for name, level in levels.items()}
        return {**super().disturbances(), **spells}


class Field(BedDescription):
    """`SolarBedField`: spells whose levels and lengths have measured quantiles."""

    def disturbances(self) -> dict[str, Disturbance]:
        known = super().disturbances()
        for name, levels, minutes in zip(("cloud", "sun"), field.LEVELS, field.MINUTES, strict=True):
            lasts = Distribution(tuple(60.0 * each for each in minutes), field.SPELL_SHARES)
            known[name] = _spell(Distribution(levels, field.LEVEL_SHARES), field.EDGE, lasts)
        return known
