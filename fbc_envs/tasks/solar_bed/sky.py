"""What the solar tasks with clouds share: spells of sun and cloud, or a measured record in their place."""

import math
from typing import Any

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import uniform
from fbc_envs.runtime.records import Record
from fbc_envs.tasks.loop import reschedule
from fbc_envs.tasks.solar_bed.base import SETPOINT, SolarBedTask
from fbc_envs.tasks.solar_bed.sunlight import MOST_PERIODS, Sunlight

SKY_CHANNEL, SPELL_CHANNEL, EDGE_CHANNEL = 3, 4, 5


@kernel
def begin_spell(setup: Record, episode: Record, now: int, clear: bool, level: float, seconds: float) -> None:
    """Start a spell of sun or cloud, whose edge has a drawn time constant."""
    sky = episode.hidden.sky
    sky.clear, sky.level = clear, level
    sky.kept = math.exp(-setup.period / uniform(episode.key, EDGE_CHANNEL, now, setup.sky.edge[0], setup.sky.edge[1]))
    episode.hidden.last_event, episode.hidden.next_event = now, now + int(seconds / setup.period)


@kernel
def end_spell_after(setup: Record, episode: Record, seconds: float) -> bool:
    """For `Task.redraws`: let the present spell last `seconds` in all, unless it has lasted longer already."""
    return reschedule(episode, episode.hidden.last_event + int(seconds / setup.period), episode.step + 1)


@kernel
def first_irradiance(setup: Record, episode: Record) -> float:
    """That of the first spell, or of a drawn window of the measured record."""
    sky, record = episode.hidden.sky, setup.sunlight
    if not record.measured:
        return sky.level
    sky.window = record.starts[int(uniform(episode.key, SKY_CHANNEL, 0, 0.0, len(record.starts)))]
    return float(record.watts[sky.window])


@kernel
def next_irradiance(setup: Record, episode: Record, now: int) -> float:
    """That of the period which begins after `now` steps."""
    sky = episode.hidden.sky
    if setup.sunlight.measured:
        return float(setup.sunlight.watts[sky.window + now])
    return sky.level + sky.kept * (episode.hidden.irradiance - sky.level)


class CloudyTask(SolarBedTask):
    """Hold one set point. `irradiance=(seconds, watts)` replays a measured record in place of the drawn clouds."""

    keywords = (*SolarBedTask.keywords, "irradiance")
    setpoints = (SETPOINT, SETPOINT)

    def configure(self) -> None:
        super().configure()
        if "irradiance" in self.arguments:
            if self.scenario:
                raise InputError(f"the scenario {self.scenario!r} has its own sky: give it or irradiance, not both")
            self.arguments["irradiance"] = record = Sunlight(self.arguments["irradiance"])
            self._windows = record.windows(self.period, self.arguments.get("steps", self.steps) + 1)
            self.fixed_future = "its sunlight is a measured record, whose future cannot be drawn anew"

    def setup(self) -> dict[str, Any]:
        measured, watts, starts = "irradiance" in self.arguments, np.zeros(1, np.float32), np.zeros(1, np.int32)
        if measured:
            means, starts = self._windows
            watts = np.pad(means, (0, MOST_PERIODS - len(means)))
        return {**super().setup(), "sunlight": {"measured": measured, "starts": starts, "watts": watts}}

    def state(self) -> dict[str, Any]:
        state = super().state()
        state["hidden"]["sky"] = {"clear": True, "level": 0.0, "kept": 0.0, "window": 0}
        return state
