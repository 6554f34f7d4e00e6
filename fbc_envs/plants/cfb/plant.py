"""The furnace behind the interface that all plants share."""

import math

import numpy as np

from fbc_envs.plants.cfb.circuit import VOLUMES, rate
from fbc_envs.plants.cfb.furnace import furnace_fields, ignite, integrate, settle, supply
from fbc_envs.plants.cfb.gas import read_flue
from fbc_envs.plants.cfb.parameters import CELLS, COAL_RANGE, DATUM, CfbParameters
from fbc_envs.plants.plant import Input, Plant, finite_inputs
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.runtime.signals import Signal, Signals

LONGEST_STEP = 5.0  # s; of the integration in a step test
BURNING_RANGE = (650.0, 1000.0)  # °C
_PLACES = (*(f"cell_{i}" for i in range(CELLS)), "return_leg")


@compiled
def _step_response(furnace: Record, period: float, parts: int, outputs: Array) -> None:
    for row in range(len(outputs)):
        for _ in range(parts if row else 0):
            integrate(furnace, period / parts)
        for column, value in enumerate(read_flue(furnace)):
            outputs[row, column] = value


@finite_inputs
class Cfb(Plant[CfbParameters]):
    name = "cfb"
    title = "300 MWth circulating fluidized bed (a reconstruction)"
    source = "a reconstruction after Szentannai (1998), who prints no model"
    period = 30.0
    seconds = 3600.0
    nominal = CfbParameters()
    inputs = (
        Input("total_air", "Nm³/s", 103.4, 0.0, 300.0),
        Input("primary_share", "-", 0.6, 0.0, 1.0),
        Input("coal", "kg/s", COAL_RANGE[1], *COAL_RANGE),
    )
    states = Signals(
        *(Signal(f"{place}_temperature", "°C") for place in _PLACES),
        *(Signal(f"{place}_char", "kg/kg") for place in _PLACES),
    )
    outputs = Signals(Signal("bed_temperature", "°C"), Signal("co", "ppm"), Signal("no", "ppm"), Signal("o2", "%"))

    def furnace(self, state: Array, inputs: Array) -> Record:
        """The record of a furnace in `state` under `inputs`, with all its flows."""
        furnace = record(**furnace_fields(self.parameters))[0]
        furnace["heat"]["value"], furnace["char"]["value"] = state[:VOLUMES] - DATUM, state[VOLUMES:]
        supply(furnace, *map(float, inputs))
        return furnace

    def rest(self, inputs: Array) -> Array:
        furnace = record(**furnace_fields(self.parameters))[0]
        ignite(furnace)
        settle(furnace, *map(float, inputs))
        return np.concatenate([furnace["heat"]["value"] + DATUM, furnace["char"]["value"]])

    def rates(self, state: Array, inputs: Array) -> Array:
        furnace = self.furnace(state, inputs)
        return np.array([rate(furnace[carried], i) for carried in ("heat", "char") for i in range(VOLUMES)])

    def measure(self, state: Array, inputs: Array) -> Array:
        return self._outputs(self.furnace(state, inputs), self.period, 0)[0]

    def respond(self, before: Array, after: Array, period: float, steps: int) -> Array:
        return self._outputs(self.furnace(self.rest(before), after), period, steps)

    def _outputs(self, furnace: Record, period: float, steps: int) -> Array:
        outputs = np.empty((steps + 1, len(self.outputs)))
        _step_response(furnace, float(period), math.ceil(period / LONGEST_STEP) if steps else 0, outputs)
        return outputs

    def caveats(self, outputs: Array, period: float) -> tuple[int, list[str]]:
        temperature, _, _, oxygen = outputs.T
        low, high = BURNING_RANGE
        warnings = []
        if temperature.min() < low or temperature.max() > high:
            warnings.append(f"the bed leaves {low:g}-{high:g} °C; there this reconstruction gives only a trend")
        if oxygen.min() < 0.5:
            warnings.append("the air is too little to burn the coal; there this reconstruction gives only a trend")
        return len(outputs), warnings
