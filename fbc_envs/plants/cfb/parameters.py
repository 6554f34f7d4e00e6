"""The furnace's geometry and parameters. `benchmarks/cfb_calibration.py` fits those that name a target."""

from dataclasses import dataclass

from fbc_envs.plants.parameters import Parameters, parameter

CELLS = 9  # the paper's Bild 4; numbered from 0 at the nozzles
LOWER_CELLS = 2  # below the secondary air, tapered and lined with refractory
BED_CELL = LOWER_CELLS  # just above the secondary air, where the paper measures its temperature
RETURN_LEG = CELLS  # cyclones and loop seal: a tenth volume, in which nothing reacts
LOWER_AREA, UPPER_AREA = 50.0, 100.0  # m²
LOWER_HEIGHT, UPPER_HEIGHT = 1.75, 4.5  # m per cell, 35 m in all
COAL_RANGE = (20.0, 34.0)  # kg/s; the paper's Bild 6 and 7

ZERO_CELSIUS = 273.15  # K
DATUM = 25.0  # °C; of all enthalpies, and the coal's temperature
DESIGN_KELVIN = 850.0 + ZERO_CELSIUS
EXPANSION = DESIGN_KELVIN / ZERO_CELSIUS  # m³ in the furnace per Nm³


@dataclass(frozen=True)
class CfbParameters(Parameters):
    heating_value: float = parameter(
        8.97e6, "J/kg", "assumed", "lower heating value; combustibles displace water", at_least=6e6, at_most=12e6
    )
    fuel_nitrogen: float = parameter(
        0.005, "kg/kg", "assumed", "nitrogen in the coal as fired; it displaces ash", at_least=0, at_most=0.03
    )
    reactivity: float = parameter(1.0, "-", "assumed", "factor on the char's burning rate", at_least=0.1, at_most=10)
    fouling: float = parameter(
        0.0, "-", "assumed", "share of the walls' conductance lost to deposits", at_least=-0.5, at_most=0.9
    )
    air_temperature: float = parameter(200.0, "°C", "assumed", "of both air streams", at_least=25, at_most=500)
    wall_temperature: float = parameter(340.0, "°C", "assumed", "of the evaporator walls", at_least=100, at_most=600)
    bed_mass: float = parameter(80e3, "kg", "assumed", "solids in the nine cells", at_least=1e4, at_most=1e6)
    return_mass: float = parameter(30e3, "kg", "assumed", "solids in the return leg", at_least=1e3, at_most=1e6)
    lining_capacity: float = parameter(
        6e6, "J/K", "assumed", "refractory and steel that follow each cell's temperature", at_least=1e6, at_most=1e9
    )
    dense_slip: float = parameter(
        3.0, "m/s", "assumed", "gas velocity that fills cell 1 half as densely as cell 0", at_least=0.1, at_most=100
    )
    splash_slip: float = parameter(60.0, "m/s", "assumed", "the same for cell 2 over cell 1", at_least=10, at_most=1000)
    lean_slip: float = parameter(
        1.818, "m/s", "assumed", "the same above; fitted to 770 °C at the low-load point", at_least=0.1, at_most=10
    )
    wall_area: float = parameter(
        1978.0, "m²", "assumed", "walls and panels; fitted to 850 °C at the design point", at_least=100, at_most=1e4
    )
    char_diameter: float = parameter(
        1.682e-3, "m", "assumed", "fitted to 1400 kg of char at the design point", at_least=5e-4, at_most=1e-2
    )
    mixing_length: float = parameter(
        2.157, "m", "assumed", "fitted to 100 mg/Nm³ of CO at the design point", at_least=0.1, at_most=100
    )
    lean_oxygen: float = parameter(
        0.01, "-", "assumed", "O₂ fraction that halves the burning of volatiles", at_least=1e-4, at_most=0.2
    )
    no_selectivity: float = parameter(
        25.0, "-", "assumed", "NO per N₂ formed from fuel nitrogen, per O₂ fraction", at_least=0, at_most=1000
    )
    char_nitrogen: float = parameter(
        0.4, "-", "assumed", "share of the char's nitrogen that leaves its pores unreduced", at_least=0, at_most=1
    )
    no_reduction: float = parameter(
        2.144,
        "m³/(kg s)",
        "assumed",
        "on char; fitted to 150 mg/Nm³ of NO at the design point",
        at_least=0,
        at_most=100,
    )
