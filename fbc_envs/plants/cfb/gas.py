"""The gas on its way up through the nine stirred cells. It takes seconds, so it is always in balance."""

import math

import numpy as np
from numpy.typing import NDArray

from fbc_envs.plants.cfb.coal import CHAR_HEAT, CO_HEAT, H2_HEAT, MOLAR_C, VOLATILE
from fbc_envs.plants.cfb.parameters import (
    BED_CELL,
    CELLS,
    DATUM,
    DESIGN_KELVIN,
    LOWER_CELLS,
    LOWER_HEIGHT,
    RETURN_LEG,
    UPPER_HEIGHT,
    ZERO_CELSIUS,
)
from fbc_envs.plants.cfb.solids import SOLIDS_HEAT_CAPACITY
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Record, record

MOLES_PER_NM3 = 44.615
AIR_OXYGEN = 0.2095
# Mean heat capacities from 25 to 850 °C, in J/(mol K).
CP_N2, CP_O2, CP_CO2, CP_H2O, CP_CO, CP_H2, CP_SO2 = 30.9, 32.7, 48.6, 37.8, 31.2, 29.6, 50.0
CP_AIR = AIR_OXYGEN * CP_O2 + (1 - AIR_OXYGEN) * CP_N2

# Char burns at its outer surface, behind a gas film with a Sherwood number of 2 (Wen et al. 1982).
SURFACE_FACTOR, ACTIVATION = 223.0, 13588.0  # m/(s K), K
DIFFUSIVITY = 4.26e-4 * (DESIGN_KELVIN / 1800) ** 1.75  # m²/s
CHAR_DENSITY = 700.0  # kg/m³
COLD_VOLATILES = 0.01  # the share of the design temperature's kinetics at which volatiles need twice the O₂
_SURFACE_RATE = SURFACE_FACTOR * math.exp(-ACTIVATION / DESIGN_KELVIN)


def cell_fields() -> NDArray[np.void]:
    """One record for each cell.

    wall: conductance, W/K. warmth: exp(-E / 4RT), 1 at 850 °C. oxygen: O₂ fraction. contact: kg of reacting char per
    kg/kg of it in the solids, per m³/s of gas. burning: kg/s of char burnt per kg/kg.
    """
    return np.repeat(record(wall=0.0, warmth=0.0, oxygen=0.0, contact=0.0, burning=0.0), CELLS)


def flue_fields() -> dict[str, float]:
    """The gas that leaves the top cell, in mol/s. `read_flue` sets `no`, and takes its atoms from `o2` and `n2`."""
    return dict.fromkeys(("o2", "n2", "co2", "co", "h2", "h2o", "so2", "no"), 0.0)


@compiled
def burn(furnace: Record) -> None:
    """Pass the gas through the cells as they are now, and set the sources and losses of heat and of char."""
    cfb, feed, cells, heat, char = furnace.cfb, furnace.feed, furnace.cells, furnace.heat, furnace.char
    for i in range(CELLS):
        cells[i].warmth = math.exp(ACTIVATION / 4 * (1 / DESIGN_KELVIN - 1 / (heat[i].value + ZERO_CELSIUS + DATUM)))

    # CO and H₂ burn in step, as one volatile gas that takes half a mole of O₂ per mole.
    volatiles = released = feed.co + feed.h2
    co_share = feed.co / released
    volatile_heat = co_share * CO_HEAT + (1 - co_share) * H2_HEAT
    volatile_cp_gain = co_share * (CP_CO2 - CP_CO) + (1 - co_share) * (CP_H2O - CP_H2) - CP_O2 / 2
    gas_cp = CP_CO * feed.co + CP_H2 * feed.h2 + CP_H2O * feed.h2o + CP_SO2 * feed.so2 + CP_N2 / 2 * feed.nitrogen
    moles = feed.h2o + feed.so2 + (feed.nitrogen + released) / 2  # as if burnt out: it only sets concentrations
    film_rate = 2 * DIFFUSIVITY / cfb.char_diameter
    char_rate = (
        cfb.reactivity * film_rate * 6 / (CHAR_DENSITY * cfb.char_diameter)
    )  # m³/(kg s) if the film alone limits
    air = MOLES_PER_NM3 * furnace.total_air
    oxygen = char_burnt = per_mole = mixed = 0.0
    for i in range(CELLS):
        cell, gained = cells[i], feed.heat if i == 0 else 0.0
        if i == 0 or i == BED_CELL:
            entering = air * (furnace.primary_share if i == 0 else 1 - furnace.primary_share)
            oxygen += AIR_OXYGEN * entering
            moles += entering
            gas_cp += CP_AIR * entering
            gained += CP_AIR * entering * (cfb.air_temperature - DATUM)
            height = LOWER_HEIGHT if i < LOWER_CELLS else UPPER_HEIGHT
            per_mole, mixed = 1 / moles, height / (height + cfb.mixing_length)
        kelvin, kinetics = heat[i].value + ZERO_CELSIUS + DATUM, cell.warmth**4
        per_volume = per_mole * (MOLES_PER_NM3 * ZERO_CELSIUS)
        cell.contact = (
            char[i].capacity * per_volume * _SURFACE_RATE * kinetics / (_SURFACE_RATE * kelvin * kinetics + film_rate)
        )
        # The O₂ that leaves solves: entering = leaving (1 + by_char) + by_volatiles × leaving / (leaving + halving).
        by_char = char_rate * cell.contact * char[i].value
        by_volatiles = mixed / 2 * volatiles
        halving = moles * cfb.lean_oxygen * (1 + COLD_VOLATILES / kinetics)
        linear = (1 + by_char) * halving + by_volatiles - oxygen
        unburnt_by_volatiles = (math.sqrt(linear * linear + 4 * (1 + by_char) * halving * oxygen) - linear) / 2
        burnt = 2 * (oxygen - unburnt_by_volatiles)
        oxygen = unburnt_by_volatiles * (1 / (1 + by_char))
        volatiles -= burnt
        char_burnt += by_char * oxygen
        gas_cp += volatile_cp_gain * burnt + (CP_CO2 - CP_O2) * by_char * oxygen
        gained += volatile_heat * burnt + CHAR_HEAT * by_char * oxygen
        cell.oxygen = oxygen * per_mole
        char[i].loss = cell.burning = MOLAR_C * char_rate * cell.contact * oxygen
        char[i].source = 0.0
        heat[i].up = SOLIDS_HEAT_CAPACITY * char[i].up + gas_cp
        heat[i].loss = cell.wall
        heat[i].source = gained + cell.wall * (cfb.wall_temperature - DATUM)

    bottom_ash = feed.ash - furnace.fly_ash
    char[0].source = MOLAR_C * feed.char
    char[0].loss += bottom_ash
    heat[0].loss += SOLIDS_HEAT_CAPACITY * bottom_ash
    char[RETURN_LEG].loss = furnace.fly_ash
    heat[RETURN_LEG].loss = SOLIDS_HEAT_CAPACITY * furnace.fly_ash + gas_cp
    heat[RETURN_LEG].up = SOLIDS_HEAT_CAPACITY * char[RETURN_LEG].up

    flue = furnace.flue
    flue.o2, flue.n2, flue.so2, flue.no = oxygen, (1 - AIR_OXYGEN) * air + feed.nitrogen / 2, feed.so2, 0.0
    flue.co, flue.h2 = co_share * volatiles, (1 - co_share) * volatiles
    flue.co2, flue.h2o = char_burnt + feed.co - flue.co, feed.h2o + feed.h2 - flue.h2


@kernel
def read_flue(furnace: Record) -> tuple[float, float, float, float]:
    """After `burn`: the bed's temperature (°C), and CO (ppm), NO (ppm) and O₂ (%) of the dry gas.

    Fuel nitrogen leaves with the volatiles and as char burns, becomes NO where there is O₂, and is reduced on char.
    """
    cfb, feed, flue = furnace.cfb, furnace.feed, furnace.flue
    per_char = cfb.char_nitrogen * (1 - VOLATILE) * feed.nitrogen / (MOLAR_C * feed.char)
    no = 0.0
    for i in range(CELLS):
        cell, char = furnace.cells[i], furnace.char[i].value
        released = per_char * cell.burning * char + (VOLATILE * feed.nitrogen if i == 0 else 0.0)
        odds = cfb.no_selectivity * cell.warmth * cell.oxygen
        no = (no + released * odds / (1 + odds)) * (1 / (1 + cfb.no_reduction * cell.contact * char))
    oxygen, nitrogen = flue.o2 + flue.no / 2, flue.n2 + flue.no / 2
    flue.no = no = min(no, 2 * oxygen)
    flue.o2, flue.n2 = oxygen - no / 2, nitrogen - no / 2
    per_dry = 1 / (flue.o2 + flue.n2 + flue.co2 + flue.co + flue.h2 + flue.so2 + flue.no)
    return furnace.heat[BED_CELL].value + DATUM, 1e6 * flue.co * per_dry, 1e6 * no * per_dry, 100 * flue.o2 * per_dry
