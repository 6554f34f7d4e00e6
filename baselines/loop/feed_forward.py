"""PI with feed-forward of the measured irradiance."""

from baselines.controller import Range
from baselines.loop.pid import PI
from fbc_envs.plants.solar_bed import balancing_fuel
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.solar_bed.base import SETPOINT


class FeedForwardPI(PI):
    """`pi-ff`: takes away the fuel that the sun replaces in the nominal energy balance.

    `feed_forward` scales that fuel. `lead` adds a multiple of the irradiance's recent change, which makes up for the
    fuel's burn-out lag; at 0 the feed-forward is static.
    """

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {**super().defaults(task), "feed_forward": 1.0, "lead": 0.0}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        return {**super().search_space(task), "feed_forward": Range(0.5, 1.5), "lead": Range(0.0, 6.0)}

    def prepare(self) -> None:
        super().prepare()
        self._fuel_per_sun = self.settings["feed_forward"] * balancing_fuel(self.task.plant.parameters, SETPOINT, 1, 0)
        self._sun, self._change = (self.task.observations.index(name) for name in ("irradiance", "irradiance_change"))

    def feed_forward(self, seen: Array) -> Array:
        return self._fuel_per_sun * (seen[:, self._sun] + self.settings["lead"] * seen[:, self._change])
