"""What happens to the circulating fluidized bed in an episode, whatever the controller does: its load and a change."""

import math
from typing import Any

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import uniform
from fbc_envs.runtime.records import Record

CHANGE_CHANNEL, LEVEL_CHANNEL, HOLD_CHANNEL, RAMP_CHANNEL, NOISE_CHANNEL = range(5)  # one more for each instrument
NEVER = (1e9, 1e9)  # s

# Each of the four parameters goes down or up, with equal odds, by an amount from the first or the second range: a
# share of its nominal value, or for fouling a share of the walls' conductance. `start` and `duration` are in s.
CHANGES = {
    "heating_value": ((-0.07, -0.03), (0.03, 0.07)),
    "fuel_nitrogen": ((-0.35, -0.1), (0.1, 0.4)),
    "reactivity": ((-0.3, -0.1), (0.1, 0.4)),
    "fouling": ((-0.05, 0.0), (0.0, 0.12)),
    "start": (600.0, 5400.0),
    "duration": (600.0, 1800.0),
}
SHIFTED_CHANGES = {
    **CHANGES,
    "heating_value": ((-0.1, -0.07), (0.07, 0.1)),
    "fuel_nitrogen": ((-0.5, -0.35), (0.4, 0.6)),
    "reactivity": ((-0.45, -0.3), (0.4, 0.6)),
    "fouling": ((-0.1, -0.05), (0.12, 0.18)),
}


def draws_fields() -> dict[str, Any]:
    """The hidden fields that these kernels keep. `progress` goes from 0 to 1 as the change comes about."""
    change = dict.fromkeys(CHANGES, 0.0)
    return {"change": change, "progress": 0.0, "goal": 0.0, "ramp": 0.0, "hold_until": 0.0}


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
    hidden.hold_until = now * setup.period + _within(episode, HOLD_CHANNEL, now, setup.load.hold)
    hidden.goal = _within(episode, LEVEL_CHANNEL, now + 1, setup.load.level)
    hidden.ramp = _within(episode, RAMP_CHANNEL, now, setup.load.ramp)


@kernel
def _change(setup: Record, episode: Record, now: int) -> None:
    hidden, nominal = episode.hidden, setup.cfb
    change, cfb = hidden.change, hidden.furnace.cfb
    hidden.progress = progress = min(max((now * setup.period - change.start) / change.duration, 0.0), 1.0)
    cfb.heating_value = nominal.heating_value * (1 + progress * change.heating_value)
    cfb.fuel_nitrogen = nominal.fuel_nitrogen * (1 + progress * change.fuel_nitrogen)
    cfb.reactivity = nominal.reactivity * (1 + progress * change.reactivity)
    cfb.fouling = 1 - (1 - nominal.fouling) * (1 - progress * change.fouling)


@kernel
def begin_draws(setup: Record, episode: Record) -> None:
    """Draw the change and the first load."""
    episode.hidden.furnace.cfb = setup.cfb
    change, ranges = episode.hidden.change, setup.change
    change.heating_value = _down_or_up(episode, 0, ranges.heating_value)
    change.fuel_nitrogen = _down_or_up(episode, 1, ranges.fuel_nitrogen)
    change.reactivity = _down_or_up(episode, 2, ranges.reactivity)
    change.fouling = _down_or_up(episode, 3, ranges.fouling)
    change.start = _within(episode, CHANGE_CHANNEL, 4, ranges.start)
    change.duration = _within(episode, CHANGE_CHANNEL, 5, ranges.duration)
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
