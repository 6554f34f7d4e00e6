"""`fbc/IncineratorField-v0`: `Incinerator` with wet waste, load changes, a wrong steam regression and worn devices.

Every figure here is assumed.
"""

from typing import Any

import numpy as np

from fbc_envs.plants.incinerator.furnace import State
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.devices import cost_parts
from fbc_envs.runtime.draws import either_sign, uniform
from fbc_envs.runtime.records import Array, Record
from fbc_envs.runtime.signals import Panel, Signal, Signals
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.incinerator import nonlinear as paper
from fbc_envs.tasks.incinerator.nonlinear import IncineratorTask

STEAM_CHANNEL, WET_CHANNEL, WETNESS_CHANNEL, WASTE_TIME_CHANNEL, LOAD_CHANNEL, LOAD_TIME_CHANNEL = range(16, 22)
WASTE_SPELL, WET_CHANCE = (300.0, 900.0), 0.3  # s that one load of waste lasts, and the chance that it is wet
LOAD_SPELL, LOAD_RAMP = (600.0, 1500.0), 0.01 / 60  # s between two demands; share of the rated load per s
THROUGHPUT = ("feed", "primary_air", "secondary_air")  # The flows that go with the load.
# Sizes of: a wet load's added moisture (kg/kg); a demand's distance from the rated load; the relative error of the
# regression's slope; and its error at the operating point (t/h). All but the first take either sign.
DRAWS = {"wetness": (0.02, 0.06), "load": (0.0, 0.1), "slope": (0.0, 0.15), "steam": (0.0, 2.0)}
SHIFTED_DRAWS = {"wetness": (0.06, 0.09), "load": (0.1, 0.15), "slope": (0.15, 0.25), "steam": (2.0, 4.0)}
FAULTS = {
    "stiction": (0.0, 0.005),
    "backlash": (0.0, 0.01),
    "delay": (0, 3),
    "actuator_gain": (0.85, 1.15),
    "noise": (1.0, 1.5),
    "bias": (0.0, 1.0),
    "drift": (0.0, 1.0),
    "dropout": (0.0, 0.05),
}


@kernel
def _schedule(setup: Record, episode: Record, event: Record, last: int, channel: int, spell: Any) -> bool:
    """Draw the event that follows one at the step `last`; keep it unless its step has passed."""
    step = last + int(uniform(episode.key, channel, last, spell[0], spell[1]) / setup.period)
    if step >= episode.step:
        event.last, event.next = last, step
    return step >= episode.step


@kernel
def redraw_waste(setup: Record, episode: Record) -> bool:
    waste = episode.hidden.new_waste
    return _schedule(setup, episode, waste, waste.last, WASTE_TIME_CHANNEL, WASTE_SPELL)


@kernel
def redraw_demand(setup: Record, episode: Record) -> bool:
    demand = episode.hidden.new_demand
    return _schedule(setup, episode, demand, demand.last, LOAD_TIME_CHANNEL, LOAD_SPELL)


@kernel
def begin(setup: Record, episode: Record) -> None:
    paper.draw_furnace(setup, episode)
    hidden, furnace, key, draw = episode.hidden, episode.hidden.furnace, episode.key, setup.draw
    slope_error = furnace.steam_slope * either_sign(key, STEAM_CHANNEL, 0, draw.slope[0], draw.slope[1])
    furnace.steam_slope += slope_error
    furnace.steam_intercept += either_sign(key, STEAM_CHANNEL, 1, draw.steam[0], draw.steam[1])
    furnace.steam_intercept -= slope_error * setup.rest_arch
    hidden.demand = 0.0
    _schedule(setup, episode, hidden.new_waste, episode.step, WASTE_TIME_CHANNEL, WASTE_SPELL)
    _schedule(setup, episode, hidden.new_demand, episode.step, LOAD_TIME_CHANNEL, LOAD_SPELL)
    paper.start_at_rest(setup, episode)


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    hidden, key, step, draw = episode.hidden, episode.key, episode.step, setup.draw
    if step == hidden.new_waste.next:
        wet = uniform(key, WET_CHANNEL, step, 0.0, 1.0) < WET_CHANCE
        hidden.wet_waste = uniform(key, WETNESS_CHANNEL, step, draw.wetness[0], draw.wetness[1]) if wet else 0.0
        _schedule(setup, episode, hidden.new_waste, step, WASTE_TIME_CHANNEL, WASTE_SPELL)
    if step == hidden.new_demand.next:
        hidden.demand = either_sign(key, LOAD_CHANNEL, step, draw.load[0], draw.load[1])
        _schedule(setup, episode, hidden.new_demand, step, LOAD_TIME_CHANNEL, LOAD_SPELL)
    reach = LOAD_RAMP * setup.period
    episode.load_change += min(max(hidden.demand - episode.load_change, -reach), reach)
    return paper.advance(setup, episode)


@kernel
def observe(setup: Record, episode: Record) -> tuple[float, ...]:
    return (*paper.observe(setup, episode), 1 + episode.load_change)


@kernel
def report(setup: Record, episode: Record) -> tuple[float, ...]:
    return (*paper.report(setup, episode), 1 + episode.load_change, *cost_parts(episode))


class IncineratorFieldTask(IncineratorTask):
    id = "fbc/IncineratorField-v0"
    summary = "Follow the load with worn actuators and instruments, through loads of wet waste."
    difficulty = (
        "The load ramps while loads of wet waste arrive without notice. The actuators are worn and the instruments "
        "are biased, so a controller must tell a device's error from a change in the furnace."
    )
    is_field = True
    reference = "lqg"
    scenarios = ()
    described_by = "fbc_envs.tasks.incinerator.description:Field"
    kernels = Kernels(begin, advance, observe, report)
    redraws = (redraw_waste, redraw_demand)
    unrandomized_setup = (*IncineratorTask.unrandomized_setup, "per_load", "rest_arch")
    drawn_faults = FAULTS
    rate_tolerance = 0.1  # Movement is then about a fifth of the reference's cost.

    def configure(self) -> None:
        super().configure()
        self.reward_scale = 0.9
        load = Signal("load", "-", 1.0, 0.1)
        self.observations, self.reported = Signals(*self.observations, load), Signals(*self.reported, load)
        self.panels = (*self.panels, Panel("load"))
        self.report_cost_parts()
        model = self.model()
        flows = np.where(np.isin(model.inputs, THROUGHPUT), model.rest_inputs, 0.0)
        self.per_load: Array = (model.D - model.C @ np.linalg.solve(model.A, model.B)) @ flows
        """How the set points move with the load: as the nominal plant's steady outputs do with its throughput."""

    def setpoints(self, seen: Array) -> Array:
        return super().setpoints(seen) + (seen[:, -1:] - 1) * self.per_load

    def setup(self) -> dict[str, Any]:
        draw, rest = SHIFTED_DRAWS if self.shifted else DRAWS, State(*self.model().rest_state)
        return {**super().setup(), "per_load": self.per_load, "draw": draw, "rest_arch": rest.arch_temperature}

    def state(self) -> dict[str, Any]:
        state = super().state()
        events = dict.fromkeys(("new_waste", "new_demand"), {"last": 0, "next": 0})  # noqa: RUF024
        return {**state, "hidden": {**state["hidden"], "demand": 0.0, **events}}
