"""Miccio and Cosenza's solar-assisted biomass bed with a Stirling engine (equations 1-7)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.plants.parameters import Parameters, parameter
from fbc_envs.plants.plant import Input, Plant, finite_inputs
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.runtime.signals import Signal, Signals

FEEDER_RANGE = 7 / 3600  # kg/s; assumed, since the paper's own runs leave the 1-4 kg/h of its Table 1
TRIP_RANGE = (950.0, 1400.0)  # K; assumed
LONGEST_STEP = 10.0  # s; the bed's time constant is over 2000 s

# Table 2. It prints the T² term with a plus, but only a minus gives Table 3 and Fig. 5.
_CP0, _CP1, _CP2 = 9.460168275862069e02, 0.213095448275862, -3.099045517241379e-05
_HOTTEST = 3000.0  # K; the polynomial's maximum lies at 3400 K


@dataclass(frozen=True)
class BedParameters(Parameters):
    bed_mass: float = parameter(35.0, "kg", "paper", "middle of Table 1's 30-40", at_least=1, below=1e6)
    bed_heat_capacity: float = parameter(800.0, "J/(kg K)", "paper", "Table 2", at_least=100, below=1e4)
    heating_value: float = parameter(18.24e6, "J/kg", "paper", "lower heating value, Table 1", above=0, below=2e8)
    combustion_efficiency: float = parameter(0.95, "-", "paper", "in the bed, Table 2", above=0, at_most=1)
    loss_fraction: float = parameter(0.15, "-", "derived", "wall loss α, from Table 3", at_least=0, below=1)
    collector_efficiency: float = parameter(0.75, "-", "derived", "low end of Table 2", at_least=0, at_most=1)
    collector_area: float = parameter(13.0, "m²", "derived", "Table 3 fixes efficiency × area", at_least=0, below=1e4)
    excess_air: float = parameter(0.3, "-", "paper", "Table 1", at_least=0, below=100)
    stoichiometric_air: float = parameter(5.5814, "kg/kg", "paper", "Table 1", above=0, below=100)
    fuel_heat_capacity: float = parameter(1250.0, "J/(kg K)", "derived", "from Table 3", above=0, below=1e4)
    inlet_temperature: float = parameter(300.0, "K", "paper", "of air and fuel, Table 1", above=0, below=900)


class HeatFlows(NamedTuple):
    """The terms of equation 1, in W, positive into the bed."""

    air_in: float
    fuel_in: float
    sun: float
    engine: float
    gas_out: float
    wall: float
    combustion: float


@kernel
def gas_enthalpy(temperature: Any) -> Any:
    """cp(T) T of air and flue gas, in J/kg."""
    return _CP0 * temperature + (_CP1 + _CP2 * temperature) * (temperature * temperature)


@kernel
def heat_flows(bed: Record, temperature: Any, fuel: Any, irradiance: Any, engine_load: Any) -> HeatFlows:
    """Equations 2-7."""
    air = (1 + bed.excess_air) * bed.stoichiometric_air * fuel
    combustion = bed.combustion_efficiency * bed.heating_value * fuel
    return HeatFlows(
        air * gas_enthalpy(bed.inlet_temperature),
        fuel * bed.fuel_heat_capacity * bed.inlet_temperature,
        bed.collector_efficiency * bed.collector_area * irradiance,
        -engine_load,
        -(air + fuel) * gas_enthalpy(temperature),
        -bed.loss_fraction * combustion,
        combustion,
    )


@kernel
def net_heat(bed: Record, temperature: Any, fuel: Any, irradiance: Any, engine_load: Any) -> Any:
    """Heat flowing into the bed, in W."""
    flows = heat_flows(bed, temperature, fuel, irradiance, engine_load)
    # Summed in pairs: a step's time is that of its longest chain of dependent operations.
    by_fuel = (flows.air_in + flows.fuel_in) + (flows.wall + flows.combustion)
    return by_fuel + (flows.sun + flows.engine) + flows.gas_out


@kernel
def warming(bed: Record, temperature: float, fuel: float, irradiance: float, engine_load: float, dt: float) -> float:
    """Equation 1: the rise in `dt` seconds at the present rate, in K."""
    per_joule = 1 / (bed.bed_mass * bed.bed_heat_capacity)
    return net_heat(bed, temperature, fuel, irradiance, engine_load) * (dt * per_joule)


@kernel
def heating_rate(bed: Record, temperature: float, fuel: float, irradiance: float, engine_load: float) -> float:
    """In K/s."""
    return warming(bed, temperature, fuel, irradiance, engine_load, 1.0)


@kernel
def balancing_fuel(bed: Record, temperature: Any, irradiance: Any, engine_load: Any) -> Any:
    """The fuel that holds a temperature, in kg/s; negative where the sun alone is too strong."""
    return -net_heat(bed, temperature, 0.0, irradiance, engine_load) / net_heat(bed, temperature, 1.0, 0.0, 0.0)


@kernel
def heated(bed: Record, temperature: float, fuel: float, irradiance: float, engine_load: float, dt: float) -> float:
    """The temperature after `dt` seconds, at most `LONGEST_STEP`, by the midpoint rule."""
    midway = temperature + warming(bed, temperature, fuel, irradiance, engine_load, dt / 2)
    return temperature + warming(bed, midway, fuel, irradiance, engine_load, dt)


@compiled
def _step_response(bed: Record, inputs: Array, period: float, temperatures: Array) -> None:
    fuel, irradiance, engine_load = inputs
    parts = math.ceil(period / LONGEST_STEP)
    for step in range(len(temperatures) - 1):
        temperature = temperatures[step]
        for _ in range(parts):
            if 0 < temperature < _HOTTEST:
                temperature = heated(bed, temperature, fuel, irradiance, engine_load, period / parts)
        temperatures[step + 1] = temperature


@finite_inputs
class SolarBed(Plant[BedParameters]):
    name = "solar-bed"
    title = "solar-assisted biomass bed with a Stirling engine"
    source = "Miccio and Cosenza"
    period = 10.0
    seconds = 20000.0
    nominal = BedParameters()
    inputs = (
        Input("fuel", "kg/s", 0.00028, 0.0, 0.01),
        Input("irradiance", "W/m²", 750.0, 0.0, 1400.0),
        Input("engine_load", "W", 9000.0, 0.0, 1e5),
    )
    states = outputs = Signals(Signal("bed_temperature", "K"))

    def rest(self, inputs: Array) -> Array:
        from scipy.optimize import brentq

        def surplus(temperature: float) -> float:
            return net_heat(self.parameters, temperature, *inputs)

        ambient = self.parameters.inlet_temperature
        if surplus(ambient) <= 0:
            raise InputError("the bed has no steady state above ambient: give more fuel or irradiance, or less load")
        if surplus(_HOTTEST) >= 0:
            raise InputError(f"the bed has no steady state below {_HOTTEST:g} K: give less irradiance, or more load")
        return np.array([brentq(surplus, ambient, _HOTTEST, xtol=1e-10)])

    def rates(self, state: Array, inputs: Array) -> Array:
        return np.array([heating_rate(self.parameters, state.item(), *inputs)])

    def measure(self, state: Array, inputs: Array) -> Array:
        return state.copy()

    def respond(self, before: Array, after: Array, period: float, steps: int) -> Array:
        temperatures = np.full(steps + 1, self.rest(before).item())
        _step_response(record(**vars(self.parameters))[0], after, period, temperatures)
        return temperatures[:, None]

    def caveats(self, outputs: Array, period: float) -> tuple[int, list[str]]:
        temperature, rows, notes = outputs.ravel(), len(outputs), []
        low, high = TRIP_RANGE
        if len(outside := np.flatnonzero((temperature < low) | (temperature > high))):
            notes.append(f"the bed leaves {low:g}-{high:g} K at {outside[0] * period:g} s, where a real one would trip")
        if len(cold := np.flatnonzero(temperature <= self.parameters.inlet_temperature)):
            rows = int(cold[0])
            notes.append(
                f"stopped at {rows * period:g} s: the bed is down to ambient, and the model would go on cooling"
            )
        elif len(hot := np.flatnonzero(temperature >= _HOTTEST)):
            rows = int(hot[0])
            notes.append(f"stopped at {rows * period:g} s: above {_HOTTEST:g} K the gas heat capacity does not hold")
        return rows, notes
