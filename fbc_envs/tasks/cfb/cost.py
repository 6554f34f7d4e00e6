"""Szentannai's cost of combustion (equation 1): five exponentials, of two air flows, a temperature and two emissions.

The paper prints no coefficients. Each term here is 1 at its limit and grows by a factor of e per softness, so that
a = ±1 / softness and b = ∓limit / softness.
"""

import math
from dataclasses import dataclass

from fbc_envs.plants.parameters import Parameters, parameter
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Record

TERMS = ("primary_air_cost", "total_air_cost", "temperature_cost", "co_cost", "no_cost")
_FLOW, _EMISSION = "Nm³/s", "ppm Nm³/s"


@dataclass(frozen=True)
class Limits(Parameters):
    """The limit and the softness of each term of the cost."""

    primary_air_limit: float = parameter(
        28.0, _FLOW, "assumed", "2.3 m/s over the nozzles, which just fluidises 3.5 mm ash", at_least=0, at_most=1e3
    )
    primary_air_softness: float = parameter(
        3.6, _FLOW, "assumed", "0.3 m/s, or ash 0.4 mm coarser", at_least=1e-3, at_most=1e9
    )
    total_air_limit: float = parameter(
        56.0, _FLOW, "assumed", "2.3 m/s in the riser, a tenth more than lifts 0.3 mm sand", at_least=0, at_most=1e3
    )
    total_air_softness: float = parameter(5.6, _FLOW, "assumed", "a tenth of the limit", at_least=1e-3, at_most=1e9)
    temperature_limit: float = parameter(
        900.0, "°C", "assumed", "midway from the best sulphur capture to the ash limit", at_least=0, at_most=1e4
    )
    temperature_softness: float = parameter(
        25.0, "K", "assumed", "puts the ash limit, 950 °C, at the knee", at_least=1e-3, at_most=1e9
    )
    co_limit: float = parameter(
        19000.0, _EMISSION, "assumed", "200 mg/Nm³ at 6 % O₂ and full load", at_least=0, at_most=1e9
    )
    co_softness: float = parameter(4750.0, _EMISSION, "assumed", "a quarter of the limit", at_least=1e-3, at_most=1e12)
    no_limit: float = parameter(
        11600.0, _EMISSION, "assumed", "200 mg/Nm³ as NO₂ at 6 % O₂ and full load", at_least=0, at_most=1e9
    )
    no_softness: float = parameter(2900.0, _EMISSION, "assumed", "a quarter of the limit", at_least=1e-3, at_most=1e12)
    knee: float = parameter(
        2.0, "-", "assumed", "the exponent above which a term follows its tangent", at_least=0, at_most=30
    )


@kernel
def _term(exponent: float, knee: float) -> float:
    return math.exp(min(exponent, knee)) * (1 + max(exponent - knee, 0.0))


@kernel
def air_terms(limits: Record, total_air: float, primary_share: float) -> tuple[float, float]:
    """The two terms for fluidisation, below and above the secondary air."""
    return (
        _term((limits.primary_air_limit - total_air * primary_share) / limits.primary_air_softness, limits.knee),
        _term((limits.total_air_limit - total_air) / limits.total_air_softness, limits.knee),
    )


@kernel
def fire_terms(
    limits: Record, total_air: float, temperature: float, co: float, no: float
) -> tuple[float, float, float]:
    """The three terms for temperature, CO and NO."""
    return (
        _term((temperature - limits.temperature_limit) / limits.temperature_softness, limits.knee),
        _term((co * total_air - limits.co_limit) / limits.co_softness, limits.knee),
        _term((no * total_air - limits.no_limit) / limits.no_softness, limits.knee),
    )
