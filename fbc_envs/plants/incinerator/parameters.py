"""The incinerator's parameters, and the constants that follow from them."""

from dataclasses import dataclass
from types import SimpleNamespace

from fbc_envs.errors import InputError
from fbc_envs.plants.incinerator.gas import (
    ATMOSPHERE,
    MOLAR_VOLUME,
    OXYGEN_IN_AIR,
    saturation_temperature,
    vapour_pressure,
)
from fbc_envs.plants.parameters import Parameters, parameter

# kg/kmol
_CARBON, _HYDROGEN, _OXYGEN, _SULPHUR, _NITROGEN = 12.011, 2.016, 31.998, 32.06, 28.013


def _dry_share(share: float) -> float:
    return parameter(share, "kg/kg", "paper", "of dry waste, Table 2", at_least=0, below=1)


@dataclass(frozen=True)
class IncineratorParameters(Parameters):
    carbon: float = _dry_share(0.39)
    hydrogen: float = _dry_share(0.0573)
    oxygen: float = _dry_share(0.33)
    sulphur: float = _dry_share(0.0016)
    nitrogen: float = _dry_share(0.0075)
    moisture: float = parameter(0.367, "kg/kg", "paper", "of waste as fired, Table 2", at_least=0, at_most=0.6)
    heating_value: float = parameter(
        16.12e6, "J/kg", "paper", "lower, of dry waste, Table 2", at_least=8e6, at_most=25e6
    )
    ash_heat_capacity: float = parameter(900.0, "J/(kg K)", "assumed", "of the inerts", at_least=0, below=5e3)
    bed_density: float = parameter(350.0, "kg/m³", "assumed", "dry, both ρ_w and ρ_c", at_least=10, below=5e3)
    grate_width: float = parameter(11.0, "m", "assumed", "l_g", at_least=0.1, below=100)
    feed_length: float = parameter(
        3.085, "m", "derived", "L₁, from the printed B and the two sizes above", at_least=0.5, below=100
    )
    grate_speed: float = parameter(
        2.5708e-3, "m/s", "derived", "V_w, from L₁ and the printed first pole", at_least=1e-5, at_most=0.05
    )
    combustion_length: float = parameter(
        5.784, "m", "assumed", "L₂ - L₁, calibrated to the printed second pole", at_least=0.5, below=100
    )
    burnout_time: float = parameter(60.0, "s", "assumed", "of combustible with air to spare", at_least=5, below=1e5)
    drying_share: float = parameter(0.1, "-", "assumed", "β, primary air that dries and cools", at_least=0, below=1)
    air_temperature: float = parameter(120.0, "°C", "assumed", "of primary and secondary air", at_least=0, at_most=500)
    ambient_temperature: float = parameter(25.0, "°C", "assumed", "of waste and HP air", at_least=0, at_most=60)
    relative_humidity: float = parameter(0.5, "-", "assumed", "φ of the ambient air", at_least=0, at_most=1)
    drum_pressure: float = parameter(45.0, "bar", "assumed", "sets the wall's temperature", at_least=1, at_most=220)
    wall_area: float = parameter(151.1, "m²", "assumed", "effective, calibrated to Table 3", at_least=0, below=1e4)
    beam_length: float = parameter(5.0, "m", "assumed", "mean, for the emissivity", at_least=0.1, at_most=20)
    arch_heat_capacity: float = parameter(
        2.424e5, "J/K", "assumed", "calibrated to the printed third pole", at_least=1e3, below=1e10
    )
    steam_slope: float = parameter(0.1136, "t/(h K)", "paper", "a of equation 7, from C", at_least=1e-3, below=100)
    steam_intercept: float = parameter(-7.7, "t/h", "derived", "b of equation 7, from Table 3", above=-1e4, below=1e4)

    def __post_init__(self) -> None:
        super().__post_init__()
        furnace = self.furnace()
        if furnace.ash < 0:
            raise InputError(f"carbon, hydrogen, oxygen, sulphur and nitrogen add up to {1 - furnace.ash:g}, over 1")
        if furnace.stoichiometric_air < 1:
            raise InputError("this waste needs under 1 Nm³ of air per kg: give more carbon or hydrogen, or less oxygen")

    def furnace(self) -> SimpleNamespace:
        """What the kernels take: the parameters, and section 2.2's volumes in Nm³ per kg of dry waste, ash included."""
        carbon_dioxide = MOLAR_VOLUME * (self.carbon / _CARBON + self.sulphur / _SULPHUR)  # with the trace of SO₂
        water = MOLAR_VOLUME * self.hydrogen / _HYDROGEN
        nitrogen = MOLAR_VOLUME * self.nitrogen / _NITROGEN
        air = (carbon_dioxide + water / 2 - MOLAR_VOLUME * self.oxygen / _OXYGEN) / OXYGEN_IN_AIR
        vapour = self.relative_humidity * vapour_pressure(self.ambient_temperature)
        return SimpleNamespace(
            **vars(self),
            ash=1 - (self.carbon + self.hydrogen + self.oxygen + self.sulphur + self.nitrogen),
            carbon_dioxide_yield=carbon_dioxide,
            water_yield=water,
            nitrogen_yield=nitrogen,
            stoichiometric_air=air,
            stoichiometric_dry_gas=carbon_dioxide + nitrogen + (1 - OXYGEN_IN_AIR) * air,
            humidity=vapour / (ATMOSPHERE - vapour),
            wall_temperature=saturation_temperature(self.drum_pressure),
        )
