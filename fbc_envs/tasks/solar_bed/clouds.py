"""`fbc/SolarBedClouds-v0`: hold the temperature while clouds pass."""

from typing import Any

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import uniform
from fbc_envs.runtime.records import Record
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.solar_bed.base import (
    FULL_SUN,
    PAPER_EVENT,
    SETPOINT,
    advance_bed,
    begin_bed,
    observe,
    report,
    shine,
)
from fbc_envs.tasks.solar_bed.sky import (
    SKY_CHANNEL,
    SPELL_CHANNEL,
    CloudyTask,
    begin_spell,
    end_spell_after,
    first_irradiance,
    next_irradiance,
)

CLEAR, CLOUDED = (650.0, 800.0), (0.0, 400.0)  # W/m²
# How long a spell of sun or cloud lasts, and the time constant of its edge, in s.
SKIES = {"spell": (200.0, 1000.0), "edge": (15.0, 60.0)}
SHIFTED_SKIES = {"spell": (80.0, 200.0), "edge": (5.0, 15.0)}


@kernel
def _spell_seconds(setup: Record, episode: Record, now: int) -> float:
    return uniform(episode.key, SPELL_CHANNEL, now, setup.sky.spell[0], setup.sky.spell[1])


@kernel
def redraw(setup: Record, episode: Record) -> bool:
    return setup.paper or end_spell_after(setup, episode, _spell_seconds(setup, episode, 0))


@kernel
def _next_spell(setup: Record, episode: Record, now: int, clear: bool) -> None:
    low, high = CLEAR if clear else CLOUDED
    seconds = _spell_seconds(setup, episode, now)
    begin_spell(setup, episode, now, clear, uniform(episode.key, SKY_CHANNEL, now, low, high), seconds)


@kernel
def begin(setup: Record, episode: Record) -> None:
    hidden = episode.hidden
    _next_spell(setup, episode, 0, True)
    if setup.paper:
        hidden.sky.level, hidden.next_event = FULL_SUN, int(PAPER_EVENT / setup.period)
    begin_bed(setup, episode, SETPOINT, first_irradiance(setup, episode))


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    outcome = advance_bed(setup, episode)
    now, sky = episode.step + 1, episode.hidden.sky
    if now == episode.hidden.next_event:
        if setup.paper:
            sky.level = sky.kept = 0.0
        else:
            _next_spell(setup, episode, now, not sky.clear)
    shine(setup, episode, now, next_irradiance(setup, episode, now))
    return outcome


class SolarBedClouds(CloudyTask):
    id = "fbc/SolarBedClouds-v0"
    summary = "Hold 1177 K under passing clouds, which are measured, and an engine load, which is not."
    difficulty = (
        "A cloud takes the solar heat away within a minute or two, and fuel must replace it. The sunlight is "
        "measured, so feed-forward matters most; the engine's load is not, and is left to feedback."
    )
    described_by = "fbc_envs.tasks.solar_bed.description:Clouds"
    kernels = Kernels(begin, advance, observe, report)
    redraws = (redraw,)
    scenarios = ("paper",)
    usual_error = 3.0

    def setup(self) -> dict[str, Any]:
        return {**super().setup(), "sky": SHIFTED_SKIES if self.shifted else SKIES}
