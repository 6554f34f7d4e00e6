"""What the tasks on the circulating fluidized bed share: an unmeasured change moves the cost's minimum."""

import math
from abc import abstractmethod
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from fbc_envs import cfb
from fbc_envs.plants.cfb import Cfb
from fbc_envs.plants.cfb.furnace import furnace_fields, ignite, run, settle
from fbc_envs.plants.cfb.gas import read_flue
from fbc_envs.plants.cfb.parameters import COAL_RANGE
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.devices import actuate, movement_cost, read_sensor, split_cost, start_actuator
from fbc_envs.runtime.draws import normal
from fbc_envs.runtime.randomizing import use_plant
from fbc_envs.runtime.records import Array, Record
from fbc_envs.runtime.signals import Panel, Signal, Signals
from fbc_envs.task import Kernels, Outcome, Task
from fbc_envs.tasks.cfb.cost import TERMS, Limits, air_terms, fire_terms
from fbc_envs.tasks.cfb.draws import (
    CHANGES,
    DURATION,
    NOISE_CHANNEL,
    SHIFTED_CHANGES,
    START,
    Changes,
    begin_draws,
    draws_fields,
    move_on,
    redraw_change,
    redraw_load,
)
from fbc_envs.tasks.cfb.optimum import AIR_PER_COAL, PRIMARY_SHARE, descend, search

PERIOD, STEPS = 30.0, 1440
ASH_LIMIT = 950.0  # °C
CURVE_LOADS = np.linspace(*COAL_RANGE, 15)
# The instruments, in the order of the plant's outputs: lag in s, and noise as a constant and a share of the reading.
LAGS = np.array([30.0, 60.0, 60.0, 60.0])
NOISE, NOISE_SHARE = np.array([1.0, 0.0, 0.0, 0.05]), np.array([0.0, 0.03, 0.015, 0.0])
O2 = Cfb.outputs.index("o2")
_YARDSTICK_STRIDE = 5  # steps that share one optimum


@kernel
def load_place(coal: float) -> float:
    """From 0 at the least load to 1 at full load."""
    return min(max((coal - COAL_RANGE[0]) / (COAL_RANGE[1] - COAL_RANGE[0]), 0.0), 1.0)


@kernel
def at_load(table: Array, column: int, coal: float) -> float:
    """Interpolate one column of a table whose rows are spread evenly over the loads."""
    place = load_place(coal) * (len(table) - 1)
    knot = max(min(int(place), len(table) - 2), 0)
    return table[knot, column] + (place - knot) * (table[knot + 1, column] - table[knot, column])


@kernel
def lagged(kept: Any, sensed: Any, true: Any) -> Any:
    """What an instrument senses one period later."""
    return true + kept * (sensed - true)


@kernel
def _terms(limits: Record, air: float, share: float, temperature: float, co: float, no: float) -> tuple[float, ...]:
    return air_terms(limits, air, share) + fire_terms(limits, air, temperature, co, no)


@kernel
def _read(setup: Record, episode: Record, now: int) -> float:
    """Take the furnace's true outputs and cost, and the instruments' readings; give the true cost."""
    hidden, readings = episode.hidden, episode.readings
    outputs = read_flue(hidden.furnace)
    for j in range(len(outputs)):
        hidden.outputs[j] = outputs[j]
        hidden.sensed[j] = sensed = lagged(setup.kept[j], hidden.sensed[j], outputs[j]) if now else outputs[j]
        deviation = setup.noise[j] + setup.noise_share[j] * sensed
        if j == O2:
            sensed += hidden.o2_drift * min(now * (1 / STEPS), 1.0)
        draw = normal(episode.key, NOISE_CHANNEL + j, now)
        readings[j] = max(read_sensor(setup, episode, j, now, sensed, deviation, draw), 0.0)
    temperature, co, no, _ = outputs
    true = _terms(setup.limits, hidden.furnace.total_air, hidden.furnace.primary_share, temperature, co, no)
    commanded_air = episode.air_per_coal * hidden.fired
    measured = _terms(setup.limits, commanded_air, episode.primary_share, readings[0], readings[1], readings[2])
    for j in range(len(true)):
        hidden.terms[j], episode.terms[j] = true[j], measured[j]
    return sum(true)


@kernel
def begin(setup: Record, episode: Record) -> None:
    begin_draws(setup, episode)
    hidden, offset = episode.hidden, setup.start_offsets[episode.serial % len(setup.start_offsets)]
    air_per_coal = min(max(at_load(setup.curves, 0, episode.coal) + offset[0], AIR_PER_COAL[0]), AIR_PER_COAL[1])
    share = min(max(at_load(setup.curves, 1, episode.coal) + offset[1], PRIMARY_SHARE[0]), PRIMARY_SHARE[1])
    start_actuator(setup, episode, 0, air_per_coal)
    start_actuator(setup, episode, 1, share)
    episode.air_per_coal, episode.primary_share = air_per_coal, share
    hidden.air_per_coal, hidden.fired = air_per_coal, episode.coal
    ignite(hidden.furnace)
    settle(hidden.furnace, air_per_coal * episode.coal, share, episode.coal)
    _read(setup, episode, 0)


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    hidden = episode.hidden
    episode.air_per_coal, episode.primary_share = episode.action[0], episode.action[1]
    air_per_coal = actuate(setup, episode, 0, episode.air_per_coal)
    share = actuate(setup, episode, 1, episode.primary_share)
    air_travel = abs(air_per_coal - hidden.air_per_coal) * (1 / (AIR_PER_COAL[1] - AIR_PER_COAL[0]))
    share_travel = abs(share - hidden.furnace.primary_share) * (1 / (PRIMARY_SHARE[1] - PRIMARY_SHARE[0]))
    hidden.air_per_coal, hidden.fired = air_per_coal, episode.coal
    run(hidden.furnace, air_per_coal * episode.coal, share, episode.coal, setup.period)
    cost = _read(setup, episode, episode.step + 1)
    movement = movement_cost(setup, episode, air_travel) + movement_cost(setup, episode, share_travel)
    cost += movement
    split_cost(setup, episode, cost, movement)
    move_on(setup, episode, episode.step + 1)
    return Outcome(cost, air_travel + share_travel, hidden.outputs[0] > ASH_LIMIT, False)


@kernel
def _readings_and_terms(readings: Array, terms: Array) -> tuple[float, ...]:
    return readings[0], readings[1], readings[2], readings[3], terms[0], terms[1], terms[2], terms[3], terms[4]


@kernel
def observe(setup: Record, episode: Record) -> tuple[float, ...]:
    measured = _readings_and_terms(episode.readings, episode.terms)
    log_cost = math.log(sum(measured[4:]) + 1e-300)
    return (*measured, log_cost, episode.coal, episode.coal_rate, episode.air_per_coal, episode.primary_share)


@kernel
def report(setup: Record, episode: Record) -> tuple[float, ...]:
    hidden = episode.hidden
    true = _readings_and_terms(hidden.outputs, hidden.terms)
    return (*true, hidden.fired, hidden.furnace.total_air, hidden.air_per_coal, hidden.furnace.primary_share)


@compiled
def _least_costs(setups: Any, episodes: Any, totals: Array) -> None:
    """Replay each begun episode's load and change, and add up the least steady cost of each step."""
    setup = setups[0]
    for i in range(len(episodes)):
        episode = episodes[i]
        use_plant(setup, episode)
        furnace, coal, progress = episode.hidden.furnace, episode.coal, episode.hidden.progress
        least, x, y = search(furnace, setup.limits, coal)
        for step in range(setup.steps):
            within = step % _YARDSTICK_STRIDE
            sharing = min(_YARDSTICK_STRIDE, setup.steps - step + within)
            if within == sharing // 2:
                if (coal, progress) != (episode.coal, episode.hidden.progress):
                    coal, progress = episode.coal, episode.hidden.progress
                    least, x, y = descend(furnace, setup.limits, coal, x, y)
                totals[i] += sharing * least
            move_on(setup, episode, step + 1)


class CfbTask(Task):
    plant_class = Cfb
    reference = "load-curves"
    described_by = "fbc_envs.tasks.cfb.description:AirTrim"
    kernels = Kernels(begin, advance, observe, report)
    redraws = (redraw_change, redraw_load)
    unrandomized_setup = ("curves",)  # An episode starts on them.
    episodes_per_thread = 512
    default_options = MappingProxyType({"limits": None})
    optimum_label = "the true steady optimum, which knows the hidden plant"
    usual_changes: ClassVar[Changes] = CHANGES
    shifted_changes: ClassVar[Changes] = SHIFTED_CHANGES
    o2_drift: ClassVar[tuple[float, float]] = (0.0, 0.0)
    """The range of the O₂ analyser's error at the end of an episode, in points of either sign."""

    def configure(self) -> None:
        self.limits = Limits().changed(self.options["limits"])
        self.period, self.steps = PERIOD, STEPS
        self.cost_name, self.cost_unit, self.reward_scale = "K", "-", 0.5
        best = cfb.optimum(CURVE_LOADS, vars(self.plant.parameters), vars(self.limits))
        self.curves: Array = np.column_stack([best.total_air / CURVE_LOADS, best.primary_share])
        """The nominal plant's best air per coal and primary share at each of `CURVE_LOADS` (Bild 8)."""
        self.actions = self.actuators = Signals(
            Signal.spanning("air_per_coal", "Nm³/kg", *AIR_PER_COAL),
            Signal.spanning("primary_share", "-", *PRIMARY_SHARE),
        )
        outputs = (
            Signal("bed_temperature", "°C", 820.0, 50.0),
            Signal("co", "ppm", 80.0, 100.0),
            Signal("no", "ppm", 80.0, 40.0),
            Signal("o2", "%", 5.0, 1.5),
        )
        usual_noise = NOISE + NOISE_SHARE * [signal.centre for signal in outputs]
        self.sensors = dict(zip(Cfb.outputs.names, usual_noise.tolist(), strict=True))
        terms = [Signal(name, "-", 0.1, 0.3) for name in TERMS]
        coal = Signal("coal", "kg/s", 27.0, 5.0)
        log_cost, coal_rate = Signal("log_cost", "-", -0.8, 1.0), Signal("coal_rate", "kg/s²", 0.0, 0.005)
        self.observations = Signals(*outputs, *terms, log_cost, coal, coal_rate, *self.actions)
        self.reported = Signals(*outputs, *terms, coal, Signal("total_air", "Nm³/s"), *self.actions)
        self.panels = (
            Panel("bed_temperature", limits=(ASH_LIMIT,)),
            *(Panel(name) for name in ("co", "no", "coal", *self.actions.names)),
        )

    def setup(self) -> dict[str, Any]:
        return {
            "cfb": self.plant.parameters,
            "limits": self.limits,
            "curves": self.curves,
            "kept": np.exp(-self.period / LAGS),
            "noise": NOISE,
            "noise_share": NOISE_SHARE,
            "change": {"shares": list(self.changes().values()), "start": START, "duration": DURATION},
            "o2_drift": self.o2_drift,
            "load": self.loads(),
            "start_offsets": np.zeros((4, 2)),
        }

    def changes(self) -> Changes:
        """The ranges of the unmeasured change on this split."""
        return self.shifted_changes if self.shifted else self.usual_changes

    def change_ranges(self) -> Array:
        """The least and the greatest share of each change on `train`."""
        return np.array([(down[0], up[1]) for down, up in self.usual_changes.values()])

    @abstractmethod
    def loads(self) -> dict[str, tuple[float, float]]:
        """The ranges of the load's `level` (kg/s), of how long it is held (`hold`, s) and of its `ramp` (kg/s²)."""

    def state(self) -> dict[str, Any]:
        four, five = np.zeros(len(Cfb.outputs)), np.zeros(len(TERMS))
        hidden = {"outputs": four, "sensed": four, "terms": five, "fired": 0.0, "air_per_coal": 0.0, **draws_fields()}
        return {
            **dict.fromkeys(("coal", "coal_rate", "air_per_coal", "primary_share"), 0.0),
            "readings": four,
            "terms": five,
            "hidden": {**hidden, "furnace": furnace_fields(self.plant.parameters)},
        }

    def true_parameters(self, episodes: Any, drawn: dict[str, Array]) -> dict[str, Array]:
        return {name: episodes["hidden"]["furnace"]["cfb"][name] for name in drawn}

    def optimal_cost(self, seed: int, episodes: int) -> Array:
        batch = Batch(self, episodes, engine.HOLD)
        batch.reset_in_sequence(seed)
        totals = np.zeros(batch.size)
        _least_costs(batch.setups, batch.episodes, totals)
        return totals
