"""A filter on the sunlight, which jumps between spells of sun and cloud, and its forecast of the sun to come.

Each hypothesis on the present spell is a Kalman filter on [the spell's level, the irradiance, the sensor's value].
Every step adds the hypotheses that a new spell has just begun, and keeps the likeliest.
"""

import math
from typing import Any, cast

import numpy as np

from baselines.kalman import correct, likelihood
from baselines.loop.predictive.anticipation import hazard, hazard_fields
from baselines.loop.predictive.box import clip
from fbc_envs.description import Distribution, Event
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.tasks.solar_bed.base import SolarBedTask

LEVEL, IRRADIANCE, SENSED = range(3)
LEVELS, EDGES = 2, 3  # A new spell is in the lower or the upper half of its levels, with one of three edges.
KEPT, NEW = 6, LEVELS * EDGES
# All assumed.
LEVEL_WALK = 1.2  # W/m² a step
EDGE_DOUBT = 0.05  # the noise of an edge, as a share of the way that is left
LEAST_NOISE = 1.0  # W/m²
LEAST_CHANCE = 2e-3  # that a spell ends in one step, whatever its statistics
_HYPOTHESIS = {"state": np.zeros(3), "covariance": np.zeros((3, 3)), "weight": 0.0, "sunny": 0, "age": 0.0, "kept": 0.0}


def _spell_fields(task: SolarBedTask, spell: Event) -> dict[str, Any]:
    shares = (np.arange(LEVELS * 50) + 0.5) / (LEVELS * 50)
    levels = spell.draws["irradiance"].quantile(shares).reshape(LEVELS, -1)
    edges = spell.draws["edge"].quantile((np.arange(EDGES) + 0.5) / EDGES)
    return {
        "ending": hazard_fields(spell.lasts, 6 * task.period),
        "level": levels.mean(axis=1),
        "variance": levels.var(axis=1),
        "kept": np.exp(-task.period / edges),
        "focused": np.minimum(levels, task.most_irradiance).mean(),
    }


def sky_fields(task: SolarBedTask) -> dict[str, Any]:
    """The filter's constants. `spells` are the cloud's, then the sun's. A sky without spells is taken as it reads."""
    known, steady = task.disturbances(), Event(dict.fromkeys(("irradiance", "edge"), Distribution((1.0, 1.0))))
    spells = [cast(Event, known.get(name, steady)) for name in ("cloud", "sun")]
    noise = task.irradiance_noise * np.mean(task.drawn_faults.get("noise", 1.0))
    return {
        "spells": np.concatenate([record(**_spell_fields(task, spell)) for spell in spells]),
        "divide": (spells[0].draws["irradiance"].high + spells[1].draws["irradiance"].low) / 2,
        "period": float(task.period),
        "most": float(task.most_irradiance),
        "noise": float(max(noise, LEAST_NOISE)) ** 2,
        "lags": task.irradiance_lag > 0,
        "sensor_kept": math.exp(-task.period / task.irradiance_lag) if task.irradiance_lag else 0.0,
        "reads": np.eye(3)[SENSED],
    }


def hypotheses(count: int) -> Record:
    """Blank hypotheses: `KEPT` for an episode, and `KEPT` + `NEW` as working space."""
    return np.repeat(record(**_HYPOTHESIS), count)


def begin_sky(sky: Record, kept: Record, readings: Array) -> None:
    """Start each row of hypotheses in a spell that has just begun, at the level that is read."""
    sunny = (readings > sky["divide"]).astype(int)[:, None]
    kept["state"], kept["covariance"], kept["sunny"] = readings[:, None, None], sky["noise"], sunny
    kept["weight"], kept["age"] = np.eye(KEPT)[0], -sky["period"]
    kept["kept"] = sky["spells"]["kept"][sunny, EDGES // 2]


@kernel
def _advance(sky: Record, each: Record) -> None:
    """The irradiance follows the level, and the sensor the irradiance."""
    state, covariance = each.state, each.covariance
    for i in range(IRRADIANCE, SENSED + 1):
        share = 1 - (each.kept if i == IRRADIANCE else sky.sensor_kept)
        state[i] += share * (state[i - 1] - state[i])
        for j in range(3):
            covariance[i, j] += share * (covariance[i - 1, j] - covariance[i, j])
        for j in range(3):
            covariance[j, i] += share * (covariance[j, i - 1] - covariance[j, i])
        if i == IRRADIANCE:
            covariance[i, i] += (EDGE_DOUBT * (state[LEVEL] - state[i])) ** 2
    covariance[LEVEL, LEVEL] += LEVEL_WALK**2


@kernel
def update_sky(sky: Record, kept: Record, reading: float, is_new: bool, work: Record, gain: Array) -> None:
    """Advance an episode's hypotheses, likeliest first, by a period, and take in the reading if it `is_new`."""
    ending, sunny = 0.0, kept[0].sunny
    for k in range(KEPT):
        work[k] = kept[k]
        chance = max(hazard(sky.spells[kept[k].sunny].ending, kept[k].age) * sky.period, LEAST_CHANCE)
        ending += kept[k].weight * chance * (kept[k].sunny == sunny)
        work[k].weight, work[k].age = kept[k].weight * (1 - chance), kept[k].age + sky.period
    for k in range(NEW):
        work[KEPT + k] = kept[0]
        new, spell = work[KEPT + k], sky.spells[1 - sunny]
        for j in range(3):
            new.covariance[LEVEL, j] = new.covariance[j, LEVEL] = 0.0
        new.state[LEVEL], new.covariance[LEVEL, LEVEL] = spell.level[k % LEVELS], spell.variance[k % LEVELS]
        new.weight, new.sunny, new.age, new.kept = ending / NEW, 1 - sunny, 0.0, spell.kept[k // LEVELS]
    for k in range(KEPT + NEW):
        each = work[k]
        _advance(sky, each)
        if is_new:
            innovation = reading - each.state[SENSED]
            variance = correct(each.state, each.covariance, sky.reads, innovation, sky.noise, gain)
            each.weight *= likelihood(innovation, variance)
    total = 0.0
    for k in range(KEPT):
        best = 0
        for other in range(KEPT + NEW):
            best = other if work[other].weight > work[best].weight else best
        kept[k] = work[best]
        total, work[best].weight = total + kept[k].weight, -1.0
    for k in range(KEPT):
        kept[k].weight /= total


@kernel
def focused(sky: Record, irradiance: float) -> float:
    """What the collector passes on."""
    return clip(irradiance, 0.0, sky.most)


@kernel
def expect_sun(sky: Record, kept: Record, foresight: Array, suns: Array, risks: Array) -> None:
    """Fill `suns` with the irradiance that is expected in each coming period, and `risks` (spell, period) with the
    rate at which a cloud, or a spell of sun, ends then. `foresight` multiplies those rates in the expectation.
    """
    total = 0.0
    for j in range(len(suns)):
        suns[j] = risks[0, j] = risks[1, j] = 0.0
    for k in range(KEPT):
        total += kept[k].weight * (kept[k].weight > 0.01)
    for k in range(KEPT):
        each, spell = kept[k], sky.spells[kept[k].sunny]
        if each.weight > 0.01:
            weight, level, now, ended = each.weight / total, each.state[LEVEL], each.state[IRRADIANCE], 0.0
            # A spell that has outlasted its statistics is a steady sky.
            awaited = each.age <= spell.ending.longest
            for j in range(len(suns)):
                if j or sky.lags:  # A prompt sensor tells of the coming period, and a lagging one of the last.
                    now = level + each.kept * (now - level)
                rate = awaited * hazard(spell.ending, each.age + j * sky.period)
                ended += (1 - ended) * rate * sky.period * foresight[each.sunny]
                suns[j] += weight * (
                    focused(sky, now) + ended * (sky.spells[1 - each.sunny].focused - focused(sky, now))
                )
                risks[each.sunny, j] += weight * rate
