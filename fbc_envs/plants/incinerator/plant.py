"""The nonlinear incinerator as a `Plant`."""

import math

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.plants.incinerator.furnace import (
    HOTTEST,
    LONGEST_STEP,
    Inputs,
    State,
    advanced,
    bed_rates,
    burn_rate,
    fire,
    measure,
    rates,
)
from fbc_envs.plants.incinerator.parameters import IncineratorParameters
from fbc_envs.plants.plant import Input, Plant, finite_inputs
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.runtime.signals import Signal, Signals

COLDEST_ARCH = 700.0  # °C; assumed
EMPTY_GRATE = 0.15  # m of `h1`, a quarter of the usual bed; assumed


@compiled
def _step_response(furnace: Record, state: State, inputs: Inputs, period: float, outputs: Array) -> None:
    parts = math.ceil(period / LONGEST_STEP)
    for step in range(len(outputs)):
        for column, value in enumerate(measure(furnace, state, inputs)):
            outputs[step, column] = value
        for _ in range(parts if step + 1 < len(outputs) else 0):
            state = advanced(furnace, state, inputs, period / parts)


@finite_inputs
class Incinerator(Plant[IncineratorParameters]):
    name = "incinerator"
    title = "waste-to-energy grate, nonlinear"
    source = "Falconi et al., with an assumed burn-rate law and assumed sizes"
    period = 2.0
    seconds = 7200.0
    nominal = IncineratorParameters()
    inputs = (
        Input("feed", "kg/s", 9.0, 0.0, 50.0),
        Input("primary_air", "Nm³/s", 26.0, 0.0, 200.0),
        Input("secondary_air", "Nm³/s", 10.0, 0.0, 200.0),
        Input("hp_air", "Nm³/s", 7.0, 0.0, 200.0),
        Input("heating_value_change", "-", 0.0, -0.3, 0.3),
        Input("moisture_change", "kg/kg", 0.0, -0.15, 0.15),
    )
    states = Signals(Signal("h1", "m"), Signal("combustible_height", "m"), Signal("arch_temperature", "°C"))
    outputs = Signals(
        Signal("h1", "m"),
        Signal("h2", "m"),
        Signal("steam", "t/h"),
        Signal("arch_temperature", "°C"),
        Signal("o2", "%"),
    )

    def rest(self, inputs: Array) -> Array:
        from scipy.optimize import brentq

        furnace, held = self.parameters.furnace(), Inputs(*inputs)
        filling, _ = bed_rates(furnace, State(0.0, 0.0, 0.0), held, 0.0)
        h1 = filling * furnace.feed_length / furnace.grate_speed

        def piling(height: float) -> float:
            return bed_rates(furnace, State(h1, height, 0.0), held, burn_rate(furnace, height, held))[1]

        combustible = brentq(piling, 0.0, h1 + 1.0, xtol=1e-15)

        def heating(arch: float) -> float:
            return fire(furnace, State(h1, combustible, arch), held).net_heat

        if not heating(0.0) > 0 > heating(HOTTEST):
            raise InputError(f"the arch has no steady state from 0 to {HOTTEST:g} °C with this waste and these flows")
        return np.array([h1, combustible, brentq(heating, 0.0, HOTTEST, xtol=1e-11)])

    def rates(self, state: Array, inputs: Array) -> Array:
        return np.array(rates(self.parameters.furnace(), State(*state), Inputs(*inputs)))

    def measure(self, state: Array, inputs: Array) -> Array:
        return np.array(measure(self.parameters.furnace(), State(*state), Inputs(*inputs)))

    def respond(self, before: Array, after: Array, period: float, steps: int) -> Array:
        outputs = np.empty((steps + 1, len(self.outputs)))
        furnace = record(**vars(self.parameters.furnace()))[0]
        _step_response(furnace, State(*self.rest(before).tolist()), Inputs(*after.tolist()), period, outputs)
        return outputs

    def caveats(self, outputs: Array, period: float) -> tuple[int, list[str]]:
        floors = {"arch_temperature": COLDEST_ARCH, "h1": EMPTY_GRATE}
        notes = []
        for name, floor in floors.items():
            if len(below := np.flatnonzero(outputs[:, self.outputs.index(name)] < floor)):
                limit = f"{floor:g} {self.outputs[name].unit}"
                notes.append(f"{name} is below {limit} at {below[0] * period:g} s, where a real furnace would trip")
        return len(outputs), notes
