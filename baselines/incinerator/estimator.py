"""The Kalman filter of `lqg`: it estimates the furnace, the waste and what the nominal plant gets wrong."""

import math
from typing import cast

import numpy as np
from scipy.optimize import approx_fprime

from baselines.controller import Memory
from baselines.kalman import gain_schedule
from fbc_envs.description import Wander
from fbc_envs.plants.incinerator.furnace import HOTTEST, Inputs, State, advanced, measure, rates
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.draws import wandering
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.tasks.incinerator.nonlinear import NOISE, WASTE, IncineratorTask

# Places in the estimate: the plant's state, the disturbances `WANDERING`, and the error of each flow.
H1, COMBUSTIBLE, ARCH, HEAT, MOISTURE, WALL, BURNOUT, STEAM_OFFSET, FLOW_ERRORS = range(9)
WANDERING = (*WASTE, "wall", "burnout", "steam_offset")
LOOPS = len(NOISE)
SIZE = FLOW_ERRORS + LOOPS
# The memory holds the estimate, then the last flows and the number of steps taken.
LAST_FLOWS, STEP = SIZE, SIZE + LOOPS
AUGMENTED = len(State._fields) + LOOPS + len(WASTE)  # The size of what the regulator is given.
SCHEDULED_STEPS = 1800  # Later steps keep the last gain.
# Whatever the readings, the estimate stays where the plant's equations hold.
LEAST = np.array([0.0, 0.0, 0.0, -0.8, -0.3, -3.0, -3.0, -100.0, *[-20.0] * LOOPS])
MOST = np.array([100.0, 100.0, HOTTEST, 0.8, 0.3, 3.0, 3.0, 100.0, *[20.0] * LOOPS])


@kernel
def _situation(model: Record, estimate: Array, flows: Array) -> tuple[State, Inputs]:
    """The state and the inputs that an estimate stands for. It also gives `model.furnace` the estimate's sizes."""
    model.furnace.wall_area = model.wall_area * math.exp(estimate[WALL])
    model.furnace.burnout_time = model.burnout_time * math.exp(estimate[BURNOUT])
    for i in range(LOOPS):
        model.flows[i] = max(flows[i] + estimate[FLOW_ERRORS + i], 0.0)
    feed, primary_air, secondary_air, hp_air = model.flows
    inputs = Inputs(feed, primary_air, secondary_air, hp_air, estimate[HEAT], estimate[MOISTURE])
    return State(estimate[H1], estimate[COMBUSTIBLE], estimate[ARCH]), inputs


@kernel
def advance(model: Record, estimate: Array, flows: Array) -> None:
    """Move an estimate on by one period, under these commanded flows."""
    state, inputs = _situation(model, estimate, flows)
    estimate[H1], estimate[COMBUSTIBLE], estimate[ARCH] = advanced(model.furnace, state, inputs, model.period)
    for place in range(HEAT, FLOW_ERRORS):
        estimate[place] *= model.kept[place - HEAT]


@kernel
def expected_outputs(model: Record, estimate: Array, flows: Array) -> tuple[float, float, float, float]:
    """The loops' outputs that an estimate stands for."""
    state, inputs = _situation(model, estimate, flows)
    outputs = measure(model.furnace, state, inputs)
    return outputs.h1, outputs.h2, outputs.o2, outputs.steam + estimate[STEAM_OFFSET]


@compiled
def _update(
    models: Record, gains: Array, errors: Array, setpoints: Array, flows: Array, memory: Array, augmented: Array
) -> None:
    model, midway, innovations = models[0], np.empty(LOOPS), np.empty(LOOPS)
    for episode in range(len(memory)):
        estimate, now = memory[episode], flows[episode]
        for i in range(LOOPS):
            midway[i] = (estimate[LAST_FLOWS + i] + now[i]) / 2
            estimate[LAST_FLOWS + i] = now[i]
        advance(model, estimate, midway)
        for i, expected in enumerate(expected_outputs(model, estimate, now)):
            innovations[i] = setpoints[episode, i] + errors[episode, i] - expected
        step = min(int(estimate[STEP]), len(gains) - 1)
        estimate[STEP] += 1
        for place in range(SIZE):
            corrected = estimate[place]
            for i in range(LOOPS):
                corrected += gains[step, place, i] * innovations[i]
            estimate[place] = min(max(corrected, LEAST[place]), MOST[place])
        h1, h2, o2, steam = expected_outputs(model, estimate, now)
        state, inputs = _situation(model, estimate, now)
        found = (*rates(model.furnace, state, inputs), h1, h2, o2, steam, estimate[HEAT], estimate[MOISTURE])
        for place, value in enumerate(found):
            augmented[episode, place] = value
        for i in range(LOOPS):
            augmented[episode, len(state) + i] -= setpoints[episode, i]


def wanders(task: IncineratorTask, *names: str) -> list[Wander]:
    """These entries of `task.disturbances()`. One that the task lacks does not vary."""
    known = task.disturbances()
    return [cast(Wander, known.get(name, Wander(0.0))) for name in names]


def furnace_model(task: IncineratorTask, decay_rates: Array) -> Memory:
    """The record `model` of the kernels here. The places from `HEAT` to `STEAM_OFFSET` decay at these rates, in 1/s."""
    furnace = task.plant.parameters.furnace()
    return record(
        furnace=vars(furnace),
        wall_area=furnace.wall_area,
        burnout_time=furnace.burnout_time,
        period=task.period,
        kept=np.exp(-task.period * decay_rates),
        flows=np.zeros(LOOPS),
    )


class WasteEstimator:
    """It predicts with the nonlinear plant, and corrects with gains scheduled on that step's Jacobians at rest.

    The gains start from what is unknown at an episode's start, so the first readings count for much. `speeds`
    multiplies the changes of the heating value and of the moisture, and `memory` their correlation times. Each flow is
    off by a random walk of `flow_drift` of its range in an hour, which stands for a worn actuator.
    """

    def __init__(self, task: IncineratorTask, speeds: tuple[float, float], memory: float, flow_drift: float) -> None:
        linear, seen = task.model(), task.observations
        self._task = task
        self._errors = np.array([seen.index(f"{loop.output}_error") for loop in task.loops])
        self._flows = np.array([seen.index(loop.input) for loop in task.loops])
        self._rest = np.pad(linear.rest_state, (0, SIZE - len(linear.rest_state)))

        published = wanders(task, *WANDERING)
        kicks = np.array([wandering(*each, task.period)["kick"] for each in published])
        kicks[: len(speeds)] *= speeds
        self.decay_rates = np.array([1 / (memory * each.memory) for each in published])
        """Of the `disturbances`, in 1/s."""
        self._model = furnace_model(task, self.decay_rates)
        walks = [flow_drift * (loop.high - loop.low) * math.sqrt(task.period / 3600) for loop in task.loops]
        process = np.concatenate([np.zeros(HEAT), kicks, walks])
        first = np.concatenate([np.zeros(HEAT), [each.deviation for each in published], np.zeros(LOOPS)])
        transition, reads = self._jacobians(linear.rest_inputs)
        self._gains = gain_schedule(
            transition, reads, np.diag(process**2), np.square(NOISE), np.diag(first**2), SCHEDULED_STEPS
        )

    def _jacobians(self, flows: Array) -> tuple[Array, Array]:
        model = self._model.copy().view(np.recarray)[0]

        def next_and_read(estimate: Array) -> Array:
            moved = estimate.copy()
            advance(model, moved, flows)
            return np.array([*moved, *expected_outputs(model, estimate, flows)])

        both = approx_fprime(self._rest, next_and_read, 1e-7 * np.maximum(self._rest, 1.0))
        return both[:SIZE], both[SIZE:]

    def start(self, seen: Array) -> Memory:
        return np.hstack([np.tile(self._rest, (len(seen), 1)), seen[:, self._flows], np.zeros((len(seen), 1))])

    def update(self, seen: Array, memory: Memory) -> Array:
        """[dx/dt, e, heating value's change, moisture's change] for each episode."""
        augmented = np.empty((len(seen), AUGMENTED))
        errors, flows = seen.take(self._errors, axis=1), seen.take(self._flows, axis=1)
        _update(self._model, self._gains, errors, self._task.setpoints(seen), flows, memory, augmented)
        return augmented
