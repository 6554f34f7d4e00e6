"""An extended Kalman filter on the furnace's own equations, which estimates how the coal and the furnace have changed.

An estimate is one vector: a share for each of the task's changes, the O₂ analyser's error, each volume's heat and
char, and what the four instruments sense. The prediction is the plant's own step. The gains are those of that step
linearised on the load curves, at a few loads, so no episode carries a covariance.
"""

import math

import numpy as np
from numpy.typing import NDArray

from baselines.kalman import steady_filter
from fbc_envs.plants.cfb import Cfb
from fbc_envs.plants.cfb.circuit import VOLUMES
from fbc_envs.plants.cfb.furnace import furnace_fields, ignite, run, settle
from fbc_envs.plants.cfb.gas import read_flue
from fbc_envs.plants.cfb.parameters import COAL_RANGE
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.tasks.cfb.base import LAGS, NOISE, NOISE_SHARE, O2, CfbTask, at_load, lagged, load_place
from fbc_envs.tasks.cfb.draws import CHANGES, alter

READINGS = len(Cfb.outputs)
O2_ERROR = len(CHANGES)  # Where each part of an estimate begins.
HEAT = O2_ERROR + 1
CHAR = HEAT + VOLUMES
SENSED = CHAR + VOLUMES
SIZE = SENSED + READINGS

DESIGN_LOADS = np.linspace(*COAL_RANGE, 5)
FORGETTING = 1e6  # s; changes fade this slowly, which keeps those that no reading tells apart from wandering
WIDEST = 2.0  # the largest estimate of a change, in the largest changes of `train`
MOST_CORRECTION = 0.3  # of a heat, a char or a sensed value in one step, as a share of it
LEAST_READING = 1.0  # ppm; it keeps a concentration near zero from giving an endless innovation
_NUDGE = 1e-5


@kernel
def _store(furnace: Record, estimate: Array) -> None:
    for k in range(VOLUMES):
        estimate[HEAT + k], estimate[CHAR + k] = furnace.heat[k].value, furnace.char[k].value


@compiled
def _rest(models: NDArray[np.void], inputs: Array) -> Array:
    furnace, estimates = models[0].furnace, np.zeros((len(inputs), SIZE))
    for i in range(len(inputs)):
        air_per_coal, share, coal = inputs[i]
        ignite(furnace)
        settle(furnace, air_per_coal * coal, share, coal)
        _store(furnace, estimates[i])
        for j, value in enumerate(read_flue(furnace)):
            estimates[i, SENSED + j] = value
    return estimates


@compiled
def _predict(models: NDArray[np.void], estimates: Array, inputs: Array) -> None:
    model, furnace = models[0], models[0].furnace
    for i in range(len(estimates)):
        estimate = estimates[i]
        for k in range(HEAT):
            estimate[k] *= model.fading
        alter(furnace.cfb, model.nominal, estimate, 1.0)
        for k in range(VOLUMES):
            furnace.heat[k].value, furnace.char[k].value = estimate[HEAT + k], estimate[CHAR + k]
        air_per_coal, share, coal = inputs[i, 0], inputs[i, 1], inputs[i, 2]
        run(furnace, air_per_coal * coal, share, coal, model.period)
        _store(furnace, estimate)
        for j, value in enumerate(read_flue(furnace)):
            estimate[SENSED + j] = lagged(model.kept[j], estimate[SENSED + j], value)


@compiled
def _correct(filters: NDArray[np.void], estimates: Array, readings: Array, coal: Array) -> None:
    design, moves = filters[0], np.empty(SIZE)
    for i in range(len(estimates)):
        estimate, knot = estimates[i], int(load_place(coal[i]) * (len(DESIGN_LOADS) - 1) + 0.5)
        moves[:] = 0.0
        for j in range(READINGS):
            expected = estimate[SENSED + j] + (estimate[O2_ERROR] if j == O2 else 0.0)
            innovation = readings[i, j] - expected
            if NOISE_SHARE[j] > 0:
                innovation = math.log(max(readings[i, j], LEAST_READING) / max(expected, LEAST_READING))
            for k in range(SIZE):
                moves[k] += design.gains[knot, j, k] * innovation
        for k in range(HEAT):
            estimate[k] = min(max(estimate[k] + moves[k], design.least[k]), design.most[k])
        for k in range(HEAT, SIZE):
            estimate[k] *= 1 + min(max(moves[k], -MOST_CORRECTION), MOST_CORRECTION)


class FurnaceObserver:
    """Each change is taken for a random walk that covers `drift` times its range on `train` in an hour.

    Inputs are rows of air per coal, primary share and coal. An estimate is the first `SIZE` columns of a row. In the
    linearised model, and so in the gains, everything from `HEAT` on counts as a share of its value.
    """

    def __init__(self, task: CfbTask, drift: float) -> None:
        self._model = record(
            furnace=furnace_fields(task.plant.parameters),
            nominal=task.plant.parameters,
            period=task.period,
            kept=np.exp(-task.period / LAGS),
            fading=math.exp(-task.period / FORGETTING),
        )
        least, most = np.append(task.change_ranges(), [[-task.o2_drift[1], task.o2_drift[1]]], axis=0).T
        process = np.zeros(SIZE)
        process[:HEAT] = (drift * (most - least)) ** 2 * task.period / 3600
        points = [[at_load(task.curves, 0, coal), at_load(task.curves, 1, coal), coal] for coal in DESIGN_LOADS]
        gains = [self._gain(np.array([point]), np.diag(process)).T for point in points]
        self._filter = record(gains=gains, least=WIDEST * least, most=WIDEST * most)

    def _gain(self, inputs: Array, process: Array) -> Array:
        rest = self.rest(inputs)[0]
        units = np.where(np.arange(SIZE) < HEAT, 1.0, np.maximum(rest, 1e-9))
        nudged = rest + _NUDGE * np.vstack([np.zeros(SIZE), np.diag(units)])
        self.predict(nudged, np.repeat(inputs, len(nudged), axis=0))
        transition = ((nudged[1:] - nudged[0]) / (_NUDGE * units)).T
        reads = np.zeros((READINGS, SIZE))
        reads[:, SENSED:], reads[O2, O2_ERROR] = np.diag(np.where(NOISE_SHARE > 0, 1.0, rest[SENSED:])), 1.0
        # Each instrument's noise is either a constant or a share of its reading.
        return steady_filter(transition, reads, process, np.diag(np.square(NOISE + NOISE_SHARE))).gain

    def _working_model(self) -> NDArray[np.void]:
        """A furnace to calculate in. It is copied here: Numba would free a copy of its own while a record is in use."""
        return self._model.view(np.uint8).copy().view(self._model.dtype)

    def rest(self, inputs: Array) -> Array:
        """The estimates of an unchanged plant that is steady under `inputs`."""
        return _rest(self._working_model(), inputs)

    def predict(self, estimates: Array, inputs: Array) -> None:
        """Move the estimates on by one period."""
        _predict(self._working_model(), estimates, inputs)

    def correct(self, estimates: Array, readings: Array, coal: Array) -> None:
        """Take in the instruments' readings: the first four columns of `readings`."""
        _correct(self._filter, estimates, readings, coal)
