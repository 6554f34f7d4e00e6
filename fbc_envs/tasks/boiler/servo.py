"""`fbc/BoilerServo-v0`: follow set-point steps on a boiler whose parameters are known only roughly."""

from types import MappingProxyType
from typing import Any

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import either_sign, uniform
from fbc_envs.runtime.records import Record
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.boiler.base import BoilerTask, advance_boiler, begin_boiler, report, set_furnace
from fbc_envs.tasks.boiler.plant_file import MODEL_FIELDS
from fbc_envs.tasks.loop import observe_loop, reschedule

PLANT_CHANNEL, SETPOINT_CHANNEL, HOLD_CHANNEL = 2, 3, 4
REACH = 40.0  # K; bounds both a step and the set point's distance from the operating point
FIRST_STEP, HOLD = (20.0, 120.0), (300.0, 600.0)  # s
PAPER_STEP_TIME, PAPER_STEP = 100.0, 1.0  # s, K; a unit step, for which the feeder does not saturate
SPREAD, SHIFTED_SPREAD = (0.0, 0.15), (0.15, 0.35)  # relative distance of each parameter from the nominal


@kernel
def _factor(setup: Record, episode: Record, index: int) -> float:
    return 1 + either_sign(episode.key, PLANT_CHANNEL, index, setup.spread[0], setup.spread[1])


@kernel
def next_setpoint(setup: Record, episode: Record, now: int) -> float:
    """A set point within reach of both the present one and the operating point."""
    present, rest, reach = episode.loop.setpoint, setup.boiler.rest_temperature, REACH * setup.size
    return uniform(episode.key, SETPOINT_CHANNEL, now, max(present, rest) - reach, min(present, rest) + reach)


@kernel
def _next_event(setup: Record, episode: Record) -> int:
    """The step at which the set point moves next."""
    last = episode.hidden.last_event
    low, high = HOLD if last else FIRST_STEP
    wait = PAPER_STEP_TIME if setup.paper else uniform(episode.key, HOLD_CHANNEL, last, low, high)
    return last + max(int(wait * setup.steps_per_second), 1)


@kernel
def redraw(setup: Record, episode: Record) -> bool:
    return reschedule(episode, _next_event(setup, episode), episode.step + 1)


@kernel
def begin(setup: Record, episode: Record) -> None:
    gain, t1, t2 = _factor(setup, episode, 0), _factor(setup, episode, 1), _factor(setup, episode, 2)
    set_furnace(setup, episode, gain, t1, t2, _factor(setup, episode, 3), _factor(setup, episode, 4))
    begin_boiler(setup, episode, 0.0, 0.0)
    episode.hidden.next_event = _next_event(setup, episode)


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    outcome = advance_boiler(setup, episode)
    now, loop = episode.step + 1, episode.loop
    if now == episode.hidden.next_event:
        if setup.paper:
            loop.setpoint += PAPER_STEP * setup.size
        else:
            loop.setpoint = next_setpoint(setup, episode, now)
            episode.hidden.last_event = now
            episode.hidden.next_event = _next_event(setup, episode)
    return outcome


class BoilerServo(BoilerTask):
    id = "fbc/BoilerServo-v0"
    summary = "Follow set-point steps through dead time and an inverse response, while the heat input drifts."
    difficulty = (
        "More fuel acts only after a dead time, and cools the bed before it heats it, so a controller that pushes "
        "hard makes the error worse. Each episode has a slightly different boiler, and the heat input drifts."
    )
    described_by = "fbc_envs.tasks.boiler.description:Servo"
    kernels = Kernels(begin, advance, observe_loop, report)
    redraws = (redraw,)
    seconds = 1800.0
    usual_error = 10.0
    setpoint_reach = REACH
    drift = 8.0
    noisy_scenario = False
    factors = MappingProxyType(dict.fromkeys(MODEL_FIELDS, (1 - SPREAD[1], 1 + SPREAD[1])))
    longest_dead_time = 1 + SHIFTED_SPREAD[1]

    def setup(self) -> dict[str, Any]:
        if self.scenario:
            return {**super().setup(), "drift": {"kept": 0.0, "kick": 0.0}, "spread": (0.0, 0.0)}
        return {**super().setup(), "spread": SHIFTED_SPREAD if self.shifted else SPREAD}
