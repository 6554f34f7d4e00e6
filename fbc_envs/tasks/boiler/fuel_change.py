"""`fbc/BoilerFuelChange-v0`: hold the temperature when an unannounced new fuel changes the boiler."""

import functools
import math
from types import MappingProxyType
from typing import Any

import numpy as np

from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.draws import either_sign, uniform
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.boiler.base import BoilerTask, advance_boiler, begin_boiler, report, set_furnace
from fbc_envs.tasks.loop import observe_loop, reschedule

FUEL_CHANNEL, HEAT_CHANNEL, TIME_CHANNEL = 2, 3, 4
CHANGE_TIME, PAPER_CHANGE_TIME = (600.0, 1800.0), 1200.0  # s
# Factors on the nominal gain, t3 and dead time, and the size of the change of heat input in K.
FUELS = {"gain": (0.8, 1.5), "t3": (0.7, 1.8), "dead_time": (0.8, 2.0), "heat": (0.0, 40.0)}
SHIFTED_FUELS = {"gain": (0.6, 1.6), "t3": (1.8, 2.2), "dead_time": (2.0, 2.6), "heat": (40.0, 55.0)}
# The scenario's factors put the reference at the edge of stability. Its heat is assumed: large enough to raise the
# paper's alarm, as the new fuel of Fig. 1 does. One within the task's own range raises none.
PAPER_FUEL, PAPER_HEAT = (1.35, 1.5, 1.6), 100.0

# The few fuels that bring a fixed controller near instability carry most of its cost. So fuels are sorted by gain
# margin into equally likely strata, and any `STRATA` episodes in a row hold one of each. The stride is close to
# `STRATA` over the golden ratio, which spreads shorter runs evenly too.
STRATA, STRIDE = 50, 31
_SAMPLE, _MOST_TRIES = 100_000, 5000


@kernel
def margin(gain: float, t3: float, dead_time: float) -> float:
    """The gain margin under IMC, up to a constant: that of the loop gain (1 - t3 s) exp(-dead_time s) / s.

    The frequency of -180° follows from atan x ≈ (π/2) x / (1 + x), which is close enough to sort fuels by.
    """
    frequency = math.pi / (dead_time + math.sqrt(dead_time * (dead_time + 2 * math.pi * t3)))
    return frequency / (gain * math.sqrt(1 + (frequency * t3) ** 2))


@kernel
def _candidate(draw: Record, key: np.uint64, attempt: int) -> tuple[float, float, float, float]:
    """One fuel's three factors, and its margin."""
    gain = uniform(key, FUEL_CHANNEL, 3 * attempt, draw.gain[0], draw.gain[1])
    t3 = uniform(key, FUEL_CHANNEL, 3 * attempt + 1, draw.t3[0], draw.t3[1])
    dead_time = uniform(key, FUEL_CHANNEL, 3 * attempt + 2, draw.dead_time[0], draw.dead_time[1])
    return gain, t3, dead_time, margin(gain, t3 * draw.nominal_t3, dead_time * draw.nominal_dead_time + draw.hold)


@compiled
def _sample_margins(draw: Record, margins: Array) -> None:
    for i in range(len(margins)):
        margins[i] = _candidate(draw, np.uint64(0), i)[3]


@functools.lru_cache(maxsize=32)
def _draw(shifted: bool, t3: float, dead_time: float, period: float) -> dict[str, Any]:
    """The ranges of the new fuel and the edges of its strata."""
    ranges = SHIFTED_FUELS if shifted else FUELS
    draw: dict[str, Any] = {**ranges, "nominal_t3": t3, "nominal_dead_time": dead_time, "hold": period / 2}
    margins = np.empty(_SAMPLE)
    _sample_margins(record(**draw)[0], margins)
    inner = np.sort(margins)[_SAMPLE // STRATA :: _SAMPLE // STRATA]
    return {**draw, "edges": np.concatenate([[0.0], inner, [np.inf]])}


@kernel
def new_fuel(setup: Record, episode: Record) -> tuple[float, float, float]:
    """The factors on gain, t3 and dead time: the first candidate that falls into the episode's stratum."""
    if setup.paper:
        return PAPER_FUEL
    stratum = (episode.serial % STRATA * STRIDE + STRATA // 2) % STRATA
    gain = t3 = dead_time = 1.0
    for attempt in range(_MOST_TRIES):
        gain, t3, dead_time, found = _candidate(setup.draw, episode.key, attempt)
        if setup.draw.edges[stratum] <= found < setup.draw.edges[stratum + 1]:
            break
    return gain, t3, dead_time


@kernel
def _change_step(setup: Record, episode: Record) -> int:
    wait = PAPER_CHANGE_TIME if setup.paper else uniform(episode.key, TIME_CHANNEL, 0, *CHANGE_TIME)
    return int(wait * setup.steps_per_second)


@kernel
def redraw_time(setup: Record, episode: Record) -> bool:
    return reschedule(episode, _change_step(setup, episode), episode.step)


@kernel
def redraw_fuel(setup: Record, episode: Record) -> bool:
    hidden = episode.hidden
    if hidden.next_event >= episode.step:
        hidden.fuel.gain, hidden.fuel.t3, hidden.fuel.dead_time = new_fuel(setup, episode)
    return True


@kernel
def begin(setup: Record, episode: Record) -> None:
    set_furnace(setup, episode, 1.0, 1.0, 1.0, 1.0, 1.0)
    begin_boiler(setup, episode, 0.0, 0.0)
    episode.hidden.next_event = _change_step(setup, episode)
    redraw_fuel(setup, episode)


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    hidden = episode.hidden
    if episode.step == hidden.next_event:
        set_furnace(setup, episode, hidden.fuel.gain, 1.0, 1.0, hidden.fuel.t3, hidden.fuel.dead_time)
        heat = either_sign(episode.key, HEAT_CHANNEL, 0, setup.draw.heat[0], setup.draw.heat[1])
        hidden.offset = (PAPER_HEAT if setup.paper else heat) * setup.size
    return advance_boiler(setup, episode)


class BoilerFuelChange(BoilerTask):
    id = "fbc/BoilerFuelChange-v0"
    summary = "Hold the bed when an unannounced new fuel changes gain, dead time and heat input. Partially observed."
    difficulty = (
        "A new fuel changes the gain, the dead time and the heat input without notice. A fixed controller must be "
        "cautious enough for the worst fuel; an adaptive one must identify the fuel from a noisy temperature. A few "
        "hard fuels carry much of the mean cost."
    )
    described_by = "fbc_envs.tasks.boiler.description:FuelChange"
    kernels = Kernels(begin, advance, observe_loop, report)
    redraws = (redraw_time, redraw_fuel)
    unrandomized_setup = ("draw",)  # Strata of one boiler are equally likely on any other.
    seconds = 7200.0
    usual_error = 4.0
    setpoint_reach = 0.0
    drift = 10.0
    factors = MappingProxyType({name: FUELS[name] for name in ("gain", "t3", "dead_time")})
    longest_dead_time = SHIFTED_FUELS["dead_time"][1]

    def setup(self) -> dict[str, Any]:
        nominal = self.plant.parameters
        return {**super().setup(), "draw": _draw(self.shifted, nominal.t3, nominal.dead_time, self.period)}

    def state(self) -> dict[str, Any]:
        state = super().state()
        state["hidden"]["fuel"] = {"gain": 1.0, "t3": 1.0, "dead_time": 1.0}
        return state
