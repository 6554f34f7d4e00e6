"""`fbc/SolarBedClouds-v0`: hold the temperature while clouds pass."""

import math
from typing import Any

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import uniform
from fbc_envs.runtime.records import Record
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.solar_bed import (
    FULL_SUN,
    PAPER_EVENT,
    SETPOINT,
    SolarBedTask,
    advance_bed,
    begin_bed,
    observe,
    report,
    shine,
)

SKY_CHANNEL, SPELL_CHANNEL, EDGE_CHANNEL = 3, 4, 5
CLEAR, CLOUDED = (650.0, 800.0), (0.0, 400.0)  # W/m²
# How long a spell of sun or cloud lasts, and the time constant of its edge, in s.
SKIES = {"spell": (200.0, 1000.0), "edge": (15.0, 60.0)}
SHIFTED_SKIES = {"spell": (80.0, 200.0), "edge": (5.0, 15.0)}


@kernel
def _next_spell(setup: Record, episode: Record, now: int, clear: bool) -> None:
    sky, key = episode.hidden.sky, episode.key
    low, high = CLEAR if clear else CLOUDED
    sky.clear = clear
    sky.level = uniform(key, SKY_CHANNEL, now, low, high)
    sky.kept = math.exp(-setup.period / uniform(key, EDGE_CHANNEL, now, setup.sky.edge[0], setup.sky.edge[1]))
    spell = uniform(key, SPELL_CHANNEL, now, setup.sky.spell[0], setup.sky.spell[1])
    episode.hidden.next_event = now + int(spell / setup.period)


@kernel
def begin(setup: Record, episode: Record) -> None:
    hidden = episode.hidden
    _next_spell(setup, episode, 0, True)
    if setup.paper:
        hidden.sky.level, hidden.next_event = FULL_SUN, int(PAPER_EVENT / setup.period)
    begin_bed(setup, episode, SETPOINT, hidden.sky.level)


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    outcome = advance_bed(setup, episode)
    now, sky = episode.step + 1, episode.hidden.sky
    if now == episode.hidden.next_event:
        if setup.paper:
            sky.level = sky.kept = 0.0
        else:
            _next_spell(setup, episode, now, not sky.clear)
    shine(setup, episode, now, sky.level + sky.kept * (episode.hidden.irradiance - sky.level))
    return outcome


class SolarBedClouds(SolarBedTask):
    id = "fbc/SolarBedClouds-v0"
    summary = "Hold 1177 K under passing clouds, which are measured, and an engine load, which is not."
    kernels = Kernels(begin, advance, observe, report)
    scenarios = ("paper",)
    setpoints = (SETPOINT, SETPOINT)
    usual_error = 3.0

    def setup(self) -> dict[str, Any]:
        return {**super().setup(), "sky": SHIFTED_SKIES if self.shifted else SKIES}

    def state(self) -> dict[str, Any]:
        state = super().state()
        state["hidden"]["sky"] = {"clear": True, "level": 0.0, "kept": 0.0}
        return state
