"""The grate and the furnace (Falconi et al., sections 2.3-2.9). `furnace` is `IncineratorParameters.furnace()`."""

import math
from typing import NamedTuple

from fbc_envs.plants.incinerator.emissivity import emissivity
from fbc_envs.plants.incinerator.gas import (
    KELVIN,
    MOLAR_VOLUME,
    OXYGEN_IN_AIR,
    Gas,
    enthalpy,
    heat_capacity,
    humid_air,
    mixed,
    volume,
)
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Record

LONGEST_STEP = 2.0  # s; within the parameters' ranges an Euler step this long cannot empty a part of the bed
HOTTEST = 3000.0  # °C; the enthalpy fits stay monotonic up to here
_STEFAN_BOLTZMANN = 5.670374e-8  # W/(m² K⁴)
_BOILING, _WATER_HEAT_CAPACITY, _LATENT_HEAT = 100.0, 4190.0, 2.2565e6  # °C, J/(kg K), J/kg, at 1 atm
_VAPOUR_VOLUME = MOLAR_VOLUME / 18.015  # Nm³/kg
_LEAK = 1e-9  # Nm³/s of air through the grate, so that a furnace with every damper shut still has a gas


class State(NamedTuple):
    h1: float
    """Bed height where combustion begins, in m."""
    combustible_height: float
    """h_c, what is left to burn where combustion ends, in m."""
    arch_temperature: float
    """In °C."""


class Inputs(NamedTuple):
    feed: float
    """kg/s of waste as fired."""
    primary_air: float
    """Nm³/s of dry air, like the other two."""
    secondary_air: float
    hp_air: float
    heating_value_change: float
    """As a share of the parameter `heating_value`."""
    moisture_change: float
    """Added to the parameter `moisture`."""


class Outputs(NamedTuple):
    h1: float
    h2: float
    steam: float
    arch_temperature: float
    o2: float


class Fire(NamedTuple):
    """The furnace at one instant."""

    burn_rate: float
    """kg/s of dry waste, ash included."""
    flame_temperature: float
    flue_gas: Gas
    radiation: float
    """W to the wall."""
    net_heat: float
    """The right side of equation 6, in W."""
    conductance: float
    """How fast `net_heat` falls with the arch temperature, in W/K, at constant emissivity."""


@kernel
def _moisture(furnace: Record, inputs: Inputs) -> float:
    return max(furnace.moisture + inputs.moisture_change, 0.0)


@kernel
def _grate_air(furnace: Record, inputs: Inputs) -> float:
    """The primary air that reaches the fire."""
    return (1 - furnace.drying_share) * inputs.primary_air + _LEAK


@kernel
def _zone_mass(furnace: Record) -> float:
    """kg in the combustion zone per metre of height."""
    return furnace.bed_density * furnace.grate_width * furnace.combustion_length


@kernel
def burn_rate(furnace: Record, combustible_height: float, inputs: Inputs) -> float:
    """q_comb in kg/s of dry waste: a smooth minimum of what the primary air and what the combustible allow.

    This closure is assumed. The paper's formula only defines the excess air, which its plant measures.
    """
    by_air = _grate_air(furnace, inputs) / furnace.stoichiometric_air
    by_fuel = _zone_mass(furnace) * combustible_height / ((1 - furnace.ash) * furnace.burnout_time)
    return by_air * by_fuel / math.sqrt(math.sqrt(by_air**4 + by_fuel**4))


@kernel
def bed_rates(furnace: Record, state: State, inputs: Inputs, burning: float) -> tuple[float, float]:
    """Equations 1 and 2, the latter with one upwind cell: the rates of `h1` and `combustible_height`, in m/s."""
    fed = (1 - _moisture(furnace, inputs)) * inputs.feed / (furnace.bed_density * furnace.grate_width)
    combustible = 1 - furnace.ash
    carried = furnace.grate_speed * (combustible * state.h1 - state.combustible_height)
    return (
        (fed - furnace.grate_speed * state.h1) / furnace.feed_length,
        carried / furnace.combustion_length - combustible * burning / _zone_mass(furnace),
    )


@kernel
def _flame_temperature(gas: Gas, ash_capacity: float, ambient: float, heat: float) -> float:
    """Section 2.6: the temperature at which gas and inerts have taken up `heat`. Newton's method, to 1e-4 K."""
    flame = 1250.0
    for _ in range(3):
        surplus = heat - enthalpy(gas, flame) - ash_capacity * (flame - ambient)
        flame = min(max(flame + surplus / (heat_capacity(gas, flame) + ash_capacity), 0.0), HOTTEST)
    return flame


@kernel
def fire(furnace: Record, state: State, inputs: Inputs) -> Fire:
    """Sections 2.5-2.8. The drying air and the HP air join the gas after the flame."""
    ambient, moisture = furnace.ambient_temperature, _moisture(furnace, inputs)
    burning = burn_rate(furnace, state.combustible_height, inputs)
    evaporating = burning * moisture / (1 - moisture)
    vapour = Gas(0.0, 0.0, 0.0, _VAPOUR_VOLUME * evaporating)
    reacted = Gas(
        furnace.nitrogen_yield * burning,
        -OXYGEN_IN_AIR * furnace.stoichiometric_air * burning,
        furnace.carbon_dioxide_yield * burning,
        furnace.water_yield * burning,
    )
    combustion_air = humid_air(_grate_air(furnace, inputs) + inputs.secondary_air, furnace.humidity)
    drying_air = humid_air(furnace.drying_share * inputs.primary_air, furnace.humidity)
    hp_air = humid_air(inputs.hp_air, furnace.humidity)
    flame_gas = mixed(mixed(combustion_air, reacted), vapour)
    flue_gas = mixed(flame_gas, mixed(drying_air, hp_air))

    combustion = burning * furnace.heating_value * (1 + inputs.heating_value_change)
    drying = evaporating * (_WATER_HEAT_CAPACITY * (_BOILING - ambient) + _LATENT_HEAT) - enthalpy(vapour, _BOILING)
    heat = combustion - drying + enthalpy(combustion_air, furnace.air_temperature)
    ash_capacity = furnace.ash * burning * furnace.ash_heat_capacity
    flame = _flame_temperature(flame_gas, ash_capacity, ambient, heat)

    mean, wall = (flame + state.arch_temperature) / 2 + KELVIN, furnace.wall_temperature + KELVIN
    per_volume = 1 / volume(flue_gas)
    grey = emissivity(mean, flue_gas.water * per_volume, flue_gas.carbon_dioxide * per_volume, furnace.beam_length)
    exchange = grey * furnace.wall_area * _STEFAN_BOLTZMANN
    radiation = exchange * (mean**4 - wall**4)

    diluting = enthalpy(drying_air, furnace.air_temperature) + enthalpy(hp_air, ambient)
    leaving = enthalpy(flue_gas, state.arch_temperature) + ash_capacity * (flame - ambient)
    conductance = heat_capacity(flue_gas, state.arch_temperature) + 2 * exchange * mean**3
    return Fire(burning, flame, flue_gas, radiation, heat + diluting - leaving - radiation, conductance)


@kernel
def rates(furnace: Record, state: State, inputs: Inputs) -> tuple[float, float, float]:
    """Equations 1, 2 and 6: how fast each part of the state changes."""
    now = fire(furnace, state, inputs)
    return (*bed_rates(furnace, state, inputs, now.burn_rate), now.net_heat / furnace.arch_heat_capacity)


@kernel
def steam_flow(furnace: Record, arch_temperature: float) -> float:
    """Equation 7, in t/h."""
    return max(furnace.steam_slope * arch_temperature + furnace.steam_intercept, 0.0)


@kernel
def measure(furnace: Record, state: State, inputs: Inputs) -> Outputs:
    """The outputs. O₂ is in % of the dry gas at the flame: section 2.2's formula, solved for it."""
    burning = burn_rate(furnace, state.combustible_height, inputs)
    excess = _grate_air(furnace, inputs) + inputs.secondary_air - furnace.stoichiometric_air * burning
    o2 = 100 * OXYGEN_IN_AIR * excess / (excess + furnace.stoichiometric_dry_gas * burning)
    h2 = furnace.ash * state.h1 + state.combustible_height
    return Outputs(state.h1, h2, steam_flow(furnace, state.arch_temperature), state.arch_temperature, max(o2, 0.0))


@kernel
def advanced(furnace: Record, state: State, inputs: Inputs, dt: float) -> State:
    """The state after `dt` seconds, at most `LONGEST_STEP`.

    The arch is a hundred times faster than the bed. It takes an exponential Euler step, which is stable however
    small its heat capacity and leaves the steady state exact.
    """
    now = fire(furnace, state, inputs)
    h1_rate, combustible_rate = bed_rates(furnace, state, inputs, now.burn_rate)
    settled = -math.expm1(-dt * now.conductance / furnace.arch_heat_capacity)
    arch = state.arch_temperature + settled * now.net_heat / now.conductance
    return State(
        state.h1 + dt * h1_rate, state.combustible_height + dt * combustible_rate, min(max(arch, 0.0), HOTTEST)
    )
