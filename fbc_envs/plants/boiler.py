"""Porzuczek's 2 MW bubbling-bed boiler (equation 6):

    G(s) = gain (1 - t3 s) exp(-dead_time s) / ((1 + t1 s)(1 + t2 s))

It is realised as heat → `release` → `rise`, all in K above the operating point, with heat = gain × fuel:

    t1 d(release)/dt = heat - release
    t2 d(rise)/dt = release - t3 d(release)/dt - rise

The temperature is then a state, and stays continuous when a new fuel changes the parameters.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.plants.parameters import Parameters, parameter
from fbc_envs.plants.plant import Input, Plant, finite_inputs
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.runtime.signals import Signal, Signals

MAX_PERIODS = 1 << 16
_MOST_STRETCH = 8  # of the nominal dead time; more than any task's draws ask for


@dataclass(frozen=True)
class BoilerParameters(Parameters):
    gain: float = parameter(55.0, "K/%", "paper", "static gain K₀, Table 1", other_than=0, above=-1e9, below=1e9)
    t1: float = parameter(200.0, "s", "paper", "slow lag T₁, Table 1", at_least=1e-6, below=1e9)
    t2: float = parameter(60.0, "s", "paper", "fast lag T₂, Table 1", at_least=1e-6, below=1e9)
    t3: float = parameter(20.0, "s", "paper", "inverse response T₃, Table 1", at_least=0, below=1e9)
    dead_time: float = parameter(10.0, "s", "paper", "transport delay τ, Table 1", at_least=0, below=1e9)
    rest_temperature: float = parameter(870.0, "°C", "paper", "set point of the field test, section 5")
    rest_fuel: float = parameter(15.0, "%", "assumed", "feeder position at that temperature")


@kernel
def transition(t1: float, t2: float, t3: float, seconds: float) -> tuple[float, float, float]:
    """The exact response over `seconds` of constant heat, also where t1 = t2: the coefficients that `relax` takes."""
    spread = seconds * abs(1 / t2 - 1 / t1)
    overlap = -math.expm1(-spread) / spread if spread > 0 else 1.0
    coupling = (1 + t3 / t1) * seconds / t2 * math.exp(-seconds / max(t1, t2)) * overlap
    return math.exp(-seconds / t1), math.exp(-seconds / t2), coupling


@kernel
def relax(coefficients: Any, release: Any, rise: Any, heat: Any) -> tuple[Any, Any]:
    """The two states after one `transition`."""
    release_kept, rise_kept, coupling = coefficients[0], coefficients[1], coefficients[2]
    return heat + release_kept * (release - heat), heat + rise_kept * (rise - heat) + coupling * (release - heat)


def check_periods(name: str, seconds: float, period: float) -> None:
    """Refuse a time of so many periods that a delay line, or a controller's design, would be without bound."""
    if seconds > MAX_PERIODS * period:
        raise InputError(
            f"{name} is too long for a period of {period:g} s: at most {MAX_PERIODS:,} periods, not {seconds:g} s"
        )


def furnace_fields(longest_dead_time: float, period: float) -> dict[str, Any]:
    """The record of one sampled furnace, with a delay line long enough for `longest_dead_time`."""
    check_periods("dead_time", longest_dead_time / _MOST_STRETCH, period)
    slots = max(16, 1 << math.ceil(math.log2(longest_dead_time / period + 2)))
    return {
        "release": 0.0,
        "rise": 0.0,
        "gain": 0.0,
        "delay": 0,
        "early": np.zeros(3),
        "late": np.zeros(3),
        "line": np.zeros(slots),
    }


@kernel
def sample(furnace: Record, gain: float, t1: float, t2: float, t3: float, dead_time: float, period: float) -> None:
    """Give a furnace its parameters, leaving its state. The delayed heat changes part-way through each period."""
    furnace.gain = gain
    furnace.delay = int(dead_time / period)
    part = max(dead_time - furnace.delay * period, 0.0)
    early, late = transition(t1, t2, t3, part), transition(t1, t2, t3, period - part)
    for j in range(3):
        furnace.early[j], furnace.late[j] = early[j], late[j]


@kernel
def settle(furnace: Record, heat: float) -> None:
    """Put a furnace at rest under a constant heat, in K."""
    furnace.release = furnace.rise = heat
    for slot in range(len(furnace.line)):
        furnace.line[slot] = heat


@kernel
def burn(furnace: Record, step: int, fuel: float, extra_heat: float) -> float:
    """Advance period number `step` under `fuel` (% above the operating point) and `extra_heat` (K); give the rise."""
    wrap = np.uint64(len(furnace.line) - 1)
    furnace.line[np.uint64(step) & wrap] = furnace.gain * fuel + extra_heat
    older = furnace.line[np.uint64(step - furnace.delay - 1) & wrap]
    newer = furnace.line[np.uint64(step - furnace.delay) & wrap]
    release, rise = relax(furnace.early, furnace.release, furnace.rise, older)
    furnace.release, furnace.rise = relax(furnace.late, release, rise, newer)
    return furnace.rise


@compiled
def _step_response(boiler: Record, furnace: Record, before: float, after: float, period: float, rise: Array) -> None:
    sample(furnace, boiler.gain, boiler.t1, boiler.t2, boiler.t3, boiler.dead_time, period)
    settle(furnace, boiler.gain * (before - boiler.rest_fuel))
    rise[0] = furnace.rise
    for step in range(len(rise) - 1):
        rise[step + 1] = burn(furnace, step, after - boiler.rest_fuel, 0.0)


@finite_inputs
class Boiler(Plant[BoilerParameters]):
    name = "boiler"
    title = "2 MW bubbling-bed boiler"
    source = "Porzuczek (2016)"
    period = 2.0
    seconds = 1200.0
    nominal = BoilerParameters()
    states = Signals(Signal("release", "K"), Signal("rise", "K"))
    outputs = Signals(Signal("bed_temperature", "°C"))

    def __init__(self, parameters: Mapping[str, float] | None = None) -> None:
        super().__init__(parameters)
        self.inputs = (Input("fuel", "%", self.parameters.rest_fuel, 0.0, 100.0),)

    @property
    def dead_time(self) -> float:
        return self.parameters.dead_time

    def rest(self, inputs: Array) -> Array:
        (fuel,) = inputs
        return np.full(2, self.parameters.gain * (fuel - self.parameters.rest_fuel))

    def rates(self, state: Array, inputs: Array) -> Array:
        boiler = self.parameters
        (release, rise), (heat, _) = state, self.rest(inputs)
        release_rate = (heat - release) / boiler.t1
        return np.array([release_rate, (release - boiler.t3 * release_rate - rise) / boiler.t2])

    def measure(self, state: Array, inputs: Array) -> Array:
        _, rise = state
        return np.array([self.parameters.rest_temperature + rise])

    def respond(self, before: Array, after: Array, period: float, steps: int) -> Array:
        check_periods("dead_time", self.dead_time, period)
        rise = np.empty(steps + 1)
        both = record(boiler=self.parameters, furnace=furnace_fields(self.dead_time, period))[0]
        _step_response(both["boiler"], both["furnace"], before.item(), after.item(), period, rise)
        return (self.parameters.rest_temperature + rise)[:, None]

    def caveats(self, outputs: Array, period: float) -> tuple[int, list[str]]:
        if np.abs(outputs - self.parameters.rest_temperature).max() <= 100:
            return len(outputs), []
        return len(outputs), ["the bed is over 100 K from its operating point, where this linear model does not hold"]
