"""The plant file: a user's plant, and how the boiler tasks' period, ranges and sizes scale to it."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from fbc_envs.errors import InputError, nearest
from fbc_envs.files import PathLike, read_json, write_json
from fbc_envs.plants.boiler import Boiler, BoilerParameters, check_periods
from fbc_envs.plants.parameters import Parameters, finite_number, parameter
from fbc_envs.task import PlantChoice

VERSION = 2
# period / time_scale, in s; these give BoilerServo from 90,000 down to 30 steps.
_PERIODS = (0.02, 60.0)
MODEL_FIELDS = ("gain", "t1", "t2", "t3", "dead_time")
# How a file without `trusted` in its source says that its fit failed.
_FAILED = ("The fit is poor", "The input barely moves")
STAND_INS = {
    "integrating": "The plant was fitted as integrating, and the plant file holds a stand-in for it: a long lag of the "
    "same slope, which settles where the plant would not.",
    "oscillating": "The plant was fitted as oscillating, and the plant file holds a stand-in for it: two equal lags, "
    "which do not ring. Settings tuned on the file can be unstable on the plant.",
    "two-mode": "The plant was fitted with a fast and a slow mode, and the plant file holds a stand-in for it: one lag "
    "for both, with the same steady gain and the same first slope.",
}
"""By fitted shape: what the boiler tasks run in its place. The file's own task runs the fitted shape itself."""


@dataclass(frozen=True)
class Scales(Parameters):
    """The figures under `site` in a plant file. The defaults are the standard tasks'."""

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


class Label(NamedTuple):
    """What the user's log calls a signal. It is the user's text; the unit is empty where the log names none."""

    name: str
    unit: str


@dataclass(frozen=True)
class Site(Scales):
    """The scales, with what a plant file says about the log behind it."""

    input: Label | None = None
    output: Label | None = None
    warning: str | None = None
    """What every command must repeat: that the fit was not trusted, or that the model is only a stand-in."""

    def __post_init__(self) -> None:
        for name, value in asdict(Scales(**_figures(self))).items():
            object.__setattr__(self, name, value)


def _figures(scales: Scales) -> dict[str, float]:
    return {field.name: getattr(scales, field.name) for field in fields(Scales)}


def scaled_site(boiler: BoilerParameters, least_period: float, fuel_range: tuple[float, float], noise: float) -> Site:
    """The site at which the tasks are to `boiler` what the standard ones are to the paper's boiler.

    Times scale with the sum of the plant's four times, and sizes with how far the input can move the output.
    """
    standard, paper = Site(), BoilerParameters()
    time_scale = _duration(boiler) / _duration(paper)
    period = max(round_down(standard.period * time_scale), float(f"{least_period:.3g}"))
    # A coarse period slows the loop, which then needs a longer episode: at least a third of the standard's steps.
    time_scale = max(time_scale, period / (3 * standard.period))
    _check_range(boiler, *fuel_range)
    output_scale = _reach(boiler, *fuel_range) / _reach(paper, standard.fuel_low, standard.fuel_high)
    return Site(period, time_scale, output_scale, *fuel_range, noise)


def _duration(boiler: BoilerParameters) -> float:
    return boiler.t1 + boiler.t2 + boiler.t3 + boiler.dead_time


def _reach(boiler: BoilerParameters, low: float, high: float) -> float:
    return abs(boiler.gain) * min(boiler.rest_fuel - low, high - boiler.rest_fuel)


def round_down(seconds: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    exponent = math.floor(math.log10(seconds))
    return float(f"{max(digit for digit in (1, 2, 5) if digit == 1 or digit * 10.0**exponent <= seconds)}e{exponent}")


def _check_range(boiler: BoilerParameters, low: float, high: float) -> None:
    if not low < boiler.rest_fuel < high:
        raise InputError(f"the input's range, {low:g} to {high:g}, must hold its operating point, {boiler.rest_fuel:g}")


class TransferFunction(NamedTuple):
    """num(s) / den(s) × exp(-dead_time s), highest power first, in deviations from the boiler's operating point."""

    num: list[float]
    den: list[float]
    dead_time: float


class PlantFile(NamedTuple):
    """What a plant file holds."""

    boiler: Boiler
    """The plant in the boiler's shape, for the boiler tasks."""
    site: Site
    transfer_function: Any
    """The plant as it was fitted, unchecked, since the boiler tasks do not need it; None if the file has none."""
    untrusted: str | None
    """The warning about a fit that was not trusted."""

    def fitted(self) -> TransferFunction:
        """The transfer function, which is the boiler's if the file has no other. A faulty one raises `InputError`."""
        given = _boiler_function(self.boiler.parameters) if self.transfer_function is None else self.transfer_function
        if not isinstance(given, dict) or not all(isinstance(given.get(part), list) for part in ("num", "den")):
            raise InputError('transfer_function needs the lists "num" and "den", and a "dead_time"')
        if unknown := [name for name in given if name not in TransferFunction._fields]:
            raise nearest("key of transfer_function", unknown[0], TransferFunction._fields)
        num, den = ([finite_number(f"each of {part}", each) for each in given[part]] for part in ("num", "den"))
        return TransferFunction(num, den, finite_number("dead_time", given.get("dead_time")))


def _boiler_function(boiler: BoilerParameters) -> dict[str, Any]:
    num, den = [-boiler.gain * boiler.t3, boiler.gain], [boiler.t1 * boiler.t2, boiler.t1 + boiler.t2, 1.0]
    return TransferFunction(num, den, boiler.dead_time)._asdict()


def write_plant_file(
    path: PathLike,
    boiler: BoilerParameters,
    site: Site,
    source: Mapping[str, Any],
    transfer_function: Mapping[str, Any] | None = None,
) -> Path:
    """Write a plant file. `source` tells where the figures came from; a site's labels and warning are read from it.

    `transfer_function` has the fields of `TransferFunction`. By default it is that of `source`, or else the boiler's.
    """
    function = transfer_function or source.get("transfer_function") or _boiler_function(boiler)
    content = {"model": asdict(boiler), "transfer_function": dict(function), "site": _figures(site), "source": source}
    return write_json(path, "plant", VERSION, content)


def read_site(choice: PlantChoice) -> tuple[Boiler, Site]:
    """The nominal boiler and its site, from parameters by name or from a plant file."""
    if isinstance(choice, str | os.PathLike):
        file = read_plant_file(choice)
        return file.boiler, file.site
    boiler = Boiler(choice)
    rest = boiler.parameters.rest_fuel
    return _checked(boiler, Site(fuel_low=rest - 5, fuel_high=rest + 5))


def read_plant_file(path: PathLike) -> PlantFile:
    """A plant file of any version. Version 1 holds its transfer function, if any, only in its source."""
    document = read_json(path, "plant", VERSION)
    try:
        model, given, source = document.get("model"), document.get("site"), document.get("source", {})
        if not isinstance(model, dict) or not isinstance(given, dict):
            raise InputError('it needs a "model" and a "site", each with numbers by name')
        for part, figures, kind in (("model", model, BoilerParameters), ("site", given, Scales)):
            names = [field.name for field in fields(kind)]
            if unknown := [name for name in figures if name not in names]:
                raise nearest(f"key of the {part}", unknown[0], names)
            if missing := [name for name in names if name not in figures]:
                raise InputError(f"the {part} lacks {', '.join(missing)}")
        source = source if isinstance(source, dict) else {}
        labels: dict[str, Any] = {role: _label(source.get("columns"), role) for role in ("input", "output")}
        function = document.get("transfer_function", source.get("transfer_function"))
        name = _one_line(Path(path).name, 200)
        untrusted, stand_in = _untrusted(name, source), STAND_INS.get(str(source.get("shape")))
        advice = f"For the fitted shape, name the file as the task: fbc bench {name}" if stand_in and function else ""
        warning = " ".join(filter(None, (untrusted, stand_in, advice))) or None
        return PlantFile(*_checked(Boiler(model), Site(**given, **labels, warning=warning)), function, untrusted)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _checked(boiler: Boiler, site: Site) -> tuple[Boiler, Site]:
    _check_range(boiler.parameters, site.fuel_low, site.fuel_high)
    for name in MODEL_FIELDS[1:]:
        check_periods(name, getattr(boiler.parameters, name), site.period)
    return boiler, site


def _label(columns: Any, role: str) -> Label | None:
    column = columns.get(role) if isinstance(columns, dict) else None
    if not isinstance(column, dict) or not column.get("name"):
        return None
    return Label(_one_line(column["name"], 80), _one_line(column.get("unit") or "", 20))


def _one_line(text: object, longest: int) -> str:
    return "".join(each if each.isprintable() else " " for each in str(text)[:longest]).strip()


def _untrusted(file: str, source: Mapping[str, Any]) -> str | None:
    warnings = source.get("warnings")
    failed = isinstance(warnings, list) and any(str(each).startswith(_FAILED) for each in warnings)
    trusted = source.get("trusted", not failed)
    if not isinstance(trusted, bool):
        raise InputError(f"source.trusted must be true or false, not {trusted!r}")
    untrusted = (
        f"The fit behind {file} is not trusted (source.warnings in it says why). Results on it may "
        "say nothing about the real plant: do not put settings from it on the plant."
    )
    return None if trusted else untrusted
