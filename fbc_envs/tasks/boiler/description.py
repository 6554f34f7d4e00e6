"""What the boiler tasks tell their controllers. All of it follows `plant=`."""

from collections.abc import Mapping

import numpy as np

from fbc_envs.description import Description, Distribution, Disturbance, Dynamics, Event, SetpointSteps, Wander
from fbc_envs.plants.boiler import relax, transition
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.boiler import field, fuel_change, servo
from fbc_envs.tasks.boiler.base import DRIFT_MEMORY, BoilerTask

_WITH_THE_FUEL = ("gain", "t3", "dead_time")


class BoilerDescription(Description[BoilerTask]):
    """`heat` is unmeasured heat, in K of steady temperature. `droop` is the share of gain lost per unit of fuel."""

    def usual_droop(self) -> float:
        """The droop that `dynamics` assumes."""
        return 0.0

    def disturbances(self) -> dict[str, Disturbance]:
        site = self.task.site
        return {"heat": Wander(self.task.drift * site.output_scale, DRIFT_MEMORY * site.time_scale)}

    def dynamics(self) -> Dynamics:
        task, boiler, droop = self.task, self.task.plant.parameters, self.usual_droop()
        delay, part = int(boiler.dead_time / task.period), boiler.dead_time % task.period
        early, late = (transition(boiler.t1, boiler.t2, boiler.t3, seconds) for seconds in (part, task.period - part))

        def advance(states: Array, actions: Array, disturbances: Array) -> Array:
            heat = boiler.gain * field.drooping(actions - boiler.rest_fuel, droop) + disturbances
            line = np.hstack([heat, states[:, 2:]])
            release, rise = relax(early, states[:, 0], states[:, 1], line[:, -1])
            return np.column_stack([*relax(late, release, rise, line[:, -2]), line[:, :-1]])

        return Dynamics(
            states=["release", "rise", *(f"heat_{age + 1}_ago" for age in range(delay + 1))],
            actions=task.actions,
            outputs=["measured_temperature", "bed_temperature"],
            disturbances={"heat": 0.0},
            period=task.period,
            rest_state=np.zeros(delay + 3),
            rest_action=np.array([boiler.rest_fuel]),
            advance=advance,
            read=lambda states, _: boiler.rest_temperature + states[:, [1, 1]],
        )

    def _parameters(self, factors: Mapping[str, tuple[float, float]]) -> dict[str, Distribution]:
        nominal = self.task.plant.parameters
        return {name: Distribution.uniform(ends, getattr(nominal, name)) for name, ends in factors.items()}

    def _seconds(self, ends: tuple[float, float]) -> Distribution:
        return Distribution.uniform(ends, self.task.site.time_scale)

    def _new_fuel(self, heat: tuple[float, float]) -> dict[str, Distribution]:
        drawn = self._parameters({name: self.task.factors[name] for name in _WITH_THE_FUEL})
        return {**drawn, "heat": Distribution.either_sign(heat, self.task.site.output_scale)}

    def _steps(self, first: tuple[float, float], hold: tuple[float, float], notice: float = 0.0) -> SetpointSteps:
        reach = servo.REACH * self.task.site.output_scale
        return SetpointSteps(self.task.setpoints, (-reach, reach), self._seconds(first), self._seconds(hold), notice)


class Servo(BoilerDescription):
    """`BoilerServo`: five parameters drawn once, and unannounced set points."""

    def disturbances(self) -> dict[str, Disturbance]:
        steps = self._steps(servo.FIRST_STEP, servo.HOLD)
        return {**super().disturbances(), **self._parameters(self.task.factors), "setpoint": steps}


class FuelChange(BoilerDescription):
    """`BoilerFuelChange`: the nominal boiler, until one new fuel arrives."""

    def disturbances(self) -> dict[str, Disturbance]:
        fuel = Event(self._new_fuel(fuel_change.FUELS["heat"]), first=self._seconds(fuel_change.CHANGE_TIME))
        return {**super().disturbances(), "fuel": fuel}


class Field(BoilerDescription):
    """`BoilerField`: drawn parameters and droop, a series of fuels, and announced set points."""

    task: field.BoilerField

    def _droop(self) -> Distribution:
        site, rest = self.task.site, self.task.plant.parameters.rest_fuel
        return Distribution.uniform(self.task.droop, 1 / max(site.fuel_high - rest, rest - site.fuel_low))

    def usual_droop(self) -> float:
        return self._droop().mean

    def disturbances(self) -> dict[str, Disturbance]:
        lasts = self._seconds(field.FUEL_LASTS)
        return {
            **super().disturbances(),
            **self._parameters(self.task.factors),
            "droop": self._droop(),
            "fuel": Event(self._new_fuel((0.0, self.task.fuel_heat)), lasts, lasts),
            "setpoint": self._steps(field.FIRST_STEP, field.HOLD, self.task.notice),
        }
