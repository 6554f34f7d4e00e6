"""The plant file: a user's plant, and how the boiler tasks' period, ranges and sizes scale to it."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fbc_envs.errors import InputError
from fbc_envs.files import PathLike, read_json, write_json
from fbc_envs.parameters import Parameters, parameter
from fbc_envs.plants.boiler import Boiler, BoilerParameters
from fbc_envs.task import PlantChoice

VERSION = 1
# period / time_scale, in s; these give BoilerServo from 90,000 down to 30 steps.
_PERIODS = (0.02, 60.0)
MODEL_FIELDS = ("gain", "t1", "t2", "t3", "dead_time")


@dataclass(frozen=True)
class Site(Parameters):
    """The defaults are the standard tasks'."""

    period: float = parameter(2.0, "s", "assumed", "sample period", above=0)
    time_scale: float = parameter(1.0, "-", "assumed", "factor on episode length, holds and drift times", above=0)
    output_scale: float = parameter(1.0, "-", "assumed", "factor on set-point steps, disturbances and limits", above=0)
    fuel_low: float = parameter(10.0, "%", "assumed", "the input at action -1")
    fuel_high: float = parameter(20.0, "%", "assumed", "the input at action 1")
    noise: float = parameter(0.5, "K", "assumed", "standard deviation of the measurement's noise", at_least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        shortest, longest = (self.time_scale * period for period in _PERIODS)
        if not shortest <= self.period <= longest:
            raise InputError(
                f"period must be from {shortest:g} to {longest:g} s at a time_scale of {self.time_scale:g}, "
                f"not {self.period:g}"
            )


def scaled_site(boiler: BoilerParameters, least_period: float, fuel_range: tuple[float, float], noise: float) -> Site:
    """The site at which the tasks are to `boiler` what the standard ones are to the paper's boiler.

    Times scale with the sum of the plant's four times, and sizes with how far the input can move the output.
    """
    standard, paper = Site(), BoilerParameters()
    time_scale = _duration(boiler) / _duration(paper)
    period = max(_round_down(standard.period * time_scale), float(f"{least_period:.3g}"))
    # A coarse period slows the loop, which then needs a longer episode: at least a third of the standard's steps.
    time_scale = max(time_scale, period / (3 * standard.period))
    _check_range(boiler, *fuel_range)
    output_scale = _reach(boiler, *fuel_range) / _reach(paper, standard.fuel_low, standard.fuel_high)
    return Site(period, time_scale, output_scale, *fuel_range, noise)


def _duration(boiler: BoilerParameters) -> float:
    return boiler.t1 + boiler.t2 + boiler.t3 + boiler.dead_time


def _reach(boiler: BoilerParameters, low: float, high: float) -> float:
    return abs(boiler.gain) * min(boiler.rest_fuel - low, high - boiler.rest_fuel)


def _round_down(seconds: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    exponent = math.floor(math.log10(seconds))
    return float(f"{max(digit for digit in (1, 2, 5) if digit == 1 or digit * 10.0**exponent <= seconds)}e{exponent}")


def _check_range(boiler: BoilerParameters, low: float, high: float) -> None:
    if not low < boiler.rest_fuel < high:
        raise InputError(f"the input's range, {low:g} to {high:g}, must hold its operating point, {boiler.rest_fuel:g}")


def write_plant_file(path: PathLike, boiler: BoilerParameters, site: Site, source: Mapping[str, Any]) -> Path:
    """Write a plant file. `source` tells a reader where the figures came from; no code depends on it."""
    return write_json(path, "plant", VERSION, {"model": asdict(boiler), "site": asdict(site), "source": source})


def read_site(choice: PlantChoice) -> tuple[Boiler, Site]:
    """The nominal boiler and its site, from parameters by name or from a plant file."""
    if not isinstance(choice, str | os.PathLike):
        boiler = Boiler(choice)
        rest = boiler.parameters.rest_fuel
        return boiler, Site(fuel_low=rest - 5, fuel_high=rest + 5)
    document = read_json(choice, "plant", VERSION)
    try:
        model, given = document.get("model"), document.get("site")
        if not isinstance(model, dict) or not isinstance(given, dict):
            raise InputError('it needs a "model" and a "site", each with numbers by name')
        boiler, site = Boiler(model), Site().changed(given)
        if missing := [name for name in MODEL_FIELDS if name not in model]:
            raise InputError(f"the model lacks {', '.join(missing)}")
        _check_range(boiler.parameters, site.fuel_low, site.fuel_high)
    except InputError as error:
        raise InputError(f"{os.fspath(choice)}: {error}") from None
    return boiler, site
