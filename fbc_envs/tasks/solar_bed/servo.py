"""`fbc/SolarBedServo-v0`: follow set points with a bed that heats fast and cools slowly."""

import math
from typing import Any

from fbc_envs.plants.solar_bed import FEEDER_RANGE, heating_rate
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import uniform
from fbc_envs.runtime.records import Record
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.loop import reschedule
from fbc_envs.tasks.solar_bed.base import (
    BURNOUT_LAG,
    FULL_SUN,
    LOAD,
    PAPER_EVENT,
    SETPOINT,
    SolarBedTask,
    advance_bed,
    begin_bed,
    observe,
    report,
)

SETPOINT_CHANNEL, HOLD_CHANNEL = 3, 4
SETPOINTS, LARGEST_DROP = (1150.0, 1230.0), 25.0  # K
FIRST_STEP, SPARE_HOLD = (100.0, 500.0), (300.0, 900.0)  # s
TRAVEL = 1.5  # A set point is held for this many times the time to reach it, and then for the spare hold.
PAPER_SETPOINTS = {"paper": 1220.0, "paper-down": 1160.0}  # K; Fig. 11 and Fig. 10


@kernel
def time_to_reach(bed: Record, start: float, goal: float) -> float:
    """Seconds from `start` to `goal` with the feeder at its stop, under the least helpful load."""
    if goal > start:
        rate = heating_rate(bed, goal, FEEDER_RANGE, FULL_SUN, LOAD[1])
    else:
        rate = -heating_rate(bed, goal, 0.0, FULL_SUN, LOAD[0])
    return BURNOUT_LAG + abs(goal - start) / max(rate, 1e-3)


@kernel
def _next_event(setup: Record, episode: Record) -> int:
    """The step at which the set point moves next."""
    last, key = episode.hidden.last_event, episode.key
    if not last:
        return int((PAPER_EVENT if setup.paper else uniform(key, HOLD_CHANNEL, 0, *FIRST_STEP)) / setup.period)
    return last + math.ceil((episode.hidden.least_hold + uniform(key, HOLD_CHANNEL, last, *SPARE_HOLD)) / setup.period)


@kernel
def redraw(setup: Record, episode: Record) -> bool:
    return reschedule(episode, _next_event(setup, episode), episode.step + 1)


@kernel
def begin(setup: Record, episode: Record) -> None:
    start = SETPOINT if setup.paper else uniform(episode.key, SETPOINT_CHANNEL, 0, *SETPOINTS)
    begin_bed(setup, episode, start, FULL_SUN)
    episode.hidden.last_event, episode.hidden.least_hold = 0, 0.0
    episode.hidden.next_event = _next_event(setup, episode)


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    outcome = advance_bed(setup, episode)
    now, loop, hidden = episode.step + 1, episode.loop, episode.hidden
    if now == hidden.next_event:
        if setup.only_setpoint > 0:
            loop.setpoint = setup.only_setpoint
        else:
            # Were a set point not held well beyond the time to reach it, ignoring a high one would pay.
            last = loop.setpoint
            lowest = max(last - LARGEST_DROP, SETPOINTS[0])
            loop.setpoint = uniform(episode.key, SETPOINT_CHANNEL, now, lowest, SETPOINTS[1])
            hidden.last_event, hidden.least_hold = now, TRAVEL * time_to_reach(hidden.bed, last, loop.setpoint)
            hidden.next_event = _next_event(setup, episode)
    return outcome


class SolarBedServo(SolarBedTask):
    id = "fbc/SolarBedServo-v0"
    summary = "Follow set points with a bed that heats fast and cools slowly, under a drifting engine load."
    difficulty = (
        "Fuel heats the bed quickly, but only the engine and the losses cool it, so a step down takes far longer than "
        "a step up and the feeder often sits at a limit. The engine's load drifts and is not measured."
    )
    described_by = "fbc_envs.tasks.solar_bed.description:Servo"
    kernels = Kernels(begin, advance, observe, report)
    redraws = (redraw,)
    scenarios = (*PAPER_SETPOINTS, "paper-random")
    setpoints = SETPOINTS
    usual_error = 5.0
    quiet_irradiance = FULL_SUN  # A policy for this task has seen no other.

    def setup(self) -> dict[str, Any]:
        return {**super().setup(), "only_setpoint": PAPER_SETPOINTS.get(self.scenario or "", 0.0)}

    def state(self) -> dict[str, Any]:
        state = super().state()
        state["hidden"]["least_hold"] = 0.0
        return state
