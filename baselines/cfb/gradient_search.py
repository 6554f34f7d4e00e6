"""What the extremum seekers share: trims on the load curves that move down an estimated gradient of the cost."""

import functools
import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.cfb.load_curves import cfb_task, load_share, on_curves
from baselines.controller import Controller, Memory, Range
from fbc_envs import cfb
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, interned, record
from fbc_envs.task import Task
from fbc_envs.tasks.cfb.base import CURVE_LOADS, CfbTask

SAMPLE_STEPS = 4  # periods whose readings are averaged into one sample
HOUR = 3600.0
PERIOD_RATIOS = np.array([0.618, 1.0])  # of the two probes, which then share no harmonic
UNIT_RISE = 0.1  # of ln K, one unit away from the nominal optimum
LONGEST_UNITS = 0.3, 0.15  # Nm³/kg across the valley, primary share along it; for limits that leave the cost flat
USUAL_RAMP, RECOVERY = 0.004, 300.0  # kg/s², s
_BY_DIRECTION = {
    "across_gain": Range(1.0, 100.0, log=True),
    "across_speed": Range(0.5, 20.0, log=True),
    "across_probe": Range(0.03, 1.5, log=True),
    "along_gain": Range(0.1, 30.0, log=True),
    "along_speed": Range(0.02, 5.0, log=True),
    "along_probe": Range(0.01, 1.0, log=True),
}


class Search(NamedTuple):
    """How a seeker probes and moves. The pairs have an entry for each direction, and count in its unit."""

    directions: Array
    """For each of `CURVE_LOADS`, the two directions as (air per coal, share); the first leaves the share alone."""
    amplitudes: Array
    gains: Array
    """Units moved per hour and unit of gradient."""
    speeds: Array
    """The most units per hour."""
    logarithm: bool
    """Whether the gradient is that of ln K, or of K."""
    surprise: float
    ramp_caution: float
    spread: float


def valley_directions(task: CfbTask) -> Array:
    """For each of `CURVE_LOADS`, a unit across the cost's valley and a unit along it, as (air per coal, share).

    More primary air does much what more air does, so the minimum lies in a narrow, slanting valley, and a plain
    gradient step would zigzag. In these two directions the nominal ln K is a round bowl.
    """
    nudge, offsets = 0.003, np.array([-1.0, 0.0, 1.0])
    air, share = task.curves.T[:, :, None, None]
    coal = CURVE_LOADS[:, None, None]
    inputs = (air + nudge * offsets[:, None]) * coal, share + nudge * offsets, coal
    bowl = np.log(cfb.steady_cost(*inputs, vars(task.plant.parameters), vars(task.limits)) + 1e-300) / nudge**2
    least_air, least_share = 2 * UNIT_RISE / np.square(LONGEST_UNITS)
    by_air, by_share = np.maximum(bowl[:, :, 1] @ [1, -2, 1], least_air), bowl[:, 1, :] @ [1, -2, 1]
    mixed = bowl @ offsets @ offsets / 4
    across = np.sqrt(2 * UNIT_RISE / by_air)
    along = np.sqrt(2 * UNIT_RISE / np.maximum(by_share - mixed**2 / by_air, least_share))
    return np.array([[across, 0 * across], [-mixed / by_air * along, along]]).transpose(2, 0, 1)


@kernel
def _signals(setup: Record, loop: Record, seen: Array, load: float) -> tuple[float, float, float, float]:
    """ln K or K, the two trims that were really applied on the last curves, and the load."""
    air, share = seen[setup.applied_columns[0]], seen[setup.applied_columns[1]]
    cost = seen[setup.cost_column] if setup.logarithm else math.exp(seen[setup.cost_column])
    return cost, air - loop.curves[0], share - loop.curves[1], load


@kernel
def _directions(setup: Record, load: float) -> Array:
    return setup.directions[int(np.rint(min(max(load, 0.0), 1.0) * (len(CURVE_LOADS) - 1)))]


@kernel
def _sample_ends(loop: Record) -> bool:
    return loop.steps > 0 and loop.steps % SAMPLE_STEPS == 0


@kernel
def _trim(loop: Record, load: float, action: int) -> float:
    return (1 - load) * loop.trims[0, action] + load * loop.trims[1, action]


@compiled
def _take_over(setups: Memory, loops: Memory, seen: Array, loads: Array) -> None:
    """Start from the air as it is, without a bump."""
    for i in range(len(loops)):
        loop = loops[i]
        for j, value in enumerate(_signals(setups[i % len(setups)], loop, seen[i], loads[i])):
            loop.level[j] = value
        for j in range(2):
            loop.trims[0, j] = loop.trims[1, j] = loop.level[1 + j]


@compiled
def _listen(setups: Memory, loops: Memory, seen: Array, loads: Array) -> NDArray[np.intp]:
    """Add this period's readings to the sample. Gives the loops whose sample ends; they have its deviations."""
    due, count = np.empty(len(loops), np.intp), 0
    for i in range(len(loops)):
        setup, loop = setups[i % len(setups)], loops[i]
        if loop.steps > 0:
            for j, value in enumerate(_signals(setup, loop, seen[i], loads[i])):
                loop.sums[j] += value
        loop.recent_ramp += (abs(seen[i, setup.ramp_column]) / USUAL_RAMP - loop.recent_ramp) * setup.ramp_filter
        if _sample_ends(loop):
            deviations, units = loop.deviations, _directions(setup, loads[i])
            for j in range(len(deviations)):
                deviations[j], loop.sums[j] = loop.sums[j] / SAMPLE_STEPS - loop.level[j], 0.0
                loop.level[j] += setup.washing * deviations[j]
            deviations[2] /= units[1, 1]  # Only a move along the valley changes the share.
            deviations[1] = (deviations[1] - units[1, 0] * deviations[2]) / units[0, 0]
            # A cost that moves much more than the probe can move it is being moved by something else.
            loop.weight = 1 / (1 + (deviations[0] / setup.surprise) ** 2 + (setup.ramp_caution * loop.recent_ramp) ** 2)
            due[count], count = i, count + 1
    return due[:count]


@kernel
def _descend(setup: Record, loop: Record, load: float, curves: Array) -> None:
    units = _directions(setup, load)
    # Each end of the line takes a part, such that the trim at the present load makes the whole move.
    at_least, at_full = 1 - load + setup.spread * load, load + setup.spread * (1 - load)
    whole = (1 - load) * at_least + load * at_full
    for j in range(2):
        air, move = curves[j] + _trim(loop, load, j), 0.0
        for k in range(2):
            move += min(max(-setup.steepness[k] * loop.gradient[k], -setup.longest[k]), setup.longest[k]) * units[k, j]
        # Stop at the actuators' limits; a trim that a ramp has carried past one may only come back.
        move = min(max(move, min(setup.low[j] - air, 0.0)), max(setup.high[j] - air, 0.0))
        loop.trims[0, j] += at_least / whole * move
        loop.trims[1, j] += at_full / whole * move


@compiled
def _steer(setups: Memory, loops: Memory, loads: Array, curves: Array, probes: Array) -> Array:
    air = np.empty((len(loops), 2))
    for i in range(len(loops)):
        setup, loop = setups[i % len(setups)], loops[i]
        units = _directions(setup, loads[i])
        if _sample_ends(loop):
            _descend(setup, loop, loads[i], curves[i])
        for j in range(2):
            air[i, j] = curves[i, j] + _trim(loop, loads[i], j)
            for k in range(2):
                air[i, j] += setup.amplitudes[k] * probes[i, k] * units[k, j]
            loop.curves[j] = curves[i, j]
        loop.steps += 1
    return air


class Seeker(Controller):
    """Air = load curves + trim + probe. After each sample the trim moves against the gradient of ln K.

    Probes, gradients and moves count in the units of `valley_directions`. The trim is a straight line over the load,
    so what was found at one load is still there after a ramp and back. Samples count for less during a ramp and while
    the furnace recovers from it.
    """

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        space = {
            **_BY_DIRECTION,
            "period": Range(600.0, 40000.0, log=True),
            "washout": Range(40.0, 5000.0, log=True),
            "surprise": Range(0.002, 2.0, log=True),
        }
        ramps = {"spread": Range(0.0, 1.0), "ramp_caution": Range(0.1, 100.0, log=True)}
        return {**space, **ramps} if any(cfb_task(task).loads()["ramp"]) else space

    def search(self) -> Search:
        """The search that the settings ask for."""
        settings = self.settings
        self.require_positive(*_BY_DIRECTION, "spread", "ramp_caution", or_zero=True)
        self.require_positive("surprise")
        amplitudes, gains, speeds = (
            np.array([settings[f"across_{kind}"], settings[f"along_{kind}"]]) for kind in ("probe", "gain", "speed")
        )
        weighting = settings["surprise"], settings["ramp_caution"], settings["spread"]
        return Search(valley_directions(cfb_task(self.task)), amplitudes, gains, speeds, True, *weighting)

    def prepare(self) -> None:
        search, index = self.search(), cfb_task(self.task).observations.index
        self.require_positive("period", "washout")
        self.sample_seconds = SAMPLE_STEPS * self.task.period
        self._setup = record(
            **search._asdict(),
            cost_column=index("log_cost"),
            ramp_column=index("coal_rate"),
            applied_columns=[index(name) for name in self.task.actions.names],
            steepness=search.gains * self.sample_seconds / HOUR,
            longest=search.speeds * self.sample_seconds / HOUR,
            low=self.task.actions.low,
            high=self.task.actions.high,
            ramp_filter=self.task.period / RECOVERY,
            washing=1 - self.kept(self.settings["washout"]),
        )

    @functools.cached_property
    def _layout(self) -> np.dtype[np.void]:
        scalars = [("steps", np.int64), ("recent_ramp", float), ("weight", float)]
        pairs = [("curves", float, 2), ("gradient", float, 2), ("trims", float, (2, 2))]
        signals = [(name, float, 4) for name in ("sums", "level", "deviations")]
        return np.dtype([*scalars, *pairs, *signals, ("estimator", self.estimator_layout())])

    def kept(self, seconds: float) -> float:
        """What a lag of `seconds` keeps from one sample to the next."""
        return float(np.exp(-self.sample_seconds / seconds))

    @abstractmethod
    def estimator_layout(self) -> np.dtype[np.void]:
        """The gradient estimator's memory for one episode, which starts as zeros."""

    @abstractmethod
    def probe(self, samples: Array) -> Array:
        """The test signal (episode, direction), of amplitude 1, during the sample with this number."""

    @abstractmethod
    def gradient(self, estimator: Memory, samples: Array, deviations: Array, weight: Array) -> Array:
        """Take in one sample's deviations of ln K, the two trims and the load; give d(ln K) per unit of each trim."""

    def start(self, seen: Array) -> Memory:
        memory = interned(np.zeros(len(seen), self._layout))
        memory["curves"] = on_curves(self.task, seen)
        _take_over(self._setup, memory, seen, load_share(self.task, seen))
        return memory

    def act(self, seen: Array, memory: Memory) -> Array:
        steps, load, curves = memory["steps"], load_share(self.task, seen), on_curves(self.task, seen)
        due = _listen(self._setup, memory, seen, load)
        if len(due):
            rows = memory if len(due) == len(memory) else memory[due]
            finished = rows["steps"] // SAMPLE_STEPS - 1
            rows["gradient"] = self.gradient(rows["estimator"], finished, rows["deviations"], rows["weight"])
            if rows is not memory:
                memory[due] = rows
        return _steer(self._setup, memory, load, curves, self.probe(steps // SAMPLE_STEPS))
