"""What happens to the circulating fluidized bed in an episode, whatever the controller does: its load and a change."""

import math
from typing import Any

import numpy as np

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import either_sign, uniform
from fbc_envs.runtime.records import Array, Record

CHANGE_CHANNEL, LEVEL_CHANNEL, HOLD_CHANNEL, RAMP_CHANNEL, NOISE_CHANNEL = range(5)  # one more for each instrument
NEVER = (1e9, 1e9)  # s
START, DURATION = (600.0, 5400.0), (600.0, 1800.0)  # s; of the change

# Each parameter goes down or up, with equal odds, by an amount from the first or the second range: a share of its
# nominal value, or for fouling a share of the walls' conductance. They are in the order that `alter` takes.
Changes = dict[str, tuple[tuple[float, float], tuple[float, float]]]
CHANGES: Changes = {
    "heating_value": ((-0.07, -0.03), (0.03, 0.07)),
    "fuel_nitrogen": ((-0.35, -0.1), (0.1, 0.4)),
    "reactivity": ((-0.3, -0.1), (0.1, 0.4)),
    "fouling": ((-0.05, 0.0), (0.0, 0.12)),
    **dict.fromkeys(("mixing_length", "no_reduction", "lean_slip"), ((0.0, 0.0), (0.0, 0.0))),
}
SHIFTED_CHANGES: Changes = {
    **CHANGES,
    "heating_value": ((-0.1, -0.07), (0.07, 0.1)),
    "fuel_nitrogen": ((-0.5, -0.35), (0.4, 0.6)),
    "reactivity": ((-0.45, -0.3), (0.4, 0.6)),
    "fouling": ((-0.1, -0.05), (0.12, 0.18)),
}


def draws_fields() -> dict[str, Any]:
    """The hidden fields that these kernels keep. `progress` goes from 0 to 1 as the change comes about."""
    change = {"shares": np.zeros(len(CHANGES)), "start": 0.0, "duration": 0.0}
    load = dict.fromkeys(("goal", "ramp", "hold_from", "hold_until"), 0.0)
    return {"change": change, "progress": 0.0, "o2_drift": 0.0, **load}


@kernel
def _down_or_up(episode: Record, index: int, ranges: Record) -> float:
    place = uniform(episode.key, CHANGE_CHANNEL, index, 0.0, 2.0)
    side = int(place)
    return ranges[side, 0] + (place - side) * (ranges[side, 1] - ranges[side, 0])


@kernel
def _within(episode: Record, channel: int, index: int, bounds: Record) -> float:
    return uniform(episode.key, channel, index, bounds[0], bounds[1])


@kernel
def _plan_ramp(setup: Record, episode: Record, now: int) -> None:
    """Hold the load for a while; then it ramps to a new level."""
    hidden = episode.hidden
    hidden.hold_from = now * setup.period
    hidden.hold_until = hidden.hold_from + _within(episode, HOLD_CHANNEL, now, setup.load.hold)
    hidden.goal = _within(episode, LEVEL_CHANNEL, now + 1, setup.load.level)
    hidden.ramp = _within(episode, RAMP_CHANNEL, now, setup.load.ramp)


@kernel
def alter(cfb: Record, nominal: Record, shares: Array, progress: float) -> None:
    """Make `cfb` the nominal plant after this much of a change. `shares` begins with one for each of `CHANGES`."""
    heating_value, fuel_nitrogen, reactivity, fouling = shares[0], shares[1], shares[2], shares[3]
    mixing_length, no_reduction, lean_slip = shares[4], shares[5], shares[6]
    cfb.heating_value = nominal.heating_value * (1 + progress * heating_value)
    cfb.fuel_nitrogen = nominal.fuel_nitrogen * (1 + progress * fuel_nitrogen)
    cfb.reactivity = nominal.reactivity * (1 + progress * reactivity)
    cfb.fouling = 1 - (1 - nominal.fouling) * (1 - progress * fouling)
    cfb.mixing_length = nominal.mixing_length * (1 + progress * mixing_length)
    cfb.no_reduction = nominal.no_reduction * (1 + progress * no_reduction)
    cfb.lean_slip = nominal.lean_slip * (1 + progress * lean_slip)


@kernel
def _change(setup: Record, episode: Record, now: int) -> None:
    hidden, change = episode.hidden, episode.hidden.change
    hidden.progress = min(max((now * setup.period - change.start) / change.duration, 0.0), 1.0)
    alter(hidden.furnace.cfb, setup.cfb, change.shares, hidden.progress)


@kernel
def _draw_change(setup: Record, episode: Record) -> None:
    change, ranges = episode.hidden.change, setup.change
    for j in range(len(change.shares)):  # Draws 4 and 5 are the change's timing.
        change.shares[j] = _down_or_up(episode, j if j < 4 else j + 2, ranges.shares[j])
    change.start = _within(episode, CHANGE_CHANNEL, 4, ranges.start)
    change.duration = _within(episode, CHANGE_CHANNEL, 5, ranges.duration)


@kernel
def begin_draws(setup: Record, episode: Record) -> None:
    """Draw the change, the O₂ analyser's drift and the first load."""
    episode.hidden.furnace.cfb = setup.cfb
    _draw_change(setup, episode)
    episode.hidden.o2_drift = either_sign(episode.key, CHANGE_CHANNEL, 9, setup.o2_drift[0], setup.o2_drift[1])
    _change(setup, episode, 0)
    episode.coal, episode.coal_rate = _within(episode, LEVEL_CHANNEL, 0, setup.load.level), 0.0
    _plan_ramp(setup, episode, 0)


@kernel
def move_on(setup: Record, episode: Record, now: int) -> None:
    """Set the coal and the plant's parameters for step number `now`."""
    hidden = episode.hidden
    if hidden.progress < 1:
        _change(setup, episode, now)
    episode.coal_rate = 0.0
    if now * setup.period >= hidden.hold_until:
        gap, most = hidden.goal - episode.coal, hidden.ramp * setup.period
        if abs(gap) > most:
            episode.coal += math.copysign(most, gap)
            episode.coal_rate = math.copysign(hidden.ramp, gap)
        else:
            episode.coal, episode.coal_rate = hidden.goal, gap / setup.period
            _plan_ramp(setup, episode, now)


@kernel
def redraw_change(setup: Record, episode: Record) -> bool:
    """Before the change, all of it is open. During it, its speed is known, but not how long it goes on."""
    hidden, change, ranges, now = episode.hidden, episode.hidden.change, setup.change, episode.step * setup.period
    if hidden.progress == 1:
        return True
    if hidden.progress == 0:
        to_come = _within(episode, CHANGE_CHANNEL, 4, ranges.start) >= now
        if to_come:
            _draw_change(setup, episode)
        return to_come
    duration = _within(episode, CHANGE_CHANNEL, 5, ranges.duration)
    stretch, chance = duration / change.duration, 1.0
    for j in range(len(change.shares)):
        if change.shares[j]:
            ends = ranges.shares[j, int(change.shares[j] > 0)]
            # A share is uniform, so a given speed is likelier in proportion to the duration.
            chance *= duration / ranges.duration[1] * (ends[0] <= stretch * change.shares[j] <= ends[1])
    if change.start + duration <= now or uniform(episode.key, CHANGE_CHANNEL, 0, 0.0, 1.0) >= chance:
        return False
    for j in range(len(change.shares)):
        change.shares[j] *= stretch
    change.duration, hidden.progress = duration, hidden.progress / stretch
    return True


@kernel
def redraw_load(setup: Record, episode: Record) -> bool:
    """While the load is held, all of the next ramp is open. During a ramp, only where it ends is."""
    hidden, now = episode.hidden, episode.step * setup.period
    if now >= hidden.hold_until:
        goal = _within(episode, LEVEL_CHANNEL, 0, setup.load.level)
        ahead = (goal - episode.coal) * episode.coal_rate > 0
        if ahead:
            hidden.goal = goal
        return ahead
    held_from = round(hidden.hold_from / setup.period)
    still_held = hidden.hold_from + _within(episode, HOLD_CHANNEL, held_from, setup.load.hold) > now
    if still_held:
        _plan_ramp(setup, episode, held_from)
    return still_held
