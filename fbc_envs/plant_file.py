"""The site of a boiler task: how its period, ranges and sizes scale to a user's plant."""

import os
from dataclasses import dataclass

from fbc_envs.files import read_json
from fbc_envs.parameters import Parameters, parameter
from fbc_envs.plants.boiler import Boiler
from fbc_envs.task import PlantChoice

VERSION = 1


@dataclass(frozen=True)
class Site(Parameters):
    """The defaults are the standard tasks'."""

    period: float = parameter(2.0, "s", "assumed", "sample period", above=0)
    time_scale: float = parameter(1.0, "-", "assumed", "factor on episode length, holds and drift times", above=0)
    output_scale: float = parameter(1.0, "-", "assumed", "factor on set-point steps, disturbances and limits", above=0)
    fuel_low: float = parameter(10.0, "%", "assumed", "the input at action -1")
    fuel_high: float = parameter(20.0, "%", "assumed", "the input at action 1")
    noise: float = parameter(0.5, "K", "assumed", "standard deviation of the measurement's noise", at_least=0)


def read_site(choice: PlantChoice) -> tuple[Boiler, Site]:
    """The nominal boiler and its site, from parameters by name or from a plant file."""
    if isinstance(choice, str | os.PathLike):
        document = read_json(choice, "plant", VERSION)
        return Boiler(document.get("model")), Site().changed(document.get("site"))
    boiler = Boiler(choice)
    rest = boiler.parameters.rest_fuel
    return boiler, Site(fuel_low=rest - 5, fuel_high=rest + 5)
