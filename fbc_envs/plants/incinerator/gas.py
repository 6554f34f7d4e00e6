"""Flue gas and water. Amounts of gas are in Nm³ (0 °C, 1 atm), temperatures in °C, enthalpies from 25 °C."""

import math
from typing import NamedTuple

from fbc_envs.runtime.compiling import kernel

KELVIN = 273.15
DATUM = 25.0  # °C
MOLAR_VOLUME = 22.414  # Nm³/kmol
OXYGEN_IN_AIR = 0.21
ATMOSPHERE = 1.01325  # bar

# Enthalpy in kJ/Nm³ as c1 t + ... + c4 t⁴ with t = (T - 25 °C) / 1000 K: least-squares fits to the NASA polynomials
# of GRI-Mech 3.0 from 273 to 2400 K, which they follow within 3.3 kJ/Nm³.
_NITROGEN = (1269.41, 146.60, -9.59, -3.91)
_OXYGEN = (1293.53, 276.13, -102.39, 17.26)
_CARBON_DIOXIDE = (1698.44, 795.90, -312.05, 50.22)
_WATER = (1477.12, 227.10, 49.28, -18.52)

# Antoine's constants for water, in mmHg and °C, below and above the boiling point.
_ANTOINE_COLD, _ANTOINE_HOT = (8.07131, 1730.63, 233.426), (8.14019, 1810.94, 244.485)
_MMHG_PER_BAR = 750.062


class Gas(NamedTuple):
    """A mixture, in Nm³ or Nm³/s of each species."""

    nitrogen: float
    oxygen: float
    carbon_dioxide: float
    water: float


@kernel
def humid_air(dry: float, humidity: float) -> Gas:
    """`dry` air with `humidity` volumes of vapour to each volume of it (φ_wd)."""
    return Gas((1 - OXYGEN_IN_AIR) * dry, OXYGEN_IN_AIR * dry, 0.0, humidity * dry)


@kernel
def mixed(one: Gas, other: Gas) -> Gas:
    """Two streams together."""
    return Gas(
        one.nitrogen + other.nitrogen,
        one.oxygen + other.oxygen,
        one.carbon_dioxide + other.carbon_dioxide,
        one.water + other.water,
    )


@kernel
def volume(gas: Gas) -> float:
    """All species together."""
    return gas.nitrogen + gas.oxygen + gas.carbon_dioxide + gas.water


@kernel
def _coefficient(gas: Gas, power: int) -> float:
    return (
        gas.nitrogen * _NITROGEN[power - 1]
        + gas.oxygen * _OXYGEN[power - 1]
        + gas.carbon_dioxide * _CARBON_DIOXIDE[power - 1]
        + gas.water * _WATER[power - 1]
    )


@kernel
def enthalpy(gas: Gas, temperature: float) -> float:
    """Sensible heat, in J, or in W for a flow."""
    t = (temperature - DATUM) * 1e-3
    upper = _coefficient(gas, 3) + t * _coefficient(gas, 4)
    return 1e3 * t * (_coefficient(gas, 1) + t * (_coefficient(gas, 2) + t * upper))


@kernel
def heat_capacity(gas: Gas, temperature: float) -> float:
    """The slope of `enthalpy`, in J/K or W/K."""
    t = (temperature - DATUM) * 1e-3
    upper = 3 * _coefficient(gas, 3) + 4 * t * _coefficient(gas, 4)
    return _coefficient(gas, 1) + t * (2 * _coefficient(gas, 2) + t * upper)


def vapour_pressure(temperature: float) -> float:
    """The saturation pressure of water, in bar, from 1 to 100 °C."""
    a, b, c = _ANTOINE_COLD
    return 10 ** (a - b / (c + temperature)) / _MMHG_PER_BAR


def saturation_temperature(pressure: float) -> float:
    """The boiling point of water, in °C, from 1 bar to the critical point."""
    a, b, c = _ANTOINE_HOT
    return b / (a - math.log10(pressure * _MMHG_PER_BAR)) - c
