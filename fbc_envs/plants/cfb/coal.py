"""What a kilogram of lignite becomes as it dries and devolatilises, which it does at once and without air."""

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Record

# The assumed lignite, in kg per kg as fired, and its lower heating value by Boie's formula, in J/kg.
CARBON, HYDROGEN, OXYGEN, NITROGEN, SULPHUR, WATER, ASH = 0.255, 0.021, 0.100, 0.005, 0.014, 0.400, 0.205
HEATING_VALUE = 8.97e6
VOLATILE = 0.55  # share of the dry, ash-free mass, and of the nitrogen

MOLAR_C, MOLAR_H2, MOLAR_O, MOLAR_N, MOLAR_S = 12.011e-3, 2.016e-3, 15.999e-3, 14.007e-3, 32.06e-3  # kg/mol
CHAR_HEAT, CO_HEAT, H2_HEAT = 393.5e3, 283.0e3, 241.8e3  # J/mol burnt at 25 °C, to CO₂ and vapour
LATENT_HEAT = 2.442e6  # J/kg of water at 25 °C

_BURNING = CARBON + HYDROGEN + OXYGEN + SULPHUR
_FIXED_CARBON = (1 - VOLATILE) * (_BURNING + NITROGEN)
_HEAT_PER_RICHNESS = HEATING_VALUE + LATENT_HEAT * (WATER + _BURNING)


def feed_fields() -> dict[str, float]:
    """The record that `devolatilise` fills: gases, char and nitrogen atoms in mol/s, ash in kg/s, heat in W."""
    return dict.fromkeys(("char", "co", "h2", "h2o", "so2", "nitrogen", "ash", "heat"), 0.0)


@kernel
def devolatilise(cfb: Record, coal: float, feed: Record) -> None:
    """Split `coal` kg/s into char, volatiles, moisture and ash."""
    # A richer coal holds more of the same combustible and less water, so it also needs more air.
    richness = 1 + (cfb.heating_value - HEATING_VALUE) * (1 / _HEAT_PER_RICHNESS)
    burning = richness * coal
    water = (WATER + _BURNING) * coal - _BURNING * burning
    feed.char = burning * (_FIXED_CARBON / MOLAR_C)
    feed.co = burning * ((CARBON - _FIXED_CARBON) / MOLAR_C)
    feed.so2 = burning * (SULPHUR / MOLAR_S)
    # The coal's own oxygen falls a little short of making that CO and SO₂; the moisture gives the rest.
    split_water = feed.co + 2 * feed.so2 - burning * (OXYGEN / MOLAR_O)
    feed.h2 = burning * (HYDROGEN / MOLAR_H2) + split_water
    feed.h2o = water * (1 / (MOLAR_H2 + MOLAR_O)) - split_water
    feed.nitrogen = coal * cfb.fuel_nitrogen * (1 / MOLAR_N)
    feed.ash = coal * (ASH + NITROGEN - cfb.fuel_nitrogen)
    # By Hess's law, drying and pyrolysis take what the products' heats exceed the heating value by.
    feed.heat = cfb.heating_value * coal - CHAR_HEAT * feed.char - CO_HEAT * feed.co - H2_HEAT * feed.h2
